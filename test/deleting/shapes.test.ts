import { bigint, pgTable, primaryKey, text, timestamp, uuid } from 'drizzle-orm/pg-core'
import { describe, expect, test } from 'vitest'
import { counts, startApi } from '../support/api.ts'
import {
  apiFor,
  COUNTS,
  expectBlocked,
  ids,
  keysOf,
  otherTransaction,
  PATHS,
  preview,
  refuse,
  remove,
  removeExactly,
  untilWaiting,
} from './support.ts'

const PARENTS = 'create table parents (id int primary key); insert into parents values (1), (2)'
const ONE = 'Parent(where: {id: 1})'

describe('a row that several paths reach', () => {
  test('counts once at the foot of a diamond, and names both ways', async () => {
    const api = await apiFor(`${PARENTS};
      create table lefts (id int primary key, parent_id int references parents on delete cascade);
      create table rights (id int primary key, parent_id int references parents on delete cascade);
      create table tips (id int primary key, left_id int references lefts on delete cascade, right_id int references rights on delete cascade);
      insert into lefts values (1, 1), (2, 2); insert into rights values (1, 1), (2, 2);
      insert into tips values (1, 1, 1), (2, 1, 2), (3, 2, 1), (4, 2, 2)`)
    const { effects } = await removeExactly(api, ONE)
    expect(effects.at(-1)).toMatchObject({ table: 'tips', count: 3, via: ['tips_left_id_fkey', 'tips_right_id_fkey'] })
    expect(await ids(api, 'tips')).toEqual([4])
  })

  test('is deleted rather than set to NULL, and is set to NULL once by two keys', async () => {
    const api = await apiFor(`${PARENTS};
      create table notes (id int primary key, author_id int references parents on delete set null,
        editor_id int references parents on delete set null, owner_id int references parents on delete cascade);
      insert into notes values (1, 1, null, 1), (2, 1, 1, 2), (3, 2, 1, 2), (4, 2, 2, 2)`)
    expect(keysOf(await removeExactly(api, ONE))).toMatchObject({
      'notes CASCADED': [{ id: 1 }],
      'notes SET_NULL': [{ id: 2 }, { id: 3 }],
    })
    expect(await api.rows('select id, author_id, editor_id from notes order by id')).toEqual([
      [2, null, null],
      [3, 2, null],
      [4, 2, 2],
    ])
  })
})

describe('P10: rows of one table that refer to each other', () => {
  const NODES = `create table nodes (id int primary key, parent_id int references nodes on delete cascade,
    partner_id int references nodes on delete set null); create index on nodes (parent_id); create index on nodes (partner_id)`

  test('a tree is created in one mutation and deleted in one, and a partner outside it is kept', async () => {
    const api = await apiFor(NODES)
    await api.ok(`mutation { createNode(data: {id: 1, nodesByParent: {create: [
      {id: 2, nodesByParent: {create: [{id: 4, partner: {connectRef: "three"}}]}}, {_ref: "three", id: 3, partnerId: 4}]}}) { record { id } } }`)
    expect(keysOf(await removeExactly(api, 'Node(where: {id: 2})'))).toEqual({
      'nodes DELETED': [{ id: 2 }],
      'nodes CASCADED': [{ id: 4 }],
      'nodes SET_NULL': [{ id: 3 }],
    })
    expect(await api.rows('select * from nodes order by id')).toEqual([
      [1, null, null],
      [3, 1, null],
    ])
  })

  test('a chain 10,000 deep is created, reported and deleted', async () => {
    const api = await apiFor(NODES)
    const data = Array.from({ length: 10_001 }, (_, id) => ({ id, parentId: id === 0 ? null : id - 1 }))
    await api.ok('mutation ($data: [NodeCreateInput!]!) { createNodes(data: $data) { count } }', { data })
    expect(counts(await removeExactly(api, 'Node(where: {id: 1})'))).toEqual({
      'nodes DELETED': 1,
      'nodes CASCADED': 9999,
    })
    expect(await ids(api, 'nodes')).toEqual([0])
  })

  test('a ring ends, and so does a row that is its own parent', async () => {
    const api = await apiFor(NODES)
    await api.ok(`mutation { createNodes(data: [{id: 1, parentId: 3}, {id: 2, parentId: 1}, {id: 3, parentId: 2},
      {id: 4, parentId: 4}, {id: 5}]) { count } }`)
    expect(counts(await removeExactly(api, 'Node(where: {id: 2})'))).toEqual({
      'nodes DELETED': 1,
      'nodes CASCADED': 2,
    })
    expect(counts(await removeExactly(api, 'Node(where: {id: 4})'))).toEqual({ 'nodes DELETED': 1 })
    expect(await ids(api, 'nodes')).toEqual([5])
  })
})

test('a cycle across tables is followed round more than once', async () => {
  const api = await apiFor(`create table hens (id int primary key, egg_id int);
    create table eggs (id int primary key, hen_id int references hens on delete cascade);
    insert into hens values (1, 2), (2, 1), (3, null); insert into eggs values (1, 1), (2, 2), (3, 3);
    alter table hens add foreign key (egg_id) references eggs on delete cascade`)
  expect(counts(await removeExactly(api, 'Hen(where: {id: 1})'))).toEqual({
    'hens DELETED': 1,
    'hens CASCADED': 1,
    'eggs CASCADED': 2,
  })
  expect([await ids(api, 'hens'), await ids(api, 'eggs')]).toEqual([[3], [3]])
})

describe('a composite key', () => {
  const posts = (rule: string, rows = '') => `
    create table users (org int, id int, primary key (org, id));
    create table posts (org int, id int primary key, user_id int default 0, constraint author foreign key (org, user_id) references users ${rule});
    insert into users values (1, 0), (1, 1), (2, 1); insert into posts values (1, 1, 1), (2, 2, 1); ${rows}`
  const FIRST = 'User(where: {org: 1, id: 1})'
  const left = (api) => api.rows('select * from posts order by id')

  test('cascades only where all its columns match, and never where one is NULL', async () => {
    const api = await apiFor(posts('on delete cascade', 'insert into posts values (null, 3, 1)'))
    expect(keysOf(await removeExactly(api, FIRST))).toEqual({
      'users DELETED': [{ org: 1, id: 1 }],
      'posts CASCADED': [{ id: 1 }],
    })
    expect(await ids(api, 'posts')).toEqual([2, 3])
  })

  test('sets only the listed columns to NULL', async () => {
    const api = await apiFor(posts('on delete set null (user_id)'))
    expect(counts(await removeExactly(api, FIRST))).toEqual({ 'users DELETED': 1, 'posts SET_NULL': 1 })
    expect(await left(api)).toEqual([
      [1, 1, null],
      [2, 2, 1],
    ])
  })

  test('blocks where MATCH FULL forbids a key that is partly NULL', async () => {
    const api = await apiFor(posts('match full on delete set null (user_id)'))
    expect(await expectBlocked(api, FIRST)).toEqual([
      { table: 'posts', constraint: 'author', count: 1, keys: [{ id: 1 }] },
    ])
  })

  test('sets only the listed columns to their default, and blocks for just the rows whose default is missing', async () => {
    const api = await apiFor(posts('on delete set default (user_id)'))
    expect(await expectBlocked(api, 'Users(where: {id: {eq: 1}})')).toMatchObject([{ count: 1, keys: [{ id: 2 }] }])
    expect(counts(await removeExactly(api, FIRST))).toEqual({ 'users DELETED': 1, 'posts SET_DEFAULT': 1 })
    expect(await left(api)).toEqual([
      [1, 1, 0],
      [2, 2, 1],
    ])
  })

  test('that nulls a column of another key makes the report inexact, with true counts', async () => {
    const api = await apiFor(
      posts(
        'on delete set null',
        `alter table posts add unique (org, id);
      create table likes (org int, post_id int, foreign key (org, post_id) references posts (org, id) on update cascade);
      insert into likes values (1, 1)`,
      ),
    )
    expect((await preview(api, FIRST)).impact.exact).toBe(false)
    const impact = await remove(api, FIRST, COUNTS)
    expect([impact.exact, counts(impact)]).toEqual([false, { 'users DELETED': 1, 'posts SET_NULL': 1 }])
    expect(await api.rows('select * from likes')).toEqual([[null, 1]])
  })
})

describe('SET DEFAULT and SET NULL', () => {
  const items = (column: string, rest = '') =>
    `${PARENTS}; create table items (id int primary key, parent_id ${column}); insert into items values (1, 1), (2, 2); ${rest}`

  test('moves rows to the default parent, which itself cannot be deleted', async () => {
    const api = await apiFor(items('int not null default 2 references parents on delete set default'))
    expect(await expectBlocked(api, 'Parents(all: true)')).toMatchObject([{ table: 'items', count: 2 }])
    expect(keysOf(await removeExactly(api, ONE))['items SET_DEFAULT']).toEqual([{ id: 1 }])
    expect(await expectBlocked(api, 'Parent(where: {id: 2})')).toMatchObject([{ table: 'items', count: 2 }])
    expect(await api.rows('select distinct parent_id from items')).toEqual([[2]])
  })

  test('a default that only running it would tell leaves the preview inexact, and the report exact', async () => {
    const api = await apiFor(items('int default abs(-2) references parents on delete set default'))
    expect((await preview(api, ONE)).impact.exact).toBe(false)
    expect(await remove(api, ONE)).toMatchObject({ exact: true, effects: [{}, { action: 'SET_DEFAULT', count: 1 }] })
    expect(await api.rows('select distinct parent_id from items')).toEqual([[2]])
  })

  test('SET NULL on a required column blocks, also if it became required while the server ran', async () => {
    const api = await apiFor(items('int references parents on delete set null'))
    expect((await preview(api, ONE)).allowed).toBe(true)
    await api.sql`alter table items alter parent_id set not null`
    expect(await expectBlocked(api, ONE)).toMatchObject([{ table: 'items', keys: [{ id: 1 }] }])
  })

  test.each([
    ['a CHECK', 'alter table items add check (parent_id is not null)', 'CHECK_VIOLATION'],
    [
      'a domain',
      'create domain ref as int check (value is not null); alter table items alter parent_id type ref',
      'CHECK_VIOLATION',
    ],
    ['an index on an expression', 'create unique index on items (coalesce(parent_id, 2))', 'UNIQUE_VIOLATION'],
    [
      'a partial index',
      'insert into items values (3, null); create unique index on items ((true)) where parent_id is null',
      'UNIQUE_VIOLATION',
    ],
    [
      'a generated column',
      'alter table items add twin int not null generated always as (parent_id) stored',
      'NOT_NULL_VIOLATION',
    ],
  ])('where %s may refuse the NULL, the preview says that it is not exact', async (_, change, code) => {
    const api = await apiFor(items('int references parents on delete set null'))
    expect((await preview(api, ONE)).impact.exact).toBe(true)
    await api.sql.unsafe(change)
    expect((await preview(api, ONE)).impact.exact).toBe(false)
    expect(await refuse(api, ONE)).toMatchObject({ code })
  })
})

describe('partitioned tables', () => {
  test('are reported under their own name, as parents and as children', async () => {
    const api = await apiFor(`create table parents (id int primary key) partition by hash (id);
      create table parents_a partition of parents for values with (modulus 2, remainder 0);
      create table parents_b partition of parents for values with (modulus 2, remainder 1);
      create table events (id int primary key, parent_id int references parents on delete cascade) partition by range (id);
      create table events_old partition of events for values from (0) to (3);
      create table events_new partition of events default partition by list (id);
      create table events_newest partition of events_new default;
      insert into parents values (1), (2), (3); insert into events values (1, 1), (2, 2), (3, 3), (4, 1)`)
    expect(keysOf(await removeExactly(api, 'Parents(where: {id: {ne: 2}})'))).toEqual({
      'parents DELETED': [{ id: 1 }, { id: 3 }],
      'events CASCADED': [{ id: 1 }, { id: 3 }, { id: 4 }],
    })
    expect(await ids(api, 'events')).toEqual([2])
  })

  test('follow a key that only one partition has', async () => {
    const api =
      await apiFor(`${PARENTS}; create table events (id int primary key, parent_id int) partition by list (id);
      create table events_one partition of events for values in (1); create table events_rest partition of events default;
      alter table events_one add foreign key (parent_id) references parents on delete cascade;
      insert into events values (1, 1), (2, 1)`)
    expect(keysOf(await removeExactly(api, ONE))['events CASCADED']).toEqual([{ id: 1 }])
    expect(await ids(api, 'events')).toEqual([2])
  })

  test.each(PATHS)('do not count a row as deleted that SET NULL moves to another partition (%s)', async (_, fields) => {
    const api = await apiFor(`${PARENTS};
      create table events (id int, parent_id int references parents on delete set null) partition by list (parent_id);
      create table events_one partition of events for values in (1); create table events_rest partition of events default;
      insert into events values (1, 1), (2, 1), (3, 2)`)
    const impact = await remove(api, ONE, fields)
    expect([impact.exact, counts(impact)]).toEqual([true, { 'parents DELETED': 1, 'events SET_NULL': 2 }])
    expect(await ids(api, 'events_rest')).toEqual([1, 2, 3])
  })
})

test('rows with no primary key are given whole, and equal ones count each', async () => {
  const api =
    await apiFor(`${PARENTS}; create table logs (parent_id int references parents on delete cascade, line text);
    insert into logs values (1, 'same'), (1, 'same'), (2, 'twin'), (2, 'twin'), (2, 'kept')`)
  const same = { parentId: 1, line: 'same' }
  expect(keysOf(await removeExactly(api, ONE))['logs CASCADED']).toEqual([same, same])
  expect(counts(await removeExactly(api, 'Logs(where: {line: {eq: "twin"}})'))).toEqual({ 'logs DELETED': 2 })
  expect(await api.rows('select line from logs')).toEqual([['kept']])
})

test('tables in other schemas carry their schema, and those left out give only their name and count', async () => {
  const api = await apiFor(
    `${PARENTS}; create schema audit;
    create table audit.secrets (id int primary key, parent_id int references parents on delete cascade, body json);
    create table drafts (id int primary key, secret_id int references audit.secrets on delete cascade);
    create table audit.marks (id int primary key, draft_id int references drafts on delete set null);
    create table "odd.""name" (parent_id int references parents, place point);
    insert into audit.secrets values (1, 1, '{}'); insert into drafts values (1, 1), (2, 1); insert into audit.marks values (7, 2);
    insert into "odd.""name" values (2, '(0,0)')`,
    { omit: ['secrets', 'odd."name'], tables: { drafts: false } },
  )
  expect(await expectBlocked(api, 'Parent(where: {id: 2})')).toMatchObject([{ table: 'odd."name', count: 1, keys: [] }])
  const shown = await remove(api, ONE, 'impact { effects { records { __typename } } }', '@dryRun')
  expect(shown.effects.flatMap(({ records }) => records)).toEqual([{ __typename: 'Parent' }, { __typename: 'Mark' }])
  expect((await removeExactly(api, ONE)).effects.slice(1)).toMatchObject([
    { table: 'audit.secrets', action: 'CASCADED', count: 1, keys: [] },
    { table: 'drafts', action: 'CASCADED', count: 2, keys: [] },
    { table: 'audit.marks', action: 'SET_NULL', count: 1, keys: [{ id: 7 }] },
  ])
})

describe('a foreign key', () => {
  const ITEMS = `${PARENTS}; create table items (id int primary key, parent_id int); insert into items values (1, 1), (2, 2)`
  const ADD_KEY = 'alter table items add constraint late foreign key (parent_id) references parents on delete cascade'

  test('that is added, switched off or dropped while the server runs is noticed', async () => {
    const api = await apiFor(ITEMS)
    const foreseen = async () => counts((await preview(api, 'Parent(where: {id: 2})')).impact)
    expect(await foreseen()).toEqual({ 'parents DELETED': 1 })
    await api.sql.unsafe(ADD_KEY)
    expect(counts(await remove(api, ONE, COUNTS))).toEqual({ 'parents DELETED': 1, 'items CASCADED': 1 })
    await api.sql`alter table parents disable trigger all`
    expect(await foreseen()).toEqual({ 'parents DELETED': 1 })
    await api.sql`alter table parents enable trigger all`
    expect(await foreseen()).toEqual({ 'parents DELETED': 1, 'items CASCADED': 1 })
    await api.sql`alter table items drop constraint late`
    expect(counts(await removeExactly(api, 'Parent(where: {id: 2})'))).toEqual({ 'parents DELETED': 1 })
    expect(await ids(api, 'items')).toEqual([2])
  })

  test('whose table and column are renamed while the server runs is still followed', async () => {
    const api = await apiFor(`${ITEMS}; ${ADD_KEY}`, { omit: ['items'] })
    await preview(api, ONE)
    await api.sql`alter table items rename parent_id to owner_id`
    expect(counts(await removeExactly(api, ONE))['items CASCADED']).toBe(1)
    await api.sql`alter table items rename to things`
    expect(counts(await remove(api, 'Parent(where: {id: 2})', COUNTS))['things CASCADED']).toBe(1)
    expect(await ids(api, 'things')).toEqual([])
  })

  test.each(PATHS)('that is added while the very first delete waits for it is noticed (%s)', async (_, fields) => {
    const api = await apiFor(ITEMS)
    const migration = await otherTransaction(api, ADD_KEY)
    const removing = remove(api, ONE, fields)
    await untilWaiting(api)
    await migration.commit()
    expect(counts(await removing)).toEqual({ 'parents DELETED': 1, 'items CASCADED': 1 })
    expect(await ids(api, 'items')).toEqual([2])
  })
})

test('a report is exact without the statistics collector', async () => {
  const api = await apiFor(
    `${PARENTS}; create table items (id int primary key, parent_id int references parents on delete cascade); insert into items values (1, 1)`,
    { clientOptions: { connection: { track_counts: 'off' } } },
  )
  expect(counts(await removeExactly(api, ONE))).toEqual({ 'parents DELETED': 1, 'items CASCADED': 1 })
})

test('keys of any type keep every digit, in previews, reports and blockers', async ({ onTestFinished }) => {
  const accounts = pgTable('accounts', { id: bigint('id', { mode: 'bigint' }).primaryKey() })
  const accountId = (onDelete) => bigint('account_id', { mode: 'bigint' }).references(() => accounts.id, { onDelete })
  const readings = pgTable(
    'readings',
    { accountId: accountId('cascade'), at: timestamp('at', { withTimezone: true }), code: text('code') },
    ({ at, code }) => [primaryKey({ columns: [at, code] })],
  )
  const holds = pgTable('holds', { id: uuid('id').primaryKey(), accountId: accountId('restrict') })
  const hold = '0b0e7a52-5c1e-4f4e-9a3e-0c6f3f1d2a10'
  const api = await startApi({
    schema: { accounts, readings, holds },
    after: `insert into accounts values (9007199254740992), (9007199254740993); insert into holds values ('${hold}', 9007199254740992);
      insert into readings values (9007199254740993, '2026-03-04 10:00:00.123456Z', 'a,"{b}"')`,
  })
  onTestFinished(api.close)
  expect(await expectBlocked(api, 'Account(where: {id: "9007199254740992"})')).toMatchObject([{ keys: [{ id: hold }] }])
  expect(keysOf(await removeExactly(api, 'Account(where: {id: "9007199254740993"})'))).toEqual({
    'accounts DELETED': [{ id: '9007199254740993' }],
    'readings CASCADED': [{ at: '2026-03-04T10:00:00.123456Z', code: 'a,"{b}"' }],
  })
})

test('a table with heirs gives an inexact preview, and true counts', async () => {
  const api =
    await apiFor(`${PARENTS}; create table heirs (primary key (id)) inherits (parents); insert into heirs values (3);
    create table items (id int primary key, heir_id int references heirs on delete cascade); insert into items values (1, 3)`)
  expect((await preview(api, 'Parents(all: true)')).impact.exact).toBe(false)
  expect(counts(await remove(api, 'Parents(all: true)', COUNTS))).toEqual({ 'parents DELETED': 3, 'items CASCADED': 1 })
  expect(await ids(api, 'items')).toEqual([])
})
