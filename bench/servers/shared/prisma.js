import { PrismaPg } from '@prisma/adapter-pg'
import generated from '../../generated/prisma/index.js'
import { pgPoolOptions } from './serve.js'

export const prisma = new generated.PrismaClient({
  adapter: new PrismaPg(pgPoolOptions),
  // The largest writes outlast the default of 5 s.
  transactionOptions: { timeout: 120_000 },
})

export const typeDefs = `
  type Project { id: Int!, name: String! }
  type Payload { record: Project! }
  input NewComment { body: String! }
  input NewTask { title: String!, points: Int!, done: Boolean, comments: [NewComment!] }
  input NewProject { name: String!, tasks: [NewTask!]! }
  input TaskChanges { id: Int!, title: String, points: Int, done: Boolean }
  input ProjectChanges { name: String, update: [TaskChanges!]!, create: [NewTask!]!, remove: [Int!]! }
  type Query { unused: Boolean }
  type Mutation {
    createProject(data: NewProject!): Payload!
    updateProject(id: Int!, data: ProjectChanges!): Payload!
  }
`
