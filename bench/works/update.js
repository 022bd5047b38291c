import assert from 'node:assert/strict'
import { countsOf, TASKS } from '../data/rows.js'

const BACKGROUND = 200

/**
 * Renames a project. Of the tasks in the input, three fifths are updated, each to values of its own, a fifth are
 * deleted and a fifth are created.
 * @param {number} size
 * @returns {import('./index.js').Definition}
 */
export function updateMixed(size) {
  const fifth = 200 * size
  const seed = { background: BACKGROUND, subject: { tasks: 4 * fifth, comments: 0 } }
  const id = BACKGROUND + 1
  const name = 'Renamed project'
  const stored = Array.from({ length: seed.subject.tasks }, (_, index) => BACKGROUND * TASKS + 1 + index)
  const remove = stored.filter((id) => id % 4 === 0)
  const update = stored.filter((id) => id % 4 !== 0).map((id) => ({ id, title: `Changed task ${id}`, points: id }))
  const create = Array.from({ length: fifth }, (_, index) => ({ title: `New task ${index}`, points: index % 13 }))
  const removedKeys = remove.map((id) => ({ id }))
  const prisma = {
    query: `mutation ($id: Int!, $data: ProjectChanges!) {
      result: updateProject(id: $id, data: $data) { record { id name } }
    }`,
    variables: { id, data: { name, update, create, remove } },
  }
  return {
    kind: 'write',
    title: `update ${(5 * fifth).toLocaleString('en')} children`,
    rows: 1 + 5 * fifth,
    seed,
    requests: {
      cascadeql: {
        query: `mutation ($id: Int!, $data: ProjectUpdateInput!) {
          result: updateProject(where: {id: $id}, data: $data) { record { id name } }
        }`,
        variables: {
          id,
          data: {
            name,
            tasks: { update: update.map(({ id, ...data }) => ({ where: { id }, data })), create, delete: removedKeys },
          },
        },
      },
      prisma,
      'postgraphile-4': {
        query: `mutation ($id: Int!, $data: ProjectPatch!) {
          result: updateProjectById(input: {id: $id, projectPatch: $data}) { record: project { id name } }
        }`,
        variables: {
          id,
          data: {
            name,
            tasksUsingId: {
              updateById: update.map(({ id, ...taskPatch }) => ({ id, taskPatch })),
              create,
              deleteById: removedKeys,
            },
          },
        },
      },
      floor: { query: 'updateProject', variables: { id, name, update, create, remove } },
    },
    check: ({ result }) => assert.deepEqual(result.record, { id, name }),
    leaves: () => countsOf(seed),
  }
}
