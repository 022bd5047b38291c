import { PrismaPg } from '@prisma/adapter-pg'
import { PrismaClient } from '../../generated/prisma/client.ts'
import { statementName } from './prepared.js'
import { pgPoolOptions } from './serve.js'

export const prisma = new PrismaClient({
  adapter: new PrismaPg(pgPoolOptions, { statementNameGenerator: ({ sql }) => statementName(sql) }),
  // The largest writes outlast the default of 5 s.
  transactionOptions: { timeout: 120_000 },
})

export const typeDefs = `
  type Comment { id: Int!, body: String! }
  type Task { id: Int!, title: String!, points: Int!, done: Boolean!, project: Project!, comments: [Comment!]! }
  type Project { id: Int!, name: String!, tasks: [Task!]! }
  type PageInfo { hasNextPage: Boolean! }
  type TaskEdge { node: Task! }
  type TaskPage { totalCount: Int!, pageInfo: PageInfo!, edges: [TaskEdge!]! }
  type TaskPayload { record: Task! }
  type Payload { record: Project! }
  input NewComment { body: String! }
  input NewTask { title: String!, points: Int!, done: Boolean, comments: [NewComment!] }
  input NewProject { name: String!, tasks: [NewTask!]! }
  input TaskValues { projectId: Int!, title: String!, points: Int! }
  input TaskChanges { id: Int, title: String, points: Int, done: Boolean }
  input ProjectChanges { name: String, update: [TaskChanges!]!, create: [NewTask!]!, remove: [Int!]! }
  input ProjectSaveInput { id: Int!, name: String!, tasks: [TaskChanges!]! }
  type Query { project(id: Int!): Project, projects(limit: Int!): [Project!]!, taskPage(first: Int!): TaskPage! }
  type Mutation {
    createTask(data: TaskValues!): TaskPayload!
    updateTask(id: Int!, data: TaskChanges!): TaskPayload!
    upsertTask(id: Int!, create: TaskValues!, update: TaskChanges!): TaskPayload!
    saveProject(data: ProjectSaveInput!): Payload!
    createProject(data: NewProject!): Payload!
    updateProject(id: Int!, data: ProjectChanges!): Payload!
  }
`
