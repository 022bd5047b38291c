import assert from 'node:assert/strict'
import { CLIENTS } from '../contenders.js'
import { countsOf } from '../data/rows.js'

const seed = { background: 200 }
const seeded = countsOf(seed)
const name = 'New project'

/**
 * @param {number} taskCount
 * @param {number} commentCount on each task
 */
function newTasks(taskCount, commentCount) {
  return Array.from({ length: taskCount }, (_, task) => ({
    title: `New task ${task}`,
    points: task % 13,
    comments: Array.from({ length: commentCount }, (_, comment) => ({ body: `New comment ${task}.${comment}` })),
  }))
}

/**
 * @param {ReturnType<typeof newTasks>} tasks
 * @param {{ selection: string, inPostGraphile?: string, handler: string }} answer what is asked for of the record
 */
function creating(tasks, { selection, inPostGraphile = selection, handler }) {
  const nested = (/** @type {string} */ tasksField, /** @type {string} */ commentsField) => ({
    name,
    [tasksField]: {
      create: tasks.map(({ comments, ...task }) => ({ ...task, [commentsField]: { create: comments } })),
    },
  })
  const field = `result: createProject(data: $data) { record { ${selection} } }`
  const comments = tasks.flatMap((task) => task.comments).length
  const rows = 1 + tasks.length + comments
  return {
    kind: /** @type {const} */ ('write'),
    title: `create ${rows.toLocaleString('en')} rows`,
    rows,
    seed,
    requests: {
      cascadeql: {
        query: `mutation ($data: ProjectCreateInput!) { ${field} }`,
        variables: { data: nested('tasks', 'comments') },
      },
      prisma: { query: `mutation ($data: NewProject!) { ${field} }`, variables: { data: { name, tasks } } },
      'postgraphile-4': {
        query: `mutation ($data: ProjectInput!) {
          result: createProject(input: {project: $data}) { record: project { ${inPostGraphile} } }
        }`,
        variables: { data: nested('tasksUsingId', 'commentsUsingId') },
      },
      floor: { query: handler, variables: { name, tasks } },
    },
    leaves: (/** @type {number} */ requests) => ({
      projects: seeded.projects + requests,
      tasks: seeded.tasks + requests * tasks.length,
      comments: seeded.comments + requests * comments,
    }),
  }
}

/**
 * @param {number} taskCount
 * @param {number} commentCount on each task
 * @returns {import('./index.js').Definition}
 */
export function create(taskCount, commentCount) {
  const work = creating(newTasks(taskCount, commentCount), { selection: 'id name', handler: 'createProject' })
  return {
    ...work,
    requests: { ...work.requests, 'prisma-batched': work.requests.prisma },
    check: ({ result }) => assert.deepEqual(result.record, { id: seeded.projects + 1, name }),
  }
}

/**
 * Nothing is put back between these requests, so an id would make each answer differ.
 * @returns {import('./index.js').Definition}
 */
export function createTogether() {
  const work = creating(newTasks(3, 2), { selection: 'name', handler: 'createProjectForName' })
  return { ...work, clients: CLIENTS, check: ({ result }) => assert.deepEqual(result.record, { name }) }
}

/** @returns {import('./index.js').Definition} */
export function createAndRead() {
  const tasks = newTasks(3, 2)
  const work = creating(tasks, {
    selection: 'id name tasks { id title points comments { id body } }',
    inPostGraphile: `id name tasks: tasksByProjectIdList {
      id title points comments: commentsByTaskIdList { id body }
    }`,
    handler: 'createProjectAndRead',
  })
  // Contenders draw the children's ids in different orders.
  const withoutIds = (rows, sortKey) =>
    rows
      .map(({ id, ...row }) => {
        assert.equal(typeof id, 'number')
        return row.comments ? { ...row, comments: withoutIds(row.comments, 'body') } : row
      })
      .sort((a, b) => a[sortKey].localeCompare(b[sortKey]))
  const answer = ({ result: { record } }) => ({ ...record, tasks: withoutIds(record.tasks, 'title') })
  return {
    ...work,
    title: `${work.title}, and read them back`,
    requests: Object.fromEntries(
      Object.entries(work.requests).map(([name, request]) => [name, { ...request, answer }]),
    ),
    check: (record) => assert.deepEqual(record, { id: seeded.projects + 1, name, tasks }),
  }
}
