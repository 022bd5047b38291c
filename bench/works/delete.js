import assert from 'node:assert/strict'
import { countsOf } from '../data/rows.js'

const BACKGROUND = 200
const COMMENTS = 100

/** How many keys and records of each table are asked for, which is the default. */
const LIMIT = 100

const LISTS = `keys(limit: ${LIMIT}) records(limit: ${LIMIT}) {
  ... on Project { id text: name } ... on Task { id text: title } ... on Comment { id text: body }
}`

/**
 * The report that the seed calls for.
 * @param {number} tasks
 * @param {boolean} listed whether it has keys and records
 */
function expectedImpact(tasks, listed) {
  const before = countsOf({ background: BACKGROUND })
  const effects = [
    { table: 'projects', action: 'DELETED', count: 1, word: 'Project' },
    { table: 'comments', action: 'CASCADED', count: tasks * COMMENTS, word: 'Comment' },
    { table: 'tasks', action: 'CASCADED', count: tasks, word: 'Task' },
  ].map(({ word, ...effect }) => {
    if (!listed) return effect
    const keys = Array.from({ length: Math.min(effect.count, LIMIT) }, (_, i) => ({ id: before[effect.table] + 1 + i }))
    return { ...effect, keys, records: keys.map(({ id }) => ({ id, text: `${word} ${id}` })) }
  })
  return { deletedCount: 1 + tasks * (1 + COMMENTS), exact: true, effects }
}

/**
 * @param {number} size
 * @param {boolean} listed
 * @returns {import('./index.js').Definition}
 */
function deleteProject(size, listed) {
  const tasks = 1000 * size
  const impact = expectedImpact(tasks, listed)
  const variables = { id: BACKGROUND + 1 }
  return {
    kind: 'delete',
    title: `delete 1 x ${tasks.toLocaleString('en')} x ${COMMENTS}, with ${listed ? 'keys and records' : 'counts'}`,
    rows: impact.deletedCount,
    seed: { background: BACKGROUND, subject: { tasks, comments: COMMENTS } },
    requests: {
      cascadeql: {
        query: `mutation ($id: Int!) {
          deleteProject(where: {id: $id}) {
            impact { deletedCount exact effects { table action count ${listed ? LISTS : ''} } }
          }
        }`,
        variables,
        // The bare DELETE knows only of its root, so the rest of the report is held against the seed.
        answer: ({ deleteProject }) => {
          assert.deepEqual(deleteProject.impact, impact)
          return { roots: deleteProject.impact.effects[0].count }
        },
      },
      floor: { query: 'deleteProject', variables },
    },
    check: ({ roots }) => assert.equal(roots, 1),
    leaves: countsOf({ background: BACKGROUND }),
    targets: [{ against: 'floor', within: listed ? 3 : 1.5 }],
  }
}

/** @param {number} size */
export const deleteCounts = (size) => deleteProject(size, false)

/** @param {number} size */
export const deleteRecords = (size) => deleteProject(size, true)
