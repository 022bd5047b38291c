// This folder has its own Drizzle and graphql, so it cannot use the tables of data/ or the Yoga of shared/.
import { createServer } from 'node:http'
import SchemaBuilder from '@pothos/core'
import DrizzlePlugin from '@pothos/plugin-drizzle'
import RelayPlugin from '@pothos/plugin-relay'
import { defineRelations } from 'drizzle-orm'
import { drizzle } from 'drizzle-orm/node-postgres'
import { boolean, getTableConfig, integer, pgTable, serial, text } from 'drizzle-orm/pg-core'
import { createYoga } from 'graphql-yoga'
import pg from 'pg'
import { preparing } from '../shared/prepared.js'
import { pgPoolOptions, serve, yogaOptions } from '../shared/serve.js'

const tables = {
  projects: pgTable('projects', { id: serial().primaryKey(), name: text().notNull() }),
  tasks: pgTable('tasks', {
    id: serial().primaryKey(),
    projectId: integer('project_id').notNull(),
    title: text().notNull(),
    points: integer().notNull(),
    done: boolean().notNull(),
  }),
  comments: pgTable('comments', {
    id: serial().primaryKey(),
    taskId: integer('task_id').notNull(),
    body: text().notNull(),
  }),
}

const relations = defineRelations(tables, ({ one, many, projects, tasks, comments }) => ({
  projects: { tasks: many.tasks({ from: projects.id, to: tasks.projectId }) },
  tasks: {
    project: one.projects({ from: tasks.projectId, to: projects.id }),
    comments: many.comments({ from: tasks.id, to: comments.taskId }),
  },
}))

const db = drizzle({ client: preparing(new pg.Pool(pgPoolOptions)), relations, jit: true })
const builder = new SchemaBuilder({
  plugins: [RelayPlugin, DrizzlePlugin],
  drizzle: { client: db, getTableConfig, relations },
})

const byId = { orderBy: { id: 'asc' } }

/** With an empty `select`, a type reads only the columns that a query asks for. */
const object = (table, name, fields) => builder.drizzleObject(table, { name, select: {}, fields })

object('comments', 'Comment', (t) => ({ id: t.exposeInt('id'), body: t.exposeString('body') }))
object('tasks', 'Task', (t) => ({
  id: t.exposeInt('id'),
  title: t.exposeString('title'),
  points: t.exposeInt('points'),
  done: t.exposeBoolean('done'),
  project: t.relation('project'),
  comments: t.relation('comments', { query: byId }),
}))
object('projects', 'Project', (t) => ({
  id: t.exposeInt('id'),
  name: t.exposeString('name'),
  tasks: t.relation('tasks', { query: byId }),
}))

builder.queryType({
  fields: (t) => ({
    project: t.drizzleField({
      type: 'projects',
      args: { id: t.arg.int({ required: true }) },
      resolve: (query, _, { id }) => db.query.projects.findFirst(query({ where: { id } })),
    }),
    projects: t.drizzleField({
      type: ['projects'],
      args: { limit: t.arg.int({ required: true }) },
      resolve: (query, _, { limit }) => db.query.projects.findMany(query({ ...byId, limit })),
    }),
    taskPage: t.drizzleConnection({
      type: 'tasks',
      totalCount: () => db.$count(tables.tasks),
      resolve: (query) => db.query.tasks.findMany(query(byId)),
    }),
  }),
})

// Under graphql-jit the plugin does not recognize the relations that it has loaded, and loads them again, more slowly.
await serve(createServer(createYoga({ schema: builder.toSchema(), ...yogaOptions })))
