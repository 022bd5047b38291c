import assert from 'node:assert/strict'
import { CLIENTS } from '../contenders.js'
import { COMMENTS, TASKS } from '../data/rows.js'

const BACKGROUND = 1000
const CASCADEQL_ORDER = '(orderBy: [{id: ASC}])'
const POSTGRAPHILE_ORDER = '(orderBy: PRIMARY_KEY_ASC)'
const DRIZZLE_ORDER = '(orderBy: {id: {direction: asc, priority: 1}})'

/**
 * @param {string} order the arguments of each list
 * @param {{ id?: string, tasks?: string, comments?: string }} [aliases] for the fields that a contender names otherwise
 */
function selection(order, { id = 'id', tasks = 'tasks', comments = 'comments' } = {}) {
  return `{ ${id} name ${tasks}${order} { ${id} title points done ${comments}${order} { ${id} body } } }`
}

const CASCADEQL = selection(CASCADEQL_ORDER)
const POSTGRAPHILE = selection(POSTGRAPHILE_ORDER, {
  id: 'id: rowId',
  tasks: 'tasks: tasksByProjectIdList',
  comments: 'comments: commentsByTaskIdList',
})
const DRIZZLE = selection(DRIZZLE_ORDER)
const BY_HAND = selection('')

/** @param {{ tasks: { comments: object[] }[] }[]} projects */
function countRows(projects) {
  const tasks = projects.flatMap((project) => project.tasks)
  return projects.length + tasks.length + tasks.flatMap((task) => task.comments).length
}

/**
 * @param {number} size
 * @returns {import('./index.js').Definition}
 */
export function readOne(size) {
  const tasks = TASKS * size
  const rows = 1 + tasks * (1 + COMMENTS)
  const variables = { id: BACKGROUND + 1 }
  const ask = (/** @type {string} */ field) => ({ query: `query ($id: Int!) { project: ${field} }`, variables })
  return {
    kind: 'read',
    title: `read ${rows.toLocaleString('en')} rows`,
    rows,
    clients: CLIENTS,
    seed: { background: BACKGROUND, subject: { tasks, comments: COMMENTS } },
    requests: {
      cascadeql: ask(`project(where: {id: $id}) ${CASCADEQL}`),
      'postgraphile-5': ask(`projectByRowId(rowId: $id) ${POSTGRAPHILE}`),
      'drizzle-graphql': ask(`projectsSingle(where: {id: {eq: $id}}) ${DRIZZLE}`),
      pothos: ask(`project(id: $id) ${BY_HAND}`),
      prisma: ask(`project(id: $id) ${BY_HAND}`),
      'yoga-dataloader': ask(`project(id: $id) ${BY_HAND}`),
      floor: { query: 'project', variables },
    },
    check: ({ project }) => assert.equal(countRows([project]), rows),
  }
}

/**
 * @param {number} size
 * @returns {import('./index.js').Definition}
 */
export function readMany(size) {
  const variables = { limit: 20 * size }
  const rows = variables.limit * (1 + TASKS * (1 + COMMENTS))
  const ask = (/** @type {string} */ field) => ({ query: `query ($limit: Int!) { projects: ${field} }`, variables })
  return {
    kind: 'read',
    title: `read ${rows.toLocaleString('en')} rows`,
    rows,
    clients: CLIENTS,
    seed: { background: BACKGROUND },
    requests: {
      cascadeql: ask(`projects(limit: $limit, orderBy: [{id: ASC}]) ${CASCADEQL}`),
      'postgraphile-5': ask(`allProjectsList(first: $limit, orderBy: PRIMARY_KEY_ASC) ${POSTGRAPHILE}`),
      'drizzle-graphql': ask(`projects(limit: $limit, orderBy: {id: {direction: asc, priority: 1}}) ${DRIZZLE}`),
      pothos: ask(`projects(limit: $limit) ${BY_HAND}`),
      prisma: ask(`projects(limit: $limit) ${BY_HAND}`),
      'yoga-dataloader': ask(`projects(limit: $limit) ${BY_HAND}`),
      floor: { query: 'projects', variables },
    },
    check: ({ projects }) => assert.equal(countRows(projects), rows),
  }
}
