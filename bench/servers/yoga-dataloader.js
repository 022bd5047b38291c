import DataLoader from 'dataloader'
import { createSchema } from 'graphql-yoga'
import { commentsOf, firstProjects, projectsById, tasksOf } from './shared/batched-reads.js'
import { serveYoga } from './shared/yoga.js'

const typeDefs = `
  type Comment { id: Int!, body: String! }
  type Task { id: Int!, title: String!, points: Int!, done: Boolean!, comments: [Comment!]! }
  type Project { id: Int!, name: String!, tasks: [Task!]! }
  type Query { project(id: Int!): Project, projects(limit: Int!): [Project!]! }
`

const resolvers = {
  Query: {
    project: async (_, { id }) => (await projectsById(id))[0],
    projects: async (_, { limit }) => await firstProjects(limit),
  },
  Project: { tasks: ({ id }, _, { tasks }) => tasks.load(id) },
  Task: { comments: ({ id }, _, { comments }) => comments.load(id) },
}

await serveYoga(createSchema({ typeDefs, resolvers }), () => ({
  tasks: new DataLoader(tasksOf),
  comments: new DataLoader(commentsOf),
}))
