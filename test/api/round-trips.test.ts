import { once } from 'node:events'
import { connect } from 'node:net'
import { boolean, customType, integer, pgTable, serial, smallint, text } from 'drizzle-orm/pg-core'
import { expect, onTestFinished, test } from 'vitest'
import { apiForTest, range, serve } from '../support/api.ts'
import { DRIVER } from '../support/drivers.ts'

const cents = customType({ dataType: () => 'integer', fromDriver: (value) => Number(value) / 100 })
const lists = pgTable('lists', { id: serial().primaryKey(), size: integer().notNull().default(0) })
const items = pgTable('items', {
  id: serial().primaryKey(),
  listId: integer()
    .notNull()
    .references(() => lists.id),
  rank: smallint(),
  done: boolean(),
  price: cents(),
  note: text(),
})
const config = {
  schema: { lists, items },
  casing: 'snake_case',
  tables: { items: { columns: { price: { scalar: 'Float' } } } },
}

const ROWS = `insert into lists (id) values (1), (2), (3);
  insert into items values (10, 1, -32768, true, 150, '7'), (2147483647, 2, null, null, null, null),
    (-2147483648, 1, 0, false, -1, 't'), (9, 2, 1, false, 0, ''), (9000, 1, 32767, true, 5, null)`
const CREATE = 'mutation { createList(data: {items: {create: [{note: "a"}, {note: "b"}]}}) { record { size } } }'

/** An API that counts its writes to Postgres, each of which begins a round trip. */
async function countingApi(prepare) {
  let writes = 0
  const socket = async (_, host, port) => {
    const raw = connect(port, host)
    await once(raw, 'connect')
    const write = raw.write.bind(raw)
    return Object.assign(raw, { write: (bytes) => ++writes && write(bytes) })
  }
  const api = await apiForTest({ ...config, clientOptions: { max: 1, socket, prepare } })
  /** Of the second run, since the first connects and reads the catalog. */
  const tripsOf = async (query) => {
    await api.ok(query)
    writes = 0
    await api.ok(query)
    return writes
  }
  return { ...api, tripsOf }
}

// The count is of the writes to a socket of postgres.js, whose version 3 takes a round trip for each statement.
test.runIf(DRIVER === 'postgres-4').each([true, false])(
  'a query takes one round trip, and a create one more to commit (prepare: %s)',
  async (prepare) => {
    const api = await countingApi(prepare)
    expect(await api.tripsOf(CREATE)).toBe(2)
    expect(await api.tripsOf('{ lists(limit: 5) { itemsCount items { list { id } } } }')).toBe(1)
    expect(await api.rows('select list_id, note from items order by id')).toEqual([
      [1, 'a'],
      [1, 'b'],
      [2, 'a'],
      [2, 'b'],
    ])
  },
)

test('the record shows what a trigger on the last insert made of it', async () => {
  const api = await apiForTest({
    ...config,
    after: `create function grow() returns trigger language plpgsql
        as 'begin update lists set size = size + 1 where id = new.list_id; return null; end';
      create trigger grow after insert on items for each row execute function grow()`,
  })
  expect(await api.ok(CREATE)).toEqual({ createList: { record: { size: 2 } } })
  const again = 'updateList(where: {id: 1}, data: {items: {create: {note: "c"}}}) { record { size } }'
  expect(await api.ok(`mutation { a: ${again} b: ${again} }`)).toEqual({
    a: { record: { size: 3 } },
    b: { record: { size: 4 } },
  })
  expect(await api.rows('select size from lists')).toEqual([[4]])
})

test('the record shows what a statement after the last insert made of it', async () => {
  const api = await apiForTest({
    ...config,
    after: `create function note() returns trigger language plpgsql
        as 'begin update lists set size = new.rank where id = new.list_id; return null; end';
      create trigger note after update on items for each row execute function note();
      insert into lists default values`,
  })
  // The second upsert waits until the first has made its row.
  const upsert = '{where: {id: 5}, create: {id: 5, rank: 1}, update: {rank: 7}}'
  expect(
    await api.ok(
      `mutation { updateList(where: {id: 1}, data: {items: {upsert: [${upsert}, ${upsert}]}}) { record { size } } }`,
    ),
  ).toEqual({ updateList: { record: { size: 7 } } })
  expect(await api.rows('select id, rank from items')).toEqual([[5, 7]])
})

test('a record that the role may not read is not blamed on a row of the last insert', async () => {
  const owner = await apiForTest(config)
  const role = `${owner.database.name}_writer`
  await owner.sql.unsafe(`create role ${role}; grant insert, select (id) on lists to ${role};
    grant all on items to ${role}; grant usage on all sequences in schema public to ${role}`)
  const api = await serve(owner.database, config, { connection: { role } })
  onTestFinished(async () => {
    await api.close()
    await owner.sql.unsafe(`drop owned by ${role}; drop role ${role}`)
  })
  const { code, inputPath } = await api.refused(CREATE)
  expect({ code, inputPath }).toEqual({ code: 'FORBIDDEN', inputPath: undefined })
  await api.ok(CREATE.replace('size', 'id'))
  expect(await api.rows('select note from items order by id')).toEqual([['a'], ['b']])
})

test('children come in the order asked for, wherever they lie in the table', async () => {
  const api = await apiForTest({ ...config, after: ROWS })
  const { lists: found } = await api.ok(`{ lists { up: items { key: id } down: items(orderBy: {id: DESC}) { id }
    byRank: items(orderBy: {rank: DESC}) { rank } unshown: items { note } } }`)
  expect(found.map((list) => Object.values(list).map((some) => some.flatMap(Object.values)))).toEqual([
    [
      [-2147483648, 10, 9000],
      [9000, 10, -2147483648],
      [32767, 0, -32768],
      ['t', '7', null],
    ],
    [
      [9, 2147483647],
      [2147483647, 9],
      [null, 1],
      ['', null],
    ],
    [[], [], [], []],
  ])
})

const ODD_TYPES = { int: { from: [21, 23], parse: (value) => `#${value}` }, bool: { from: [16], parse: () => 'maybe' } }

test.each([
  ['the usual client', {}],
  ['a client with parsers of its own', { types: ODD_TYPES }],
])('integers and booleans are the same in one round trip and level by level, with %s', async (_, clientOptions) => {
  const api = await apiForTest({ ...config, after: ROWS, clientOptions })
  const fields = '{ itemsCount items(where: {id: {lt: 11}}) { id rank done price note } }'
  const { list, page } = await api.ok(
    `{ list(where: {id: 1}) ${fields} page: listsConnection(first: 1) { nodes ${fields} } }`,
  )
  expect(list).toEqual({
    itemsCount: 3,
    items: [
      { id: -2147483648, rank: 0, done: false, price: -0.01, note: 't' },
      { id: 10, rank: -32768, done: true, price: 1.5, note: '7' },
    ],
  })
  expect(page.nodes).toEqual([list])
})

test('children are found after their parent key has become a bigint under a running server', async () => {
  const api = await apiForTest({ ...config, after: ROWS })
  await api.ok('{ items { id } }')
  await api.sql`alter table lists alter id type bigint`
  expect(await api.ok('{ list(where: {id: 2}) { id itemsCount items { rank } } }')).toEqual({
    list: { id: 2, itemsCount: 2, items: [{ rank: 1 }, { rank: null }] },
  })
})

test('the digits of integers count towards responseBytes, in one round trip as level by level', async () => {
  const api = await apiForTest({ ...config, after: ROWS, limits: { responseBytes: 1800 } })
  // The names take some 1,100 bytes, and the ids 100 or 1,000.
  const fields = `{ ${range(100, (i) => `a${i}: id`).join(' ')} }`
  for (const query of [
    `items(where: {id: {eq: $id}}) ${fields}`,
    `itemsConnection(where: {id: {eq: $id}}) { nodes ${fields} }`,
  ]) {
    await api.ok(`query($id: Int!) { ${query} }`, { id: 9 })
    const { code, message } = await api.refused(`query($id: Int!) { ${query} }`, { id: 2147483647 })
    expect([code, message]).toEqual(['LIMIT_EXCEEDED', expect.stringContaining('responseBytes')])
  }
})
