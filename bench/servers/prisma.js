// Nested writes, with Prisma's bulk operations wherever they can be nested.
import { createSchema } from 'graphql-yoga'
import { prisma, typeDefs } from './shared/prisma.js'
import { serveYoga } from './shared/yoga.js'

const Mutation = {
  async createProject(_, { data: { name, tasks } }) {
    // createMany cannot hold relations, so only the last level can use it.
    const create = tasks.map(({ comments, ...task }) => ({ ...task, comments: { createMany: { data: comments } } }))
    return { record: await prisma.project.create({ data: { name, tasks: { create } } }) }
  },

  async updateProject(_, { id, data: { name, update, create, remove } }) {
    const tasks = { deleteMany: { id: { in: remove } }, createMany: { data: create } }
    const [record] = await prisma.$transaction([
      prisma.project.update({ where: { id }, data: { name, tasks } }),
      // No bulk operation gives each row its own values. Nested, each would take a SELECT as well as its UPDATE.
      ...update.map(({ id: taskId, ...data }) =>
        prisma.task.updateMany({ where: { id: taskId, projectId: id }, data }),
      ),
    ])
    return { record }
  },
}

await serveYoga(createSchema({ typeDefs, resolvers: { Mutation } }))
