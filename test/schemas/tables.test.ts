import { count, eq, sql } from 'drizzle-orm'
import {
  customType,
  integer,
  pgMaterializedView,
  pgSchema,
  pgTable,
  pgTableCreator,
  pgView,
  primaryKey,
  serial,
  text,
  timestamp,
  uniqueIndex,
} from 'drizzle-orm/pg-core'
import { validateSchema } from 'graphql'
import { describe, expect, test } from 'vitest'
import { apiForTest, counts, range } from '../support/api.ts'
import { snakeTable } from './versions.ts'

const id = () => serial().primaryKey()
const to = (table, name = '') => integer(name).references(() => table.id, { onDelete: 'cascade' })
const IMPACT = 'impact { exact effects { table action count keys } }'

describe('SQL names', () => {
  const long = (end) => `${'ü'.repeat(30)}abc${end}`
  const family = (table, [parent, child], [key, body] = ['', '']) => {
    const parents = table(parent, { id: id() })
    return { parents, children: table(child, { id: id(), parentId: to(parents, key), bodyText: text(body) }) }
  }
  const shop = pgSchema('My Shop')
  const plainDdl = (parent, child, key, body) => `create table ${parent} (id serial primary key);
    create table ${child} (id serial primary key, ${key} int references ${parent} on delete cascade, ${body} text)`

  test.each([
    [
      'casing',
      {
        schema: family(snakeTable, ['p', 'c']),
        casing: 'snake_case',
        ddl: plainDdl('p', 'c', 'parent_id', 'body_text'),
      },
      ['p', 'c'],
    ],
    ['pgSchema', { schema: { shop, ...family(shop.table, ['p', 'c']) } }, ['My Shop.p', 'My Shop.c']],
    [
      'a prefix',
      {
        schema: family(
          pgTableCreator((name) => `app_${name}`),
          ['p', 'c'],
        ),
      },
      ['app_p', 'app_c'],
    ],
    ['key words and our own aliases', { schema: family(pgTable, ['select', 't1'], ['from', 't2']) }, ['select', 't1']],
    [
      'dots, quotes and dollars',
      {
        schema: family(pgTable, ['a.b', `it's "c"`], ['"; --', '$1 \\']),
        ddl: plainDdl('"a.b"', `"it's ""c"""`, '"""; --"', '"$1 \\"'),
      },
      ['a.b', `it's "c"`],
    ],
    ['more than 63 bytes', { schema: family(pgTable, ['p', long('table')], [long('key'), 'b']) }, ['p', long('')]],
  ])('with %s are written, read and reported', async (_, options, [parent, child]) => {
    const api = await apiForTest(options)
    await api.ok('mutation { createParent(data: {children: {create: [{bodyText: "a"}, {}]}}) { record { id } } }')
    await api.ok('mutation { updateChild(where: {id: 2}, data: {bodyText: "b"}) { record { id } } }')
    const read =
      '{ parents(where: {children: {some: {bodyText: {eq: "b"}}}}) { children(orderBy: {bodyText: DESC}, limit: 1) { bodyText } } }'
    expect(await api.ok(read)).toEqual({ parents: [{ children: [{ bodyText: 'b' }] }] })
    expect(await api.refused('mutation { createChild(data: {parentId: 9}) { record { id } } }')).toMatchObject({
      code: 'FOREIGN_KEY_VIOLATION',
      table: child,
      fields: ['parentId'],
    })
    const { impact } = (await api.ok(`mutation { deleteParent(where: {id: 1}) { ${IMPACT} } }`)).deleteParent
    expect(counts(impact)).toEqual({ [`${parent} DELETED`]: 1, [`${child} CASCADED`]: 2 })
    expect(Object.values(await api.dump())).toEqual([[], []])
  })

  test('that two Postgres schemas share stay apart', async () => {
    const auth = pgSchema('auth')
    const authUsers = auth.table('users', { id: id() })
    const api = await apiForTest({
      schema: { auth, authUsers, users: pgTable('users', { id: id(), accountId: to(authUsers) }) },
    })
    await api.ok('mutation { createUser(data: {account: {create: {id: 7}}}) { record { id } } }')
    expect(await api.dump()).toEqual({ 'auth.users': ['(7)'], users: ['(1,7)'] })
  })
})

test('a table that the index forgets still cascades, and is reported by name and count', async () => {
  const users = pgTable('users', { id: id() })
  const api = await apiForTest({
    schema: { users },
    after: `create table sessions (id serial primary key, user_id int references users on delete cascade);
      insert into users default values; insert into sessions (user_id) values (1), (1)`,
  })
  const { impact } = (await api.ok(`mutation { deleteUser(where: {id: 1}) { ${IMPACT} } }`)).deleteUser
  expect(impact.effects.at(-1)).toEqual({ table: 'sessions', action: 'CASCADED', count: 2, keys: [] })
  expect(await api.dump()).toEqual({ sessions: [], users: [] })
})

async function allPages(api, list, fields, order = '[]') {
  const nodes = []
  for (let after = null, more = true; more; ) {
    const query = `query($after: String) { page: ${list}Connection(first: 2, after: $after, orderBy: ${order}) {
      nodes { ${fields} } pageInfo { endCursor hasNextPage } } }`
    const { page } = await api.ok(query, { after })
    nodes.push(...page.nodes)
    after = page.pageInfo.endCursor
    more = page.pageInfo.hasNextPage
  }
  return nodes
}

test('a table with no primary key is written, paged and deleted, equal rows included', async () => {
  const users = pgTable('users', { id: id() })
  const api = await apiForTest({ schema: { users, events: pgTable('events', { userId: to(users), what: text() }) } })
  expect(api.schema.getQueryType().getFields().event).toBeUndefined()
  const whats = ['a', 'a', 'a', null, 'b'].map((what) => ({ what }))
  const create = 'mutation($data: UserCreateInput!) { createUser(data: $data) { record { events { what } } } }'
  expect((await api.ok(create, { data: { events: { create: whats } } })).createUser.record.events).toEqual(whats)
  expect(await allPages(api, 'events', 'what')).toEqual(whats)
  expect(
    await api.ok(`mutation {
      updateEvents(where: {what: {eq: "b"}}, data: {what: "c"}) { records { what user { id } } }
      deleteEvents(where: {what: {eq: "a"}}) { count } }`),
  ).toEqual({ updateEvents: { records: [{ what: 'c', user: { id: 1 } }] }, deleteEvents: { count: 3 } })
  expect((await api.dump()).events).toEqual(['(1,)', '(1,c)'])
})

test('views are read, filtered and paged, and cannot be written', async () => {
  const posts = pgTable('posts', { id: id(), topic: text().notNull() })
  const api = await apiForTest({
    schema: {
      posts,
      topics: pgView('topics').as((q) => q.select({ topic: posts.topic }).from(posts)),
      totals: pgView('totals').as((q) =>
        q
          .select({ topic: posts.topic, n: count().as('n') })
          .from(posts)
          .groupBy(posts.topic),
      ),
      news: pgMaterializedView('news').as((q) => q.select().from(posts).where(eq(posts.topic, sql`'b'`))),
      legacies: pgView('legacy', { shout: text('loud') }).existing(),
    },
    after: `create view legacy as select upper(topic) loud from posts where id = 1;
      insert into posts (topic) values ('a'), ('a'), ('a'), ('b'), ('a'); refresh materialized view news`,
  })
  expect(await api.ok('{ totals(where: {n: {gt: 1}}) { topic n } newsList { id } legacies { shout } }')).toEqual({
    totals: [{ topic: 'a', n: 4 }],
    newsList: [{ id: 4 }],
    legacies: [{ shout: 'A' }],
  })
  expect((await allPages(api, 'topics', 'topic', '{topic: DESC}')).map(({ topic }) => topic).join('')).toBe('baaaa')
  expect(Object.keys(api.schema.getMutationType().getFields()).filter((name) => !name.includes('Post'))).toEqual([])
})

test('a partitioned table acts as one, also in errors and reports', async () => {
  const meters = pgTable('meters', { id: id() })
  const readings = pgTable('readings', { id: serial(), year: integer().notNull(), meterId: to(meters) }, (t) => [
    primaryKey({ columns: [t.id, t.year] }),
  ])
  const api = await apiForTest({
    schema: { meters, readings },
    ddl: `create table meters (id serial primary key);
      create table readings (id serial, year int, "meterId" int references meters on delete cascade, primary key (id, year))
        partition by list (year);
      create table r25 partition of readings for values in (2025); create table r26 partition of readings for values in (2026)`,
  })
  await api.ok(
    'mutation { createMeter(data: {readings: {create: [{year: 2026}, {year: 2025}, {year: 2026}]}}) { record { id } } }',
  )
  expect((await allPages(api, 'readings', 'year')).map(({ year }) => year)).toEqual([2026, 2025, 2026])
  expect(await api.refused('mutation { createReading(data: {id: 1, year: 2026}) { record { id } } }')).toMatchObject({
    code: 'UNIQUE_VIOLATION',
    table: 'readings',
    fields: ['id', 'year'],
  })
  const { impact } = (await api.ok(`mutation { deleteMeter(where: {id: 1}) { ${IMPACT} } }`)).deleteMeter
  expect(counts(impact)).toEqual({ 'meters DELETED': 1, 'readings CASCADED': 3 })
  expect(await api.rows('select from readings')).toEqual([])
})

test('a partial or computed unique index is no key to look a row up by, but its violation is explained', async () => {
  const accounts = pgTable(
    'accounts',
    { id: id(), email: text(), nick: text(), code: text(), closedAt: timestamp() },
    (t) => [
      uniqueIndex('open_email').on(t.email).where(sql`${t.closedAt} is null`),
      uniqueIndex('lower_nick').on(sql`lower(${t.nick})`),
      uniqueIndex('whole_code').on(t.code),
    ],
  )
  const api = await apiForTest({ schema: { accounts }, after: `insert into accounts (email) values ('a')` })
  expect(Object.keys(api.schema.getType('AccountWhereUniqueInput').getFields())).toEqual(['id', 'code'])
  expect(await api.refused('mutation { createAccount(data: {email: "a"}) { record { id } } }')).toMatchObject({
    code: 'UNIQUE_VIOLATION',
    constraint: 'open_email',
    inputPath: ['data', 'email'],
  })
})

test('identity and generated columns are read-only; $defaultFn and $onUpdate run for each row', async () => {
  let serialNumber = 0
  const orders = pgTable('orders', { id: integer().primaryKey().generatedAlwaysAsIdentity({ startWith: 100 }) })
  const items = pgTable('items', {
    id: text()
      .primaryKey()
      .$defaultFn(() => `item-${++serialNumber}`),
    orderId: to(orders),
    price: integer().notNull(),
    doubled: integer().generatedAlwaysAs(sql`price * 2`),
    touched: timestamp().$onUpdate(() => new Date('2026-01-02T03:04:05.678Z')),
    edits: integer()
      .default(0)
      .$onUpdate(() => sql`edits + 1`),
  })
  const api = await apiForTest({ schema: { orders, items } })
  expect(api.schema.getType('OrderCreateInput').getFields().id).toBeUndefined()
  expect(api.schema.getType('ItemUpdateInput').getFields().doubled).toBeUndefined()
  await api.ok(
    'mutation { createOrder(data: {items: {create: [{price: 1}, {price: 2, touched: null}]}}) { record { id } } }',
  )
  expect((await api.dump()).items).toEqual(['(item-1,100,1,2,"2026-01-02 03:04:05.678",0)', '(item-2,100,2,4,,0)'])
  const update = 'mutation { updateItem(where: {id: "item-2"}, data: {price: 5}) { record { doubled touched edits } } }'
  expect((await api.ok(update)).updateItem.record).toEqual({
    doubled: 10,
    touched: '2026-01-02T03:04:05.678000Z',
    edits: 1,
  })
})

test('a customType encrypts in batches, keys, filters and arrays, and plain text never reaches a table', async () => {
  const seal = (value) => Buffer.from(value).reverse().toString('hex')
  const unseal = (value) => Buffer.from(value, 'hex').reverse().toString()
  const secret = customType({ dataType: () => 'text', toDriver: seal, fromDriver: unseal })
  const blob = customType({
    dataType: () => 'bytea',
    toDriver: (value) => Buffer.from(seal(value), 'hex'),
    fromDriver: (bytes) => unseal(bytes.toString('hex')),
  })
  const vaults = pgTable('vaults', { name: secret().primaryKey() })
  const keys = pgTable('keys', {
    id: id(),
    vaultName: secret().references(() => vaults.name),
    value: blob(),
    old: secret().array(),
  })
  const api = await apiForTest({ schema: { vaults, keys } })
  await api.ok(`mutation {
    createVault(data: {name: "plain0", keys: {create: [{value: "plain1", old: ["plain2", null]}, {value: "plain3"}]}}) { record { name } }
    updateVault(where: {name: "plain0"}, data: {keys: {update: [{where: {id: 2}, data: {value: "plain4"}}]}}) { record { name } } }`)
  expect(await api.rows(`select "vaultName", encode(value, 'hex'), old[1] from keys order by id`)).toEqual([
    [seal('plain0'), seal('plain1'), seal('plain2')],
    [seal('plain0'), seal('plain4'), null],
  ])
  expect((await api.ok('{ keys(where: {value: {in: ["plain1"]}}) { value old vault { name } } }')).keys).toEqual([
    { value: 'plain1', old: ['plain2', null], vault: { name: 'plain0' } },
  ])
  expect((await api.send('{ vaults(where: {name: {contains: "pl"}}) { name } }')).errors[0].message).toContain(
    '"contains" is not defined',
  )
})

test('120 tables with a cascade cycle across four and chains eight deep are written, read and deleted', async () => {
  const schema = {}
  const name = (i) => `node${i}Rows`
  const link = (i) => integer().references(() => schema[name(i)].id, { onDelete: 'cascade' })
  for (const i of range(120)) {
    const columns = { id: id(), ...(i % 8 ? { upId: link(i - 1) } : {}), ...(i >= 8 ? { sideId: link(i - 8) } : {}) }
    schema[name(i)] = pgTable(`n${i}`, { ...columns, ...(i === 0 ? { loopId: link(3) } : {}) })
  }
  const api = await apiForTest({ schema })
  expect(validateSchema(api.schema)).toEqual([])
  const data = range(7).reduceRight((inner, i) => ({ [`${name(i + 1)}ByUp`]: { create: [inner, inner] } }), {})
  const selection = range(7).reduceRight((inner, i) => `${name(i + 1)}ByUp { ${inner} }`, 'id')
  const create = `mutation($data: Node0RowCreateInput!) { createNode0Row(data: $data) { record { ${selection} } } }`
  expect(JSON.stringify(await api.ok(create, { data })).match(/"id"/g)).toHaveLength(128)
  await api.sql`update n0 set "loopId" = 1`

  const { impact } = (await api.ok(`mutation { deleteNode2Row(where: {id: 1}) { ${IMPACT} } }`)).deleteNode2Row
  expect(counts(impact)).toEqual({
    ...Object.fromEntries(range(8, (i) => [`n${i} CASCADED`, 2 ** i])),
    'n2 DELETED': 1,
    'n2 CASCADED': 3,
  })
  expect(Object.values(await api.dump()).flat()).toEqual([])
})
