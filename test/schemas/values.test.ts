import * as pg from 'drizzle-orm/pg-core'
import postgres from 'postgres'
import { describe, expect, test } from 'vitest'
import { apiForTest, useApi } from '../support/api.ts'
import { matrixOf, sqlTypeOf } from './versions.ts'

const { pgTable, serial } = pg
const custom = (type) => pg.customType({ dataType: () => type })()
const BIG = '9007199254740993'
const EXACT = '12345678901234567890.1234'
const UUID = '3f2b8c1e-5d4a-4b7e-9c60-0a1b2c3d4e5f'
const MICROS = '2026-03-04T10:00:00.123456Z'

// The column, its GraphQL type, a value as it travels, and the SQL for the same value.
const TYPES = {
  smallint: [pg.smallint(), 'Int', -32768, '-32768'],
  integer: [pg.integer(), 'Int', 2147483647, '2147483647'],
  bigintNumber: [pg.bigint({ mode: 'number' }), 'BigInt', BIG, BIG],
  bigint: [pg.bigint({ mode: 'bigint' }), 'BigInt', '-9223372036854775808', '-9223372036854775808'],
  numeric: [pg.numeric({ precision: 24, scale: 4 }), 'Decimal', EXACT, EXACT],
  numericNumber: [pg.numeric({ mode: 'number' }), 'Decimal', EXACT, EXACT],
  real: [pg.real(), 'Float', 0.1, '0.1'],
  double: [pg.doublePrecision(), 'Float', 0.30000000000000004, '0.30000000000000004'],
  boolean: [pg.boolean(), 'Boolean', false, 'false'],
  text: [pg.text(), 'String', `'"\\{a,b} NULL \n😀`, `$$'"\\{a,b} NULL \n😀$$`],
  empty: [pg.text(), 'String', '', `''`],
  varchar: [pg.varchar({ length: 3 }), 'String', 'äöü', `'äöü'`],
  char: [pg.char({ length: 3 }), 'String', 'ab ', `'ab'`],
  uuid: [pg.uuid(), 'UUID', UUID, `'${UUID}'`],
  timestamp: [pg.timestamp(), 'DateTime', MICROS, `'2026-03-04 10:00:00.123456'`],
  timestampString: [pg.timestamp({ mode: 'string', precision: 6 }), 'DateTime', MICROS, `'2026-03-04 10:00:00.123456'`],
  timestamptz: [pg.timestamp({ withTimezone: true }), 'DateTime', MICROS, `'2026-03-04 10:00:00.123456+00'`],
  ancient: [
    pg.timestamp({ withTimezone: true }),
    'DateTime',
    '-000043-03-15T12:00:00.000000Z',
    `'0044-03-15 12:00+00 BC'`,
  ],
  never: [pg.timestamp(), 'DateTime', 'infinity', `'infinity'`],
  date: [pg.date(), 'Date', '2026-03-04', `'2026-03-04'`],
  dateObject: [pg.date({ mode: 'date' }), 'Date', '0099-12-31', `'0099-12-31'`],
  time: [pg.time(), 'String', '10:00:00.123456', `'10:00:00.123456'`],
  interval: [pg.interval(), 'String', '1 year 2 days 03:00:00', `'P1Y2DT3H'`],
  jsonString: [pg.jsonb(), 'JSON', '10.5', `'"10.5"'`],
  jsonObject: [pg.jsonb(), 'JSON', { a: 1 }, `'{"a":1}'`],
  jsonList: [pg.jsonb(), 'JSON', [], `'[]'`],
  json: [pg.json(), 'JSON', [1, { b: null }], `'[1,{"b":null}]'`],
  bytea: [custom('bytea'), 'Bytes', 'AP9c', `'\\x00ff5c'`],
  inet: [pg.inet(), 'String', '192.0.2.1', `'192.0.2.1'`],
  cidr: [pg.cidr(), 'String', '192.0.2.0/24', `'192.0.2.0/24'`],
  macaddr: [pg.macaddr(), 'String', '08:00:2b:01:02:03', `'0800.2b01.0203'`],
  point: [pg.point(), 'String', '(1,2.5)', `'(1,2.5)'`],
  line: [pg.line(), 'String', '{1,2,3}', `'{1,2,3}'`],
  bit: [pg.bit({ dimensions: 3 }), 'String', '101', `'101'`],
  tsvector: [custom('tsvector'), 'String', `'a':1 'b'`, `'b a:1'`],
  range: [custom('int4range'), 'String', '[1,5)', `'[1,4]'`],
  domain: [custom('positive'), 'String', '5', '5'],
  composite: [custom('pair'), 'String', '(1,"a b")', `row(1, 'a b')`],
  texts: [pg.text().array(), '[String]', ['a', null, 'NULL', 'b,c'], `'{a,NULL,"NULL","b,c"}'`],
  noTexts: [pg.text().array(), '[String]', [], `'{}'`],
  matrix: [
    matrixOf(pg.integer()),
    '[[Int]]',
    [
      [1, null],
      [3, 4],
    ],
    `'{{1,NULL},{3,4}}'`,
  ],
  bigints: [pg.bigint({ mode: 'number' }).array(), '[BigInt]', [BIG], `'{${BIG}}'`],
  instants: [pg.timestamp({ withTimezone: true }).array(), '[DateTime]', [MICROS], `'{${MICROS}}'`],
  jsons: [pg.jsonb().array(), '[JSON]', [{ a: '"' }, [1], '1'], `array['{"a":"\\""}', '[1]', '"1"']::jsonb[]`],
  blobs: [custom('bytea').array(), '[Bytes]', ['AP9c'], `array['\\x00ff5c'::bytea]`],
}
const samples = pgTable('samples', {
  id: serial().primaryKey(),
  ...Object.fromEntries(Object.entries(TYPES).map(([name, [column]]) => [name, column])),
})
const ddl = `create domain positive as int check (value > 0); create type pair as (a int, b text);
  create table samples (id serial primary key, ${Object.keys(TYPES).map((name) => `"${name}" ${sqlTypeOf(samples[name])}`)})`

describe.each([
  ['in UTC', { connection: { TimeZone: 'UTC' } }],
  [
    "in another time zone, through a client with the user's own transforms",
    { connection: { TimeZone: 'Asia/Kathmandu' }, transform: postgres.camel },
  ],
])('%s', (_, clientOptions) => {
  const api = useApi({ schema: { samples }, ddl, clientOptions })

  test.each(Object.entries(TYPES))(
    '%s is written, read, filtered and paged with nothing lost',
    async (name, [, type, value, literal]) => {
      expect(String(api.schema.getType('Sample').getFields()[name].type)).toBe(type)
      await api.sql.unsafe(`insert into samples ("${name}") values (${literal}), (null)`)
      await api.ok(
        `mutation($v: ${type}) {
        createSamples(data: [{${name}: $v}, {}]) { count }
        updateSample(where: {id: 4}, data: {${name}: $v}) { record { id } } }`,
        { v: value },
      )
      const stored = (await api.rows(`select "${name}"::text from samples order by id`)).flat()
      expect(stored).toEqual([stored[0], null, stored[0], stored[0]])

      const { eq, among, page } = await api.ok(
        `query($v: ${type}!) {
        eq: samples(where: {${name}: {eq: $v}}) { value: ${name} }
        among: samples(where: {${name}: {in: [$v]}}) { id }
        page: samplesConnection(first: 1, orderBy: {${name}: ASC}) { pageInfo { endCursor } } }`,
        { v: value },
      )
      expect(eq).toEqual([{ value }, { value }, { value }])
      expect(among.map(({ id }) => id)).toEqual([1, 3, 4])
      const rest = `{ samplesConnection(after: "${page.pageInfo.endCursor}", orderBy: {${name}: ASC}) { nodes { id } } }`
      expect((await api.ok(rest)).samplesConnection.nodes.map(({ id }) => id)).toEqual([3, 4, 2])
    },
  )

  test('a cursor tells microseconds apart', async () => {
    await api.sql.unsafe(`insert into samples (timestamp, timestamptz)
      select t, t from generate_series(timestamp '2026-03-04 10:00:00.123459', '2026-03-04 10:00:00.123456', '-1 us') t`)
    for (const column of ['timestamp', 'timestamptz']) {
      const ids = []
      for (let after = null, i = 0; i < 5; i++) {
        const query = `query($after: String) { page: samplesConnection(first: 1, after: $after, orderBy: {${column}: ASC}) { edges { cursor node { id } } } }`
        for (const { cursor, node } of (await api.ok(query, { after })).page.edges) {
          ids.push(node.id)
          after = cursor
        }
      }
      expect(ids).toEqual([4, 3, 2, 1])
    }
  })
})

describe('values as people type them', () => {
  const api = useApi({ schema: { samples }, ddl })
  const create = (name) =>
    `mutation($v: ${TYPES[name][1]}) { createSample(data: {${name}: $v}) { record { value: ${name} } } }`

  test.each([
    ['uuid', UUID.toUpperCase(), UUID],
    ['timestamptz', '2026-03-04 10:00:00.123456', MICROS],
    ['timestamptz', '2026-03-04T15:45:00.123456+05:45', MICROS],
    ['timestamp', '2026-03-04 05:00:00.123456-05', MICROS],
    ['bigint', 42, '42'],
    ['numericNumber', 10.5, '10.5'],
    ['bytea', 'AP9c\n', 'AP9c'],
  ])('%s %j is read as %j', async (name, v, value) => {
    expect((await api.ok(create(name), { v })).createSample.record).toEqual({ value })
  })

  test('a literal keeps digits that a JSON number cannot', async () => {
    const { createSample } = await api.ok(
      `mutation { createSample(data: {bigint: ${BIG}, numeric: ${EXACT}}) { record { bigint numeric } } }`,
    )
    expect(createSample.record).toEqual({ bigint: BIG, numeric: EXACT })
  })

  test.each([
    ['date', '03/04/2026', 'year-month-day'],
    ['date', '2026-02-30', 'a day that exists'],
    ['timestamp', '03/04/2026 10:00', 'ISO 8601'],
    ['timestamp', 1772618400, 'ISO 8601'],
    ['text', 'a\0b', 'NUL'],
    ['jsonObject', { a: '\0' }, 'Unicode'],
    ['bigint', '9223372036854775808', '64-bit'],
    ['bigint', 2 ** 53 + 2, 'as a string'],
    ['numeric', 0.1 + 0.2, 'as a string'],
    ['numeric', '1,5', 'a decimal number'],
    ['numeric', '1e30', 'overflow'],
    ['smallint', 32768, 'out of range'],
    ['varchar', 'long', 'too long'],
    ['uuid', 'nope', 'a UUID'],
    ['bytea', '***', 'base64'],
    ['inet', 'nope', 'inet'],
    ['matrix', [[1], [2, 3]], 'array'],
  ])('%s %j is refused, with the cause', async (name, v, cause) => {
    const error = await api.refused(create(name), { v })
    expect(error).toMatchObject({ code: 'BAD_USER_INPUT', message: expect.stringContaining(cause) })
    expect(error.inputPath[0]).toBe('data')
  })
})

test('bigint and numeric keys keep every digit, inside relations and reports', async () => {
  const ledgers = pgTable('ledgers', { id: pg.bigint({ mode: 'number' }).primaryKey() })
  const entries = pgTable('entries', {
    amount: pg.numeric().primaryKey(),
    ledgerId: pg.bigint({ mode: 'number' }).references(() => ledgers.id, { onDelete: 'cascade' }),
  })
  const api = await apiForTest({ schema: { ledgers, entries }, after: 'insert into ledgers values (9007199254740992)' })
  await api.ok(
    `mutation { createLedger(data: {id: "${BIG}", entries: {create: {amount: "${EXACT}"}}}) { record { id } } }`,
  )
  expect((await api.ok('{ ledgers { entries { amount ledger { id } } } }')).ledgers).toEqual([
    { entries: [] },
    { entries: [{ amount: EXACT, ledger: { id: BIG } }] },
  ])
  const { deleteLedger } = await api.ok(
    `mutation { deleteLedger(where: {id: "${BIG}"}) { impact { effects { keys } } } }`,
  )
  expect(deleteLedger.impact.effects).toEqual([{ keys: [{ id: BIG }] }, { keys: [{ amount: EXACT }] }])
  expect(await api.dump()).toEqual({ entries: [], ledgers: ['(9007199254740992)'] })
})

test('a customType that the config declares ordered can be compared and added to, in its own unit', async () => {
  const cents = pg.customType({ dataType: () => 'integer', toDriver: (n) => n * 100, fromDriver: (n) => n / 100 })
  const schema = { lamps: pgTable('lamps', { id: serial().primaryKey(), price: cents() }) }
  const api = await apiForTest({
    schema,
    tables: { lamps: { columns: { price: { scalar: 'Float', ordered: true } } } },
    after: 'insert into lamps (price) values (900), (1050)',
  })
  const raise =
    'mutation { it: updateLamps(where: {price: {gt: 9.5}}, increment: {price: 0.25}) { records { price } } }'
  expect(await api.ok(raise)).toEqual({ it: { records: [{ price: 10.75 }] } })
  expect(await api.rows('select price from lamps order by id')).toEqual([[900], [1075]])
})
