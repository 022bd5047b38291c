import { integer, pgEnum, pgTable, text } from 'drizzle-orm/pg-core'
import { expect, test } from 'vitest'
import { drawRows } from '../../src/cli/graph/rows.ts'
import { parseWhere } from '../../src/cli/graph/where.ts'
import { Database } from '../../src/db/database.ts'
import { buildModel } from '../../src/drizzle/build-model.ts'
import { useApi } from '../support/api.ts'

const to = (table, onDelete?) => integer().references(() => table().id, { onDelete })
const stage = pgEnum('stage', ['to-do', 'done'])
const projects = pgTable('projects', { id: integer().primaryKey(), fullName: text('full_name'), stage: stage() })
const covers = pgTable('covers', { id: integer().primaryKey() })
const tasks = pgTable('tasks', {
  id: integer().primaryKey(),
  project: to(() => projects, 'cascade'),
  cover: to(() => covers),
})
const notes = pgTable('notes', {
  body: text(),
  project: to(() => projects, 'set null'),
  task: to(() => tasks, 'cascade'),
})
const bills = pgTable('bills', { task: to(() => tasks) })
const schema = { stage, projects, covers, tasks, notes, bills }

const api = useApi({
  schema,
  rows: `insert into projects values (1, 'a=b', 'to-do'), (2, 'c', 'done'), (3, 'c', 'done'); insert into covers values (1);
    insert into tasks values (1, 1, 1), (2, 1, null), (3, 2, null); insert into notes (project, task) values (1, 1), (1, null), (null, 2);
    insert into bills values (3), (3)`,
})

async function draw(conditions, { tables = {}, mermaid = false } = {}) {
  const model = buildModel(schema, { tables })
  const where = parseWhere(
    model.tables.find(({ key }) => key === 'projects'),
    conditions,
  )
  const database = new Database({ databaseUrl: api.database.url })
  return drawRows(database, model, where, mermaid).finally(() => database.close())
}

test('counts the rows along each key as the delete then does, and changes nothing', async () => {
  const before = await api.dump()
  expect(await draw(['id=1'])).toBe(`projects with id=1: 1 row
├─ notes (project): set null, 1 row
└─ tasks (project): cascade, 2 rows
   └─ notes (task): cascade, 2 rows

It would delete 5 rows and change 1.`)
  expect(await api.dump()).toEqual(before)
  const { deleteProject } = await api.ok('mutation { deleteProject(where: {id: 1}) { impact { deletedCount } } }')
  expect(deleteProject.impact.deletedCount).toBe(5)
})

test('names what blocks', async () => {
  expect(await draw(['fullName=c', 'stage=done'])).toMatch(
    /^projects with fullName=c and stage=done: 2 rows\n.*cascade, 1 row\n.*bills \(task\): blocks, 2 rows\n\nBlocked by 2 rows of bills \(bills_task_\w+\).\nOtherwise it would delete 3 rows.$/,
  )
  expect(await draw(['id=2'], { mermaid: true })).toContain('t1 --x|"task: blocks, 2 rows"| t2')
})

test("follows the config's rules, and says where it is not exact", async () => {
  const tables = { tasks: { relations: { bills: { onDelete: 'cascade' }, coverByCover: { orphans: 'delete' } } } }
  expect(await draw(['id=2'], { tables })).toContain('bills (task): cascade, 2 rows')
  expect(await draw(['full_name=a=b', 'stage=to_do'], { tables })).toContain('covers (cover): delete orphans, 1 row')
  await api.sql.unsafe(`create function keep() returns trigger language plpgsql as 'begin return null; end';
    create trigger keep before delete on notes for each row execute function keep()`)
  const drawn = await draw(['id=1']).finally(() => api.sql`drop function keep cascade`)
  expect(drawn).toContain('Not exact at notes: A trigger')
})

test.each([
  ['id', '--where takes column=value, such as id=1, but got "id".'],
  ['di=1', 'the column "di", which projects does not have. Known: id, full_name, stage.'],
  ['id=one', '--where id: expected a whole number, but got "one".'],
  ['id=null', 'expected a whole number'],
  ['id=99999999999', 'out of range'],
  ['stage=late', 'expected one of to-do, done'],
  ['id=7', 'projects has no row with id=7.'],
])('refuses %s', async (condition, message) => {
  await expect(draw([condition])).rejects.toMatchObject({
    name: 'SetupError',
    message: expect.stringContaining(message),
  })
})
