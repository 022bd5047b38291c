import { char, integer, numeric, pgTable, primaryKey, serial, text, timestamp, unique } from 'drizzle-orm/pg-core'
import { describe, expect, test } from 'vitest'
import { useApi } from '../support/api.ts'
import { column, id, to } from './helpers.ts'

const devices = pgTable('devices', { id: id() })
const readings = pgTable('readings', {
  id: id(),
  deviceId: to(() => devices),
  at: timestamp({ precision: 3, withTimezone: true }).notNull().unique(),
  value: integer(),
})
const topics = pgTable('topics', {
  id: id(),
  name: text().unique(),
  code: char({ length: 5 }).unique(),
  price: numeric({ precision: 6, scale: 2 }).unique(),
})
const threads = pgTable('threads', { id: id(), topicId: to(() => topics) })
const banks = pgTable('banks', { code: char({ length: 5 }).primaryKey() })
const tills = pgTable(
  'tills',
  {
    bankCode: text()
      .notNull()
      .references(() => banks.code, { onUpdate: 'cascade' }),
    no: integer().notNull(),
    body: text(),
  },
  (t) => [primaryKey({ columns: [t.bankCode, t.no] })],
)
const plans = pgTable(
  'plans',
  { id: serial().primaryKey(), code: text().notNull(), topicId: to(() => topics) },
  (t) => [unique().on(t.code)],
)

const api = useApi({
  schema: { devices, readings, topics, threads, banks, tills, plans },
  casing: 'snake_case',
  after: `create collation nocase (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
    alter table topics alter name type text collate nocase`,
  rows: `insert into devices default values; insert into readings (device_id, at, value) values (1, '2023-04-02T10:13:25.915541Z', 1);
    insert into banks values ('AB'); insert into tills values ('AB', 1, null), ('AB', 2, null)`,
})

describe('a key that its column rounds', () => {
  const at = 'at: "2023-04-02T10:13:25.915541Z"'
  const upsert = `where: {${at}}, create: {${at}, value: 2}, update: {value: 2}`

  test.each([
    [`upsertReading(${upsert})`, 2],
    [`updateDevice(where: {id: 1}, data: {readings: {upsert: {${upsert}}}})`, 2],
    [`updateDevice(where: {id: 1}, data: {readings: {connectOrCreate: {where: {${at}}, create: {${at}}}}})`, 1],
    [`createReadings(data: {${at}, device: {create: {}}}, skipDuplicates: true)`, 1],
  ])('finds the row that it would make: %s', async (field, value) => {
    await api.ok(`mutation { ${field} { __typename } }`)
    expect(await api.rows('select id, value, (select count(*)::int from devices) from readings')).toEqual([
      [1, value, 1],
    ])
  })

  test('names no row where nothing would be made', async () => {
    expect((await api.refused(`mutation { deleteReading(where: {${at}}) { __typename } }`)).code).toBe('NOT_FOUND')
  })

  test('and that is too large is an error at its place', async () => {
    const error = await api.refused(
      'mutation { upsertTopic(where: {price: "99999"}, create: {price: "99999"}, update: {}) { __typename } }',
    )
    expect([error.code, error.inputPath[0]]).toEqual(['BAD_USER_INPUT', 'create'])
  })
})

describe.each([
  ['name', 'Go', 'go'],
  ['code', 'AB', 'AB   '],
  ['price', '1.5', '1.499'],
])('a %s that is spelled %j and %j', (field, one, other) => {
  const CREATE = 'mutation($data: [ThreadCreateInput!]!) { createThreads(data: $data) { count } }'
  const either = (value) => ({ topic: { connectOrCreate: { where: { [field]: value }, create: { [field]: value } } } })

  test.each([
    ['connectOrCreate', either(other)],
    ['connect', { topic: { connect: { [field]: other } } }],
  ])('makes one row for connectOrCreate and %s', async (_, second) => {
    await api.ok(CREATE, { data: [either(one), second] })
    expect([await column(api, 'select id from topics'), await column(api, 'select topic_id from threads')]).toEqual([
      [1],
      [1, 1],
    ])
  })

  test('is a duplicate of itself', async () => {
    const data = [one, other].map((value) => ({ [field]: value, threads: { create: {} } }))
    const answer = await api.ok(
      'mutation($data: [TopicCreateInput!]!) { createTopics(data: $data, skipDuplicates: true) { count } }',
      { data },
    )
    expect([answer.createTopics.count, await column(api, 'select topic_id from threads')]).toEqual([1, [1]])
  })
})

test('text that is too long for its column is not taken for its beginning', async () => {
  const either = (code) => `{topic: {connectOrCreate: {where: {code: "${code}"}, create: {code: "${code}"}}}}`
  expect(
    (await api.refused(`mutation { createThreads(data: [${either('ABCDE')}, ${either('ABCDEF')}]) { count } }`)).code,
  ).toBe('BAD_USER_INPUT')
})

describe('children of a padded key', () => {
  test('are not written by a `set` that keeps them', async () => {
    const before = await api.rows('select xmin::text, * from tills order by no')
    await api.ok(
      'mutation { updateBank(where: {code: "AB"}, data: {tills: {set: [{bankCode: "AB", no: 1}, {bankCode: "AB", no: 2}]}}) { __typename } }',
    )
    expect(await api.rows('select xmin::text, * from tills order by no')).toEqual(before)
  })

  test('are found again after it is renamed', async () => {
    await api.ok(
      'mutation { updateBank(where: {code: "AB"}, data: {code: "CD", tills: {updateMany: {where: {}, data: {body: "x"}}}}) { __typename } }',
    )
    expect(await api.rows('select bank_code, body from tills')).toEqual([
      ['CD', 'x'],
      ['CD', 'x'],
    ])
  })
})

describe('a sequence that is behind its table', () => {
  const create = (rows, more = ', skipDuplicates: true') => `mutation { createPlans(data: [${rows}]${more}) { count } }`

  test.each([
    [create('{code: "n1"}, {code: "old1"}, {code: "n2"}')],
    [create('{code: "n1", topic: {create: {}}}')],
    [create('{code: "n1"}', '')],
  ])('is named, and no row is taken for a duplicate: %s', async (mutation) => {
    await api.sql`insert into plans select i, 'old' || i from generate_series(1, 50) i`
    expect(await api.refused(mutation)).toMatchObject({
      code: 'UNIQUE_VIOLATION',
      message: expect.stringContaining('plans_id_seq'),
      inputPath: ['data', 0],
    })
  })

  test('does not keep real duplicates from being skipped', async () => {
    await api.sql`insert into plans values (1, 'old')`
    expect(await api.ok(create('{code: "old"}, {code: "new"}, {code: "new"}'))).toEqual({ createPlans: { count: 1 } })
    expect(await api.rows('select id, code from plans order by id')).toEqual([
      [1, 'old'],
      [2, 'new'],
    ])
  })
})
