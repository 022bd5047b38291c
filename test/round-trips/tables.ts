import { integer, pgTable, serial, text } from 'drizzle-orm/pg-core'

const parent = (table) =>
  integer()
    .notNull()
    .references(() => table.id, { onDelete: 'cascade' })

const projects = pgTable('projects', { id: serial().primaryKey(), name: text().notNull().unique() })
const tasks = pgTable('tasks', { id: serial().primaryKey(), projectId: parent(projects), title: text().notNull() })
const comments = pgTable('comments', { id: serial().primaryKey(), taskId: parent(tasks), body: text().notNull() })

/** Two projects, each with two tasks of two comments. */
export const TABLES = {
  schema: { projects, tasks, comments },
  casing: 'snake_case',
  rows: `insert into projects (name) values ('p1'), ('p2');
    insert into tasks (project_id, title) select (n + 1) / 2, 't' || n from generate_series(1, 4) n;
    insert into comments (task_id, body) select (n + 1) / 2, 'c' || n from generate_series(1, 8) n`,
}
