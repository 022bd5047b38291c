import { sql } from 'drizzle-orm'
import { integer, pgTable, real, serial, text, timestamp } from 'drizzle-orm/pg-core'
import { SignJWT } from 'jose'
import { describe, expect, onTestFinished, test } from 'vitest'
import { otherTransaction, trigger, untilWaiting } from '../deleting/support.ts'
import { apiForTest, databaseForTest, range, serve } from '../support/api.ts'
import { rowsOn } from '../support/drivers.ts'
import { PGBOUNCER, pgBouncer } from '../support/servers.ts'

const events = pgTable('events', { id: integer().primaryKey(), at: timestamp({ withTimezone: true }), note: text() })
const DDL = `create table events (id int primary key, at date, note text);
  insert into events values (1, '2026-03-04'), (2, '2026-03-04'), (3, '2026-03-04')`
const TO_TIMES = `alter table events alter at type timestamptz
  using (at + make_interval(hours => 12 + id)) at time zone 'UTC'`
const LATE = '(where: {at: {gte: "2026-03-04T15:00:00Z"}})'

/** A server that has read the catalog, and prepared its statements, before a migration. */
async function warmApi(options = {}) {
  const api = await apiForTest({ schema: { events }, ddl: DDL, clientOptions: { max: 1 }, ...options })
  await api.ok('{ events { id at } }')
  return api
}

test.each([
  ['index', 2],
  ['unique index', 3],
])('a new %s makes a write run again, and skip an id, only if it can refuse a row', async (kind, id) => {
  const notes = pgTable('notes', { id: serial().primaryKey(), body: text() })
  const api = await apiForTest({ schema: { notes }, ddl: 'create table notes (id serial primary key, body text)' })
  await api.ok('mutation { createNote(data: {body: "a"}) { __typename } }')
  await api.sql.unsafe(`create ${kind} on notes (body)`)
  await api.ok('mutation { createNote(data: {body: "b"}) { __typename } }')
  expect(await api.rows('select id, body from notes order by id')).toEqual([
    [1, 'a'],
    [id, 'b'],
  ])
})

describe('after a column has changed its type under a running server', () => {
  test.each(['', '@dryRun'])('a delete %s takes the rows that its filter names', async (directive) => {
    const api = await warmApi()
    await api.sql.unsafe(TO_TIMES)
    expect(await api.ok(`mutation ${directive} { deleteEvents${LATE} { count } }`)).toEqual({
      deleteEvents: { count: 1 },
    })
    expect((await api.rows('select id from events order by id')).flat()).toEqual(directive ? [1, 2, 3] : [1, 2])
  })

  test.each([
    'createEvent(data: {id: 4, at: "2026-03-04T15:30:00Z"}) { __typename }',
    'updateEvent(where: {id: 1}, data: {at: "2026-03-04T15:30:00Z"}) { __typename }',
    'updateEvents(where: {id: {eq: 1}}, data: {at: "2026-03-04T15:30:00Z"}) { count }',
  ])('the time of day is stored by %s', async (field) => {
    const api = await warmApi()
    await api.sql.unsafe(TO_TIMES)
    await api.ok(`mutation { ${field} }`)
    expect(await api.rows(`select count(*)::int from events where at = '2026-03-04 15:30Z'`)).toEqual([[1]])
  })

  test('a filter compares by the new type, and a guard is not refused by the old', async () => {
    const api = await warmApi()
    await api.sql.unsafe(TO_TIMES)
    const guarded = `mutation { deleteEvents${LATE.replace(/\)$/, ', maxAffected: 1)')} { count } }`
    expect(await api.ok(guarded)).toEqual({ deleteEvents: { count: 1 } })
    await api.sql`alter table events alter note type uuid using null`
    await api.ok('{ events { id } }')
    await api.sql`alter table events alter note type text using id::text`
    expect(await api.ok('{ events(where: {note: {eq: "2"}}) { id } }')).toEqual({ events: [{ id: 2 }] })
  })

  test('no statement is run as it was prepared for the old type', async () => {
    const api = await warmApi()
    // Each record is read by a statement of its own, which would fail a try of its own.
    const selections = ['at', 'at id', 'id at', 'at note', 'note at', 'at id note', 'id note at', 'note at id']
    const fields = selections.map(
      (fields, i) => `a${i}: updateEvent(where: {id: 3}, data: {note: "x"}) { record { ${fields} } }`,
    )
    await api.ok(`mutation { ${fields.join(' ')} }`)
    await api.sql.unsafe(TO_TIMES)
    const times = Object.values(await api.ok(`mutation { ${fields.join(' ')} }`)).map(({ record }) => record.at)
    expect(times).toEqual(range(8, () => '2026-03-04T15:00:00.000000Z'))
  })

  test.each([
    [`mutation { it: deleteEvents${LATE} { count } }`, { count: 1 }, 2],
    [`{ it: events${LATE} { id } }`, [{ id: 3 }], 3],
  ])('a request that waited for the migration is right too: %s', async (query, it, left) => {
    const api = await warmApi()
    const migration = await otherTransaction(api, TO_TIMES)
    const answer = api.ok(query)
    await untilWaiting(api)
    await migration.commit()
    expect(await answer).toEqual({ it })
    expect(await api.rows('select count(*)::int from events')).toEqual([[left]])
  })
})

test.each([
  ['a trigger', trigger('keep', 'before update on events', 'return new')],
  ['a rule', 'create rule log as on insert to events do also notify events'],
  ['a default', `alter table events alter note set default 'x'`],
  ['an index', 'create unique index on events (note)'],
  ['a collation', 'alter table events alter note type text collate "C"'],
  ['a key to it', 'create table guests (event_id int references events)'],
  ["a domain's default", `alter domain remark set default 'x'`],
  ['a table in its place', 'alter table events rename to old; create table events (like old including all)'],
])('a write runs again after %s has come, and the next one does not', async (_, migration) => {
  const api = await warmApi({
    after: 'create domain remark as text; alter table events alter note type remark',
    clientOptions: { connection: { quote_all_identifiers: 'on' } },
  })
  const triesOf = async () => {
    const sent = await api.statements(() => api.ok('mutation { deleteEvents(where: {id: {eq: 9}}) { count } }'))
    return sent.filter((text) => text.startsWith('begin')).length
  }
  await api.sql`create table unrelated (id int)`
  expect(await triesOf()).toBe(1)
  await api.sql.unsafe(migration)
  expect([await triesOf(), await triesOf()]).toEqual([2, 1])
})

test.each([
  ['a first rule', 'create rule log as on insert to events do also notify events'],
  ['a first heir', 'create table late_events () inherits (events)'],
  ['a first domain', 'create domain remark as text; alter table events alter note type remark'],
  ['another default', `alter table events alter note set default 'new'`],
])('the shorter check of a plain table sees %s', async (_, migration) => {
  const api = await warmApi({ after: `alter table events alter note set default 'old'` })
  const tries = async (id) => {
    const statements = await api.statements(() => api.ok(`mutation { createEvent(data: {id: ${id}}) { __typename } }`))
    return statements.filter((text) => text.startsWith('begin')).length
  }
  const before = await tries(4)
  await api.sql.unsafe(migration)
  expect([before, await tries(5), await tries(6)]).toEqual([1, 2, 1])
  expect((await api.rows('select id from events where id > 3 order by id')).flat()).toEqual([4, 5, 6])
})

test('a hook may itself alter the table that is written', async () => {
  const beforeCreate = async (_, { db }) => {
    await db.execute(sql`create table if not exists rest partition of events default`)
  }
  const api = await warmApi({
    ddl: 'create table events (id int primary key, at date, note text) partition by list (id)',
    tables: { events: { hooks: { beforeCreate } } },
  })
  await api.ok('mutation { createEvent(data: {id: 4}) { record { id } } }')
  expect(await api.rows('select id from rest')).toEqual([[4]])
})

test('each role has the tables of its own search path', async () => {
  const database = await databaseForTest()
  const roles = ['a', 'b'].map((suffix) => `${database.name}_${suffix}`)
  for (const [i, role] of roles.entries()) {
    await database.sql.unsafe(`create role ${role}; create schema authorization ${role}; set local role ${role};
      create table events (id int primary key, at ${i ? 'timestamptz' : 'date'}, note text);
      create table guests (event_id int references events on delete cascade);
      insert into events values (1, '2026-03-04 15:00Z'); insert into guests select 1 from generate_series(1, ${i * 100})`)
  }
  const secret = 'a secret that is at least thirty-two bytes long'
  const api = await serve(database, { schema: { events }, auth: { jwt: { secret }, roles } }, { max: 1 })
  onTestFinished(async () => {
    await api.close()
    await database.sql.unsafe(`drop owned by ${roles}; drop role ${roles}`)
  })
  const [a, b] = await Promise.all(
    roles.map(async (role) => {
      const token = new SignJWT({ role }).setProtectedHeader({ alg: 'HS256' }).setExpirationTime('1h')
      return { authorization: `Bearer ${await token.sign(Buffer.from(secret))}` }
    }),
  )
  const timeFor = async (who) => (await api.ok('{ events { at } }', {}, who)).events[0].at.slice(11, 16)
  expect([await timeFor(a), await timeFor(b), await timeFor(a)]).toEqual(['00:00', '15:00', '00:00'])
  const remove = 'mutation { deleteEvent(where: {id: 1}, maxAffected: 5) { impact { deletedCount } } }'
  expect(await api.ok(remove, {}, a)).toEqual({ deleteEvent: { impact: { deletedCount: 1 } } })
  expect(await api.refused(remove, {}, b)).toMatchObject({
    code: 'IMPACT_EXCEEDED',
    message: expect.stringContaining('101'),
  })
})

describe('settings that change how values print or parse', () => {
  const readings = pgTable('readings', {
    id: integer().primaryKey(),
    value: real(),
    at: timestamp(),
    tags: text().array(),
  })

  async function checkValues(urlOf) {
    const database =
      await databaseForTest(`create table readings (id int primary key, value real, at timestamp, tags text[]);
      insert into readings values (1, 1234567, '2026-03-04', null), (2, 1234568, null, null)`)
    for (const setting of ['extra_float_digits = 0', `DateStyle = 'SQL, DMY'`, 'array_nulls = off']) {
      await database.sql.unsafe(`alter database ${database.name} set ${setting}`)
    }
    const api = await serve({ ...database, url: await urlOf(database.url) }, { schema: { readings } })
    onTestFinished(api.close)
    const page = `query ($after: String) {
      it: readingsConnection(first: 1, after: $after, orderBy: {value: DESC}) { nodes { value at } pageInfo { endCursor } } }`
    const first = (await api.ok(page)).it
    const second = (await api.ok(page, { after: first.pageInfo.endCursor })).it
    expect([...first.nodes, ...second.nodes]).toEqual([
      { value: 1234568, at: null },
      { value: 1234567, at: '2026-03-04T00:00:00.000000Z' },
    ])
    const create =
      'createReadings(data: [{id: 3, value: 7654321, tags: [null]}, {id: 4, value: null}]) { records { value tags } }'
    expect((await api.ok(`mutation { it: ${create} }`)).it.records).toEqual([
      { value: 7654321, tags: [null] },
      { value: null, tags: null },
    ])
    await api.sql`alter table readings alter value type float8`
    for (let i = 0; i < 4; i++) await api.ok(page)
    expect((await rowsOn(api.client, 'show extra_float_digits'))[0]).toEqual(['0'])
  }

  test("lose nothing, and stay as they were on the user's own client", () => checkValues((url) => url))

  test.skipIf(!PGBOUNCER)('lose nothing behind PgBouncer', () => checkValues(pgBouncer))
})
