// No peer reports what a delete takes with it, so these stand against the floor alone.
import assert from 'node:assert/strict'
import { countsOf } from '../data/rows.js'

const BACKGROUND = 200
const SMALL = { tasks: 3, comments: 2 }
const variables = { id: BACKGROUND + 1 }

/** How many keys and records of each table are asked for, which is the default. */
const LIMIT = 100

const RECORDS =
  'records { ... on Project { id text: name } ... on Task { id text: title } ... on Comment { id text: body } }'

/** @typedef {{ tasks: number, comments: number }} Subject */

/**
 * The selection of a report, and what the seed says that it must hold.
 * @param {Subject} subject
 * @param {{ keys?: boolean, records?: boolean }} lists
 */
function report({ tasks, comments }, lists) {
  const before = countsOf({ background: BACKGROUND })
  const effects = [
    { table: 'projects', action: 'DELETED', count: 1, word: 'Project' },
    { table: 'comments', action: 'CASCADED', count: tasks * comments, word: 'Comment' },
    { table: 'tasks', action: 'CASCADED', count: tasks, word: 'Task' },
  ].map(({ word, ...effect }) => {
    const keys = Array.from({ length: Math.min(effect.count, LIMIT) }, (_, i) => ({ id: before[effect.table] + 1 + i }))
    const records = keys.map(({ id }) => ({ id, text: `${word} ${id}` }))
    return { ...effect, ...(lists.keys && { keys }), ...(lists.records && { records }) }
  })
  const fields = `table action count ${lists.keys ? 'keys' : ''} ${lists.records ? RECORDS : ''}`
  return {
    selection: `impact { deletedCount exact effects { ${fields} } }`,
    impact: { deletedCount: 1 + tasks * (1 + comments), exact: true, effects },
  }
}

/**
 * @param {Subject} subject
 * @param {string} what the words for what is asked
 * @param {{ keys?: boolean, records?: boolean, record?: boolean }} asked
 * @returns {import('./index.js').Definition}
 */
function deleteProject(subject, what, asked) {
  const { selection, impact } = report(subject, asked)
  const record = { ...variables, name: `Project ${variables.id}` }
  return {
    kind: 'write',
    title: `delete ${impact.deletedCount.toLocaleString('en')} rows, with ${what}`,
    rows: impact.deletedCount,
    seed: { background: BACKGROUND, subject },
    requests: {
      cascadeql: {
        query: `mutation ($id: Int!) {
          deleteProject(where: {id: $id}) { ${asked.record ? 'record { id name }' : ''} ${selection} }
        }`,
        variables,
        // The bare DELETE knows only of its root, so the rest of the report is held against the seed.
        answer: ({ deleteProject }) => {
          assert.deepEqual(deleteProject, { ...(asked.record && { record }), impact })
          return { roots: deleteProject.impact.effects[0].count }
        },
      },
      floor: { query: 'deleteProject', variables },
    },
    check: ({ roots }) => assert.equal(roots, 1),
    leaves: () => countsOf({ background: BACKGROUND }),
  }
}

/** @param {boolean} isListed */
export const deleteSmall = (isListed) =>
  deleteProject(SMALL, isListed ? '`record` and keys' : 'counts', { record: isListed, keys: isListed })

/**
 * @param {number} size
 * @param {boolean} isListed
 */
export function deleteLarge(size, isListed) {
  const subject = { tasks: 1000 * size, comments: 100 }
  return deleteProject(subject, isListed ? 'keys and records' : 'counts', { keys: isListed, records: isListed })
}

/** @returns {import('./index.js').Definition} */
export function preview() {
  const { selection, impact } = report(SMALL, { keys: true })
  const ids = Object.fromEntries(impact.effects.map(({ table, keys }) => [table, keys.map(({ id }) => id)]))
  return {
    kind: 'read',
    title: `preview a delete of ${impact.deletedCount} rows, with keys`,
    rows: impact.deletedCount,
    seed: { background: BACKGROUND, subject: SMALL },
    requests: {
      cascadeql: {
        query: `query ($id: Int!) { preview: previewDeleteProject(where: {id: $id}) { allowed ${selection} } }`,
        variables,
        answer: ({ preview }) => {
          assert.deepEqual(preview, { allowed: true, impact })
          return ids
        },
      },
      floor: { query: 'idsBelow', variables },
    },
    check: (answer) => assert.deepEqual(answer, ids),
  }
}
