import assert from 'node:assert/strict'
import { COMMENTS, countsOf, TASKS } from '../data/rows.js'

const seed = { background: 200 }
const variables = { first: 10 }

/**
 * @param {string} field
 * @param {string} node its selection
 */
const ask = (field, node) => ({
  query: `query ($first: Int!) { page: ${field} { totalCount pageInfo { hasNextPage } edges { node { ${node} } } } }`,
  variables,
})

const BY_HAND = ask('taskPage(first: $first)', 'id title project { id name } comments { id body }')

/** @param {number} id */
function expectedTask(id) {
  const projectId = Math.ceil(id / TASKS)
  const commentIds = Array.from({ length: COMMENTS }, (_, index) => (id - 1) * COMMENTS + index + 1)
  return {
    id,
    title: `Task ${id}`,
    project: { id: projectId, name: `Project ${projectId}` },
    comments: commentIds.map((id) => ({ id, body: `Comment ${id}` })),
  }
}

/**
 * The first tasks, each with its project and its comments.
 * @returns {import('./index.js').Definition}
 */
export function page() {
  const edges = Array.from({ length: variables.first }, (_, index) => ({ node: expectedTask(index + 1) }))
  const expected = { totalCount: countsOf(seed).tasks, pageInfo: { hasNextPage: true }, edges }
  return {
    kind: 'read',
    title: 'a page with `totalCount` and two relations',
    rows: variables.first * (2 + COMMENTS),
    seed,
    requests: {
      cascadeql: ask(
        'tasksConnection(first: $first, orderBy: [{id: ASC}])',
        'id title project { id name } comments(orderBy: [{id: ASC}]) { id body }',
      ),
      'postgraphile-5': ask(
        'allTasks(first: $first, orderBy: PRIMARY_KEY_ASC)',
        `id: rowId title project: projectByProjectId { id: rowId name }
          comments: commentsByTaskIdList(orderBy: PRIMARY_KEY_ASC) { id: rowId body }`,
      ),
      pothos: BY_HAND,
      prisma: BY_HAND,
      floor: { query: 'taskPage', variables },
    },
    check: ({ page }) => assert.deepEqual(page, expected),
  }
}
