import { sql } from 'drizzle-orm'
import {
  type AnyPgColumn,
  check,
  date,
  index,
  integer,
  pgEnum,
  pgTable,
  primaryKey,
  text,
  timestamp,
} from 'drizzle-orm/pg-core'

const id = () => integer('id').primaryKey().generatedByDefaultAsIdentity()
const createdAt = () => timestamp('created_at', { withTimezone: true }).notNull().defaultNow()

export const taskStatus = pgEnum('task_status', ['TODO', 'DOING', 'DONE'])

export const users = pgTable('users', {
  id: id(),
  handle: text('handle').notNull().unique(),
  createdAt: createdAt(),
})

export const projects = pgTable(
  'projects',
  {
    id: id(),
    name: text('name').notNull(),
    description: text('description'),
    // A user cannot be deleted until their projects have another owner, or none.
    ownerId: integer('owner_id').references(() => users.id, { onDelete: 'restrict' }),
    createdAt: createdAt(),
  },
  (table) => [index().on(table.ownerId)],
)

export const tasks = pgTable(
  'tasks',
  {
    id: id(),
    projectId: integer('project_id')
      .notNull()
      .references(() => projects.id, { onDelete: 'cascade' }),
    parentId: integer('parent_id').references((): AnyPgColumn => tasks.id, { onDelete: 'cascade' }),
    assigneeId: integer('assignee_id').references(() => users.id, { onDelete: 'set null' }),
    title: text('title').notNull(),
    status: taskStatus('status').notNull().default('TODO'),
    dueOn: date('due_on'),
    createdAt: createdAt(),
    updatedAt: timestamp('updated_at', { withTimezone: true })
      .notNull()
      .defaultNow()
      .$onUpdate(() => sql`now()`),
  },
  (table) => [
    index().on(table.projectId),
    index().on(table.parentId),
    index().on(table.assigneeId),
    check('tasks_title_not_empty', sql`${table.title} <> ''`),
  ],
)

export const comments = pgTable(
  'comments',
  {
    id: id(),
    taskId: integer('task_id')
      .notNull()
      .references(() => tasks.id, { onDelete: 'cascade' }),
    authorId: integer('author_id').references(() => users.id, { onDelete: 'set null' }),
    body: text('body').notNull(),
    createdAt: createdAt(),
  },
  (table) => [index().on(table.taskId), index().on(table.authorId)],
)

export const attachments = pgTable(
  'attachments',
  {
    id: id(),
    commentId: integer('comment_id')
      .notNull()
      .references(() => comments.id, { onDelete: 'cascade' }),
    fileName: text('file_name').notNull(),
  },
  (table) => [index().on(table.commentId)],
)

export const labels = pgTable('labels', {
  id: id(),
  name: text('name').notNull().unique(),
  color: text('color'),
})

export const taskLabels = pgTable(
  'task_labels',
  {
    taskId: integer('task_id')
      .notNull()
      .references(() => tasks.id, { onDelete: 'cascade' }),
    labelId: integer('label_id')
      .notNull()
      .references(() => labels.id, { onDelete: 'cascade' }),
  },
  (table) => [primaryKey({ columns: [table.taskId, table.labelId] }), index().on(table.labelId)],
)

export const documents = pgTable(
  'documents',
  {
    id: id(),
    projectId: integer('project_id')
      .notNull()
      .references(() => projects.id, { onDelete: 'cascade' }),
    title: text('title').notNull(),
    currentVersionId: integer('current_version_id').references((): AnyPgColumn => documentVersions.id, {
      onDelete: 'set null',
    }),
  },
  (table) => [index().on(table.projectId), index().on(table.currentVersionId)],
)

export const documentVersions = pgTable(
  'document_versions',
  {
    id: id(),
    documentId: integer('document_id')
      .notNull()
      .references(() => documents.id, { onDelete: 'cascade' }),
    body: text('body').notNull(),
    createdAt: createdAt(),
  },
  (table) => [index().on(table.documentId)],
)
