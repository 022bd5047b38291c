import assert from 'node:assert/strict'
import { countsOf, TASKS } from '../data/rows.js'

const BACKGROUND = 200

/**
 * Sends back a project as it was loaded, but for its name and its tasks: a tenth are edited, a tenth are left out and
 * as many are new. No peer has such a field, so Prisma's resolver compares the form with the rows by hand.
 * @param {number} count of tasks
 * @returns {import('./index.js').Definition}
 */
export function save(count) {
  const seed = { background: BACKGROUND, subject: { tasks: count, comments: 0 } }
  const record = { id: BACKGROUND + 1, name: 'Saved project' }
  const kept = Array.from({ length: count }, (_, index) => BACKGROUND * TASKS + 1 + index)
    .filter((id) => id % 10 !== 0)
    .map((id) => ({ id, title: `${id % 10 === 5 ? 'Edited task' : 'Task'} ${id}`, points: id % 13 }))
  const added = Array.from({ length: count / 10 }, (_, index) => ({ title: `New task ${index}`, points: index % 13 }))
  const data = { ...record, tasks: [...kept, ...added] }
  const request = {
    query: 'mutation ($data: ProjectSaveInput!) { result: saveProject(data: $data) { record { id name } } }',
    variables: { data },
  }
  return {
    kind: 'write',
    title: `save a form of ${count.toLocaleString('en')} children`,
    rows: 1 + count,
    seed,
    requests: { cascadeql: request, prisma: request, floor: { query: 'saveProject', variables: data } },
    check: ({ result }) => assert.deepEqual(result.record, record),
    leaves: () => countsOf(seed),
  }
}
