import assert from 'node:assert/strict'
import { countsOf } from '../data/rows.js'

const BACKGROUND = 200

/**
 * @param {number} taskCount
 * @param {number} commentCount on each task
 * @param {import('./index.js').Target[]} targets
 * @returns {import('./index.js').Definition}
 */
export function create(taskCount, commentCount, targets) {
  const name = 'New project'
  const tasks = Array.from({ length: taskCount }, (_, task) => ({
    title: `New task ${task}`,
    points: task % 13,
    comments: Array.from({ length: commentCount }, (_, comment) => ({ body: `New comment ${task}.${comment}` })),
  }))
  const nested = (/** @type {string} */ tasksField, /** @type {string} */ commentsField) => ({
    name,
    [tasksField]: {
      create: tasks.map(({ comments, ...task }) => ({ ...task, [commentsField]: { create: comments } })),
    },
  })
  const prisma = {
    query: 'mutation ($data: NewProject!) { result: createProject(data: $data) { record { id name } } }',
    variables: { data: { name, tasks } },
  }
  return {
    kind: 'write',
    title: `create 1 x ${taskCount} x ${commentCount}`,
    rows: 1 + taskCount * (1 + commentCount),
    seed: { background: BACKGROUND },
    requests: {
      cascadeql: {
        query: 'mutation ($data: ProjectCreateInput!) { result: createProject(data: $data) { record { id name } } }',
        variables: { data: nested('tasks', 'comments') },
      },
      prisma,
      'postgraphile-4': {
        query: `mutation ($data: ProjectInput!) {
          result: createProject(input: {project: $data}) { record: project { id name } }
        }`,
        variables: { data: nested('tasksUsingId', 'commentsUsingId') },
      },
      'prisma-batched': prisma,
      floor: { query: 'createProject', variables: { name, tasks } },
    },
    check: ({ result }) => assert.deepEqual(result.record, { id: BACKGROUND + 1, name }),
    leaves: countsOf({ background: BACKGROUND, subject: { tasks: taskCount, comments: commentCount } }),
    targets,
  }
}
