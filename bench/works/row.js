// Writes of one row, which is a task of the subject.
import assert from 'node:assert/strict'
import { CLIENTS } from '../contenders.js'
import { countsOf } from '../data/rows.js'

const seed = { background: 200, subject: { tasks: 3, comments: 2 } }
const seeded = countsOf(seed)
const projectId = seeded.projects
const title = 'Written task'

/**
 * @param {string} field which selects the record's `id` and `title`
 * @param {{ id: number, title: string }} variables
 * @param {(result: any) => unknown} [recordOf]
 * @returns {import('./index.js').Request}
 */
const ask = (field, variables, recordOf = ({ record }) => record) => ({
  query: `mutation ($id: Int!, $title: String!) { result: ${field} }`,
  variables,
  answer: ({ result }) => recordOf(result),
})

const RECORD = '{ record { id title } }'
const POSTGRAPHILE_RECORD = '{ record: task { id: rowId title } }'

/** @param {string} query */
const floor = (query, variables) => ({ query, variables, answer: ({ record }) => record })

/** @returns {import('./index.js').Definition} */
export function createRow() {
  const variables = { id: projectId, title }
  const data = '{projectId: $id, title: $title, points: 1}'
  return {
    kind: 'write',
    title: 'create one row',
    rows: 1,
    seed,
    requests: {
      cascadeql: ask(`createTask(data: ${data}) ${RECORD}`, variables),
      'postgraphile-5': ask(`createTask(input: {task: ${data}}) ${POSTGRAPHILE_RECORD}`, variables),
      'drizzle-graphql': ask(`insertIntoTasksSingle(values: ${data}) { id title }`, variables, (task) => task),
      prisma: ask(`createTask(data: ${data}) ${RECORD}`, variables),
      floor: floor('createTask', { projectId, title, points: 1 }),
    },
    check: (record) => assert.deepEqual(record, { id: seeded.tasks + 1, title }),
    leaves: () => ({ ...seeded, tasks: seeded.tasks + 1 }),
  }
}

const stored = { id: seeded.tasks, title }

/** What the update and the upsert share, since the upsert finds its row. */
const CHANGE = {
  kind: 'write',
  rows: 1,
  seed,
  check: (record) => assert.deepEqual(record, stored),
  leaves: () => seeded,
}

/** @returns {import('./index.js').Definition} */
export function updateRow() {
  const data = '{title: $title}'
  return {
    ...CHANGE,
    title: 'update one row',
    requests: {
      cascadeql: ask(`updateTask(where: {id: $id}, data: ${data}) ${RECORD}`, stored),
      'postgraphile-5': ask(
        `updateTaskByRowId(input: {rowId: $id, taskPatch: ${data}}) ${POSTGRAPHILE_RECORD}`,
        stored,
      ),
      'drizzle-graphql': ask(
        `updateTasks(where: {id: {eq: $id}}, set: ${data}) { id title }`,
        stored,
        ([task]) => task,
      ),
      prisma: ask(`updateTask(id: $id, data: ${data}) ${RECORD}`, stored),
      floor: floor('updateTask', stored),
    },
  }
}

/**
 * All the writers want one row, so each waits for as long as the one before it holds the lock.
 * @returns {import('./index.js').Definition}
 */
export const updateRowTogether = () => ({ ...updateRow(), title: 'update the same row', clients: CLIENTS })

/** @returns {import('./index.js').Definition} */
export function upsertRow() {
  const both = `create: {projectId: ${projectId}, title: $title, points: 1}, update: {title: $title}`
  return {
    ...CHANGE,
    title: 'upsert one row',
    requests: {
      cascadeql: ask(`upsertTask(where: {id: $id}, ${both}) ${RECORD}`, stored),
      prisma: ask(`upsertTask(id: $id, ${both}) ${RECORD}`, stored),
      floor: floor('upsertTask', { ...stored, projectId, points: 1 }),
    },
  }
}
