import { relations } from 'drizzle-orm'
import { boolean, integer, pgTable, serial, text } from 'drizzle-orm/pg-core'

export const projects = pgTable('projects', {
  id: serial().primaryKey(),
  name: text().notNull(),
  owner: text().notNull().default('ann'),
})

export const tasks = pgTable('tasks', {
  id: serial().primaryKey(),
  projectId: integer('project_id')
    .notNull()
    .references(() => projects.id, { onDelete: 'cascade' }),
  title: text().notNull(),
  points: integer().notNull(),
  done: boolean().notNull().default(false),
})

export const comments = pgTable('comments', {
  id: serial().primaryKey(),
  taskId: integer('task_id')
    .notNull()
    .references(() => tasks.id, { onDelete: 'cascade' }),
  body: text().notNull(),
})

export const projectsRelations = relations(projects, ({ many }) => ({ tasks: many(tasks) }))

export const tasksRelations = relations(tasks, ({ one, many }) => ({
  project: one(projects, { fields: [tasks.projectId], references: [projects.id] }),
  comments: many(comments),
}))

export const commentsRelations = relations(comments, ({ one }) => ({
  task: one(tasks, { fields: [comments.taskId], references: [tasks.id] }),
}))
