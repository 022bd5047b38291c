import { sql } from 'drizzle-orm'
import { char, foreignKey, integer, pgTable, primaryKey, serial, text, timestamp } from 'drizzle-orm/pg-core'
import { describe, expect, test } from 'vitest'
import { TABLES } from '../round-trips/tables.ts'
import { apiForTest, useApi } from '../support/api.ts'
import { bearer, SECRET, sign } from '../support/tenants.ts'

// The statements of a small write go to Postgres together. These are the cases in which one of them is not what those
// behind it count on.

const task = (title, ...bodies) => ({ title, comments: { create: bodies.map((body) => ({ body })) } })
const CREATE = `mutation ($tasks: [TaskCreateInput!]) {
  createProject(data: {name: "p3", tasks: {create: $tasks}}) { record { tasks { title comments { body } } } } }`

describe('steps that share a round trip', () => {
  const api = useApi({
    ...TABLES,
    after: `alter table comments add check (body <> 'bad');
      create function tamper() returns trigger language plpgsql as $$ begin
        if new.title = 'skip' then return null; end if;
        if new.title = 'renumber' then new.id = new.id + 100; end if;
        return new; end $$;
      create trigger tamper before insert or update on tasks for each row execute function tamper();
      alter table comments drop constraint comments_task_id_tasks_id_fk,
        add foreign key (task_id) references tasks on delete cascade on update cascade`,
  })

  test('name the row that Postgres refuses', async () => {
    const { code, inputPath } = await api.refused(CREATE, { tasks: [task('a', 'x'), task('b', 'y', 'bad', 'z')] })
    expect([code, inputPath.slice(0, 7)]).toEqual([
      'CHECK_VIOLATION',
      ['data', 'tasks', 'create', 1, 'comments', 'create', 1],
    ])
  })

  test('give no child to the wrong parent when a trigger skips a row', async () => {
    const { code, message } = await api.refused(CREATE, { tasks: [task('skip', 'x'), task('b')] })
    expect([code, message]).toEqual(['FORBIDDEN', expect.stringContaining('declined')])
  })

  test('use the key that a trigger gives a new parent', async () => {
    await api.ok(CREATE, { tasks: [task('renumber', 'x'), task('b', 'y')] })
    expect(await api.rows('select task_id, body from comments where id > 8 order by id')).toEqual([
      [105, 'x'],
      [6, 'y'],
    ])
  })

  test('use the key that a trigger gives a stored parent, though another row takes its old one', async () => {
    const data = await api.ok(`mutation { updateProject(where: {id: 1}, data: {tasks: {
      update: {where: {id: 1}, data: {title: "renumber", comments: {create: {body: "x"}}}}, create: {id: 1, title: "heir"}
    }}) { record { tasks { id commentsCount } } } }`)
    expect(data.updateProject.record.tasks).toEqual([
      { id: 1, commentsCount: 0 },
      { id: 2, commentsCount: 2 },
      { id: 101, commentsCount: 3 },
    ])
    expect(await api.rows(`select task_id from comments where body = 'x'`)).toEqual([[101]])
  })

  test('an update by key that a trigger skips is not taken for a missing row', async () => {
    const update = (id) => `mutation { updateTask(where: {id: ${id}}, data: {title: "skip"}) { record { id } } }`
    expect([(await api.refused(update(1))).code, (await api.refused(update(9))).code]).toEqual([
      'FORBIDDEN',
      'NOT_FOUND',
    ])
  })
})

test('a key passes to a child exactly, whatever its type and its text', async () => {
  const parents = pgTable(
    'parents',
    {
      code: char({ length: 12 }).notNull(),
      at: timestamp({ withTimezone: true, mode: 'string' }).notNull().default(sql`clock_timestamp()`),
    },
    (t) => ({ key: primaryKey({ columns: [t.code, t.at] }) }),
  )
  const kids = pgTable(
    'kids',
    {
      id: serial().primaryKey(),
      n: integer(),
      code: char({ length: 12 }).notNull(),
      at: timestamp({ withTimezone: true, mode: 'string' }).notNull(),
    },
    (t) => ({ parent: foreignKey({ columns: [t.code, t.at], foreignColumns: [parents.code, parents.at] }) }),
  )
  const api = await apiForTest({ schema: { parents, kids } })
  const codes = ['NULL', '', 'a,b', '{"x\\"}', " it's "]
  const data = codes.map((code, n) => ({ code, kids: { create: [{ n }] } }))
  const { createParents } = await api.ok(
    'mutation ($data: [ParentCreateInput!]!) { createParents(data: $data) { records { code } } }',
    { data },
  )
  const padded = codes.map((code) => code.padEnd(12))
  expect(createParents.records.map(({ code }) => code)).toEqual(padded)
  expect((await api.rows('select p.code from kids join parents p using (code, at) order by n')).flat()).toEqual(padded)
})

test('an upsert fires only the statement triggers of what it does', async () => {
  const api = await apiForTest({
    schema: TABLES.schema,
    casing: TABLES.casing,
    after: `create table fired (op text);
      create function note() returns trigger language plpgsql as 'begin insert into fired values (tg_op); return null; end';
      create trigger note after insert or update on projects execute function note()`,
  })
  const upsert =
    'mutation { upsertProject(where: {name: "a"}, create: {name: "a"}, update: {name: "a"}) { record { id } } }'
  await api.ok(upsert)
  await api.ok(upsert)
  expect((await api.rows('select op from fired')).flat()).toEqual(['INSERT', 'UPDATE'])
})

test('an upsert that updates is not failed by a default that only a new row needs', async () => {
  const refuse = () => {
    throw new Error('no author')
  }
  const notes = pgTable('notes', { id: integer().primaryKey(), body: text(), author: text().$defaultFn(refuse) })
  const api = await apiForTest({ schema: { notes }, after: 'insert into notes values (1)' })
  const upsert = (id) =>
    `mutation { upsertNote(where: {id: ${id}}, create: {id: ${id}}, update: {body: "b"}) { __typename } }`
  await api.ok(upsert(1))
  await api.refused(upsert(2))
  expect(await api.rows('select id, body from notes')).toEqual([[1, 'b']])
})

test('a record that is read twice counts once towards responseBytes', async () => {
  const { schema, casing } = TABLES
  const api = await apiForTest({ schema, casing, limits: { responseBytes: 30_000 } })
  // The second upsert waits until the first has made its row, so the read that went with that one is in vain.
  const upsert = `{where: {id: 1}, create: {id: 1, title: "${'x'.repeat(20_000)}"}, update: {id: 1}}`
  await api.sql`insert into projects (name) values ('p1')`
  const { updateProject } =
    await api.ok(`mutation { updateProject(where: {id: 1}, data: {tasks: {upsert: [${upsert}, ${upsert}]}})
    { record { tasks { title } } } }`)
  expect(updateProject.record.tasks.map(({ title }) => title.length)).toEqual([20_000])
  expect(await api.rows('select count(*)::int from tasks')).toEqual([[1]])
})

describe('under a rule on the children of a new row', () => {
  const projects = pgTable('projects', { id: serial().primaryKey() })
  const projectId = () =>
    integer()
      .notNull()
      .references(() => projects.id)
  const members = pgTable('members', { id: serial().primaryKey(), projectId: projectId(), user: text().notNull() })
  const notes = pgTable('notes', { id: serial().primaryKey(), projectId: projectId() })
  const api = useApi({
    schema: { projects, members, notes },
    casing: 'snake_case',
    rows: `insert into projects default values; insert into members (project_id, "user") values (1, 'bo')`,
    auth: { jwt: { secret: SECRET } },
    access: {
      projects: ({ claims }) => ({ members: { some: { user: { eq: claims.sub } } } }),
      members: { via: 'project' },
      notes: { via: 'project' },
    },
  })
  const create = (user) =>
    `mutation { createProject(data: {notes: {create: [{}]}, members: {create: {user: "${user}"}}}) { record { notesCount } } }`

  test('the rows of earlier statements in the trip count as new', async () => {
    const headers = await bearer(sign({ sub: 'al' }))
    expect(await api.ok(create('al'), {}, headers)).toEqual({ createProject: { record: { notesCount: 1 } } })
    expect((await api.refused(create('bo'), {}, headers)).code).toBe('FORBIDDEN')
    expect((await api.rows('select project_id from notes')).flat()).toEqual([2])
  })

  test('an insert behind a look for a hidden parent does not run', async () => {
    const headers = await bearer(sign({ sub: 'al' }))
    const codes = []
    for (const id of [1, 2])
      codes.push(
        (await api.refused(`mutation { createNote(data: {projectId: ${id}}) { record { id } } }`, {}, headers)).code,
      )
    expect(codes).toEqual(['FOREIGN_KEY_VIOLATION', 'FOREIGN_KEY_VIOLATION'])
    expect(await api.rows('select is_called from notes_id_seq')).toEqual([[false]])
  })
})
