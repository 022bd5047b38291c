import { describe, expect, test } from 'vitest'
import { counts } from '../support/api.ts'
import { apiFor, COUNTS, expectBlocked, ids, PATHS, preview, refuse, removeExactly } from './support.ts'

const PARENTS = 'create table parents (id int primary key); insert into parents values (1), (2)'
const ONE = 'Parent(where: {id: 1})'
const DEFERRED = 'deferrable initially deferred'

/** Whether Postgres itself lets the delete commit. It is rolled back either way. */
async function postgresAllows(api, statement = 'delete from parents where id = 1') {
  const attempt = api.sql.begin(async (sql) => {
    await sql.unsafe(`${statement}; set constraints all immediate`)
    throw new Error('allowed')
  })
  return (await attempt.catch(({ message }) => message)) === 'allowed'
}

test('every key that blocks is named, at any depth, with its rows', async () => {
  const api = await apiFor(`${PARENTS};
    create table items (id int primary key, parent_id int references parents on delete cascade);
    create table orders (id int primary key, item_id int references items on delete restrict);
    create table bills (id int primary key, parent_id int references parents);
    insert into items values (1, 1), (2, 2); insert into orders values (3, 1), (2, 1), (1, 2); insert into bills values (1, 1)`)
  expect(await expectBlocked(api, ONE)).toEqual([
    { table: 'bills', constraint: 'bills_parent_id_fkey', count: 1, keys: [{ id: 1 }] },
    { table: 'orders', constraint: 'orders_item_id_fkey', count: 2, keys: [{ id: 2 }, { id: 3 }] },
  ])
  expect((await refuse(api, ONE)).message).toBe(
    'where: the delete is blocked by 1 row of "bills" (constraint "bills_parent_id_fkey") and 2 rows of "orders" (constraint "orders_item_id_fkey")',
  )
  const { it } = await api.ok(`{ it: previewDelete${ONE} { blockers { keys(limit: 1) } ${COUNTS} } }`)
  expect(it.blockers).toEqual([{ keys: [{ id: 1 }] }, { keys: [{ id: 2 }] }])
  expect(counts(it.impact)).toEqual({ 'parents DELETED': 1, 'items CASCADED': 1 })
})

describe.each(['restrict', 'no action', `restrict ${DEFERRED}`, `no action ${DEFERRED}`])(
  'under ON DELETE %s, a blocking row that the same delete removes',
  (rule) => {
    const waits = rule === `no action ${DEFERRED}`
    const guard = `alter table items add constraint guard foreign key (keeper_id) references parents on delete ${rule}`
    const owner = 'alter table items add foreign key (parent_id) references parents on delete cascade'
    const items = (...keys: string[]) => `${PARENTS};
      create table boxes (id int primary key, parent_id int references parents on delete cascade);
      create table items (id int primary key, parent_id int, keeper_id int, box_id int references boxes on delete cascade);
      insert into boxes values (1, 1); ${keys.join(';')}`

    test.each([
      ['passes if its cascade comes first', items(owner, guard, 'insert into items values (1, 1, 1, null)'), true],
      [
        'hangs on deferral if its cascade comes second',
        items(guard, owner, 'insert into items values (1, 1, 1, null)'),
        waits,
      ],
      [
        'hangs on deferral if it goes a level further down',
        items(owner, guard, 'insert into items values (1, null, 1, 1)'),
        waits,
      ],
    ])('%s', async (_, ddl, allowed) => {
      const api = await apiFor(ddl)
      expect(await postgresAllows(api)).toBe(allowed)
      if (allowed) expect(counts(await removeExactly(api, ONE))['items CASCADED']).toBe(1)
      else
        expect(await expectBlocked(api, ONE)).toEqual([
          { table: 'items', constraint: 'guard', count: 1, keys: [{ id: 1 }] },
        ])
    })
  },
)

test('rows that block each other can be deleted together', async () => {
  const api = await apiFor(`create table nodes (id int primary key, parent_id int references nodes on delete restrict);
    insert into nodes values (1, 2), (2, 1), (3, null)`)
  expect(await expectBlocked(api, 'Node(where: {id: 1})')).toMatchObject([{ keys: [{ id: 2 }] }])
  expect(counts(await removeExactly(api, 'Nodes(where: {id: {lt: 3}})'))).toEqual({ 'nodes DELETED': 2 })
})

test('where the order in which Postgres meets the roots decides, the preview says that it is not exact', async () => {
  const api = await apiFor(`${PARENTS};
    create table items (id int primary key, parent_id int references parents on delete cascade, keeper_id int references parents);
    insert into items values (1, 2, 1)`)
  const inOrder = (first, second) =>
    `with a as (delete from parents where id = ${first} returning 1), b as (delete from parents where id = ${second} returning 1)
     select (select count(*) from a), (select count(*) from b)`
  expect([await postgresAllows(api, inOrder(1, 2)), await postgresAllows(api, inOrder(2, 1))]).toEqual([false, true])
  expect((await preview(api, 'Parents(all: true)')).impact.exact).toBe(false)
})

test('a row that is changed twice has its other keys checked early, and the preview does not promise otherwise', async () => {
  const api = await apiFor(`${PARENTS}; create table boxes (id int primary key, parent_id int);
    create table notes (id int primary key, a_id int references parents on delete set null,
      b_id int references parents on delete set null, box_id int references boxes on delete set null);
    alter table boxes add foreign key (parent_id) references parents on delete cascade;
    insert into boxes values (1, 1); insert into notes values (1, 1, 1, 1)`)
  expect(await postgresAllows(api)).toBe(false)
  expect(await preview(api, ONE)).toMatchObject({ allowed: false, blockers: [{ constraint: 'notes_box_id_fkey' }] })
  expect(await refuse(api, ONE)).toMatchObject({ code: 'DELETE_BLOCKED', constraint: 'notes_box_id_fkey' })
})

describe.each([
  ['a plain table', PARENTS],
  [
    'a partitioned table',
    `create table parents (id int primary key) partition by list (id);
    create table parents_all partition of parents default; insert into parents values (1), (2)`,
  ],
])('a deferred key to %s', (_, parents) => {
  const DDL = `${parents}; create table items (id int primary key, parent_id int constraint late references parents ${DEFERRED});
    insert into items values (1, 1)`

  test('blocks at the commit, and in a dry run', async () => {
    const api = await apiFor(DDL)
    const blockers = await expectBlocked(api, ONE)
    expect(blockers).toEqual([{ table: 'items', constraint: 'late', count: 1, keys: [{ id: 1 }] }])
    expect(await api.refused(`mutation @dryRun { delete${ONE} { __typename } }`)).toMatchObject({
      code: 'DELETE_BLOCKED',
      blockers,
    })
  })

  test.each(PATHS)('lets a later field move the rows that block (%s)', async (_, fields) => {
    const api = await apiFor(DDL)
    const { it } = await api.ok(
      `mutation { it: delete${ONE} { ${fields} } updateItem(where: {id: 1}, data: {parentId: 2}) { __typename } }`,
    )
    expect(counts(it.impact)).toEqual({ 'parents DELETED': 1 })
    expect([await ids(api, 'parents'), await api.rows('select * from items')]).toEqual([[2], [[1, 2]]])
  })
})
