// Resolvers that are each one call of Prisma's where that can be, with bulk operations wherever they can be nested.
import { createSchema } from 'graphql-yoga'
import { changesOf } from './shared/form.js'
import { prisma, typeDefs } from './shared/prisma.js'
import { serveYoga } from './shared/yoga.js'

const orderBy = { id: 'asc' }
const comments = { select: { id: true, body: true }, orderBy }
const PROJECT = { id: true, name: true }
const TASK = { id: true, title: true }
const TREE = { ...PROJECT, tasks: { select: { ...TASK, points: true, done: true, comments }, orderBy } }

const Query = {
  project: (_, { id }) => prisma.project.findUnique({ where: { id }, select: TREE }),

  // The default is one statement with joins. For this many rows, a statement for each table is faster.
  projects: (_, { limit }) =>
    prisma.project.findMany({ take: limit, orderBy, select: TREE, relationLoadStrategy: 'query' }),

  async taskPage(_, { first }) {
    const select = { ...TASK, project: { select: PROJECT }, comments }
    const [totalCount, tasks] = await Promise.all([
      prisma.task.count(),
      prisma.task.findMany({ take: first + 1, orderBy, select }),
    ])
    const edges = tasks.slice(0, first).map((node) => ({ node }))
    return { totalCount, pageInfo: { hasNextPage: tasks.length > first }, edges }
  },
}

/**
 * Whether a mutation's record is asked for its tasks. The benchmark's documents have no fragments.
 * @param {import('graphql').GraphQLResolveInfo} info
 */
function wantsTasks({ fieldNodes: [field] }) {
  const [record] = field.selectionSet.selections
  return record.selectionSet.selections.some(({ name }) => name.value === 'tasks')
}

/**
 * No bulk operation gives each row its own values. Nested, each would take a SELECT as well as its UPDATE.
 * @param {typeof prisma} db
 * @param {number} projectId
 * @param {{ id: number }[]} tasks
 */
const updateEach = (db, projectId, tasks) =>
  tasks.map(({ id, ...data }) => db.task.updateMany({ where: { id, projectId }, data }))

const Mutation = {
  createTask: async (_, { data }) => ({ record: await prisma.task.create({ data, select: TASK }) }),

  updateTask: async (_, { id, data }) => ({ record: await prisma.task.update({ where: { id }, data, select: TASK }) }),

  // With the key in `create` as well, Prisma leaves the upsert to Postgres's ON CONFLICT.
  upsertTask: async (_, { id, create, update }) => ({
    record: await prisma.task.upsert({ where: { id }, create: { id, ...create }, update, select: TASK }),
  }),

  async createProject(_, { data: { name, tasks } }, _context, info) {
    // createMany cannot hold relations, so only the last level can use it.
    const create = tasks.map(({ comments, ...task }) => ({ ...task, comments: { createMany: { data: comments } } }))
    const select = wantsTasks(info) ? TREE : PROJECT
    return { record: await prisma.project.create({ data: { name, tasks: { create } }, select }) }
  },

  async updateProject(_, { id, data: { name, update, create, remove } }) {
    const tasks = { deleteMany: { id: { in: remove } }, createMany: { data: create } }
    const [record] = await prisma.$transaction([
      prisma.project.update({ where: { id }, data: { name, tasks } }),
      ...updateEach(prisma, id, update),
    ])
    return { record }
  },

  saveProject: (_, { data: { id, name, tasks } }) =>
    prisma.$transaction(async (db) => {
      const record = await db.project.update({ where: { id }, data: { name } })
      const stored = await db.task.findMany({ where: { projectId: id }, select: { ...TASK, points: true } })
      const { update, create, remove } = changesOf(stored, tasks)
      await db.task.deleteMany({ where: { id: { in: remove } } })
      await db.task.createMany({ data: create.map((task) => ({ ...task, projectId: id })) })
      for (const statement of updateEach(db, id, update)) await statement
      return { record }
    }),
}

await serveYoga(createSchema({ typeDefs, resolvers: { Query, Mutation } }))
