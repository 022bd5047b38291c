// Prisma without its nested writes: the resolver takes this one input apart by hand, into a bulk insert for each table.
import { createSchema } from 'graphql-yoga'
import { prisma, typeDefs } from './shared/prisma.js'
import { serveYoga } from './shared/yoga.js'

const Mutation = {
  createProject: (_, { data: { name, tasks } }) =>
    prisma.$transaction(async (db) => {
      const record = await db.project.create({ data: { name } })
      const stored = await db.task.createManyAndReturn({
        data: tasks.map(({ title, points }) => ({ projectId: record.id, title, points })),
        select: { id: true },
      })
      await db.comment.createMany({
        data: tasks.flatMap((task, index) => task.comments.map(({ body }) => ({ taskId: stored[index].id, body }))),
      })
      return { record }
    }),
}

await serveYoga(createSchema({ typeDefs, resolvers: { Mutation } }))
