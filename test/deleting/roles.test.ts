import { describe, expect, test } from 'vitest'
import { counts } from '../support/api.ts'
import {
  apiFor,
  COUNTS,
  FULL,
  ids,
  keysOf,
  otherTransaction,
  PATHS,
  PREVIEW,
  preview,
  refuse,
  remove,
  removeExactly,
  untilWaiting,
} from './support.ts'

const DDL = `create table parents (id int primary key);
  create table items (id int primary key, parent_id int references parents on delete cascade, shown int);
  create table parts (id int primary key, item_id int references items on delete cascade);
  insert into parents values (1), (2); insert into items values (1, 1, 1), (2, 1, 0), (3, 1, 0), (4, 2, 1);
  insert into parts values (1, 1), (2, 2), (3, 4)`
const ONE = 'Parent(where: {id: 1})'
const TWO = 'Parent(where: {id: 2})'
const ALL_OF_ONE = { 'parents DELETED': 1, 'items CASCADED': 3, 'parts CASCADED': 2 }
const EVERYTHING = 'grant all on all tables in schema public to $role'
const secure = (table: string, ...policies: string[]) =>
  [
    `alter table ${table} enable row level security`,
    ...policies.map((policy, i) => `create policy p${i} on ${table} ${policy}`),
  ].join(';')
const hiding = (ddl: string, table: string, config = {}) =>
  apiFor(`${ddl}; ${secure(table, 'using (shown = 1)')}`, { grants: EVERYTHING, ...config })

describe('where row-level security hides rows that the database cascades to', () => {
  test('the preview counts what it sees, and is not exact', async () => {
    const { impact } = await preview(await hiding(DDL, 'items'), ONE)
    expect(impact).toMatchObject({ deletedCount: 3, exact: false })
  })

  test('a deferred key to a hidden row blocks', async () => {
    const bills = `create table bills (item_id int references items deferrable initially deferred);
      insert into bills values (2); set constraints all immediate`
    const error = await refuse(await hiding(`${DDL}; ${bills}`, 'items'), ONE)
    expect(error).toMatchObject({ code: 'DELETE_BLOCKED', table: 'bills' })
  })

  test('counts alone are true and exact', async () => {
    const api = await hiding(DDL, 'items')
    const impact = await remove(api, ONE, COUNTS)
    expect([impact.exact, counts(impact)]).toEqual([true, ALL_OF_ONE])
    expect(await ids(api, 'items')).toEqual([4])
  })

  test('keys name no hidden row, counts are true, and the report is exact only if none was hidden', async () => {
    const api = await hiding(DDL, 'items')
    const impact = await remove(api, ONE)
    expect([impact.exact, counts(impact), keysOf(impact)['items CASCADED']]).toEqual([false, ALL_OF_ONE, [{ id: 1 }]])
    expect(await remove(api, TWO)).toMatchObject({ deletedCount: 3, exact: true })
    expect(await ids(api, 'items')).toEqual([])
  })

  test.each(PATHS)('maxAffected and expect hold against the hidden rows (%s)', async (_, fields) => {
    const api = await hiding(DDL, 'items')
    const { fingerprint } = (await preview(api, ONE)).impact
    expect(await refuse(api, 'Parent(where: {id: 1}, maxAffected: 5)', fields)).toMatchObject({
      code: 'IMPACT_EXCEEDED',
    })
    expect(await refuse(api, `Parent(where: {id: 1}, expect: "${fingerprint}")`, fields)).toMatchObject({
      code: 'IMPACT_CHANGED',
    })
    expect((await remove(api, 'Parent(where: {id: 1}, maxAffected: 6)', fields)).deletedCount).toBe(6)
  })

  test.each(PATHS)('hidden rows that either of two keys sets to NULL are counted (%s)', async (_, fields) => {
    const api = await hiding(
      `${DDL}; create table notes (id int primary key, a_id int references parents on delete set null,
        b_id int references parents on delete set null, shown int); insert into notes values (1, 2, 2, 1), (2, 2, 1, 0), (3, 1, 2, 0)`,
      'notes',
    )
    expect(await refuse(api, 'Parent(where: {id: 2}, maxAffected: 5)', fields)).toMatchObject({
      code: 'IMPACT_EXCEEDED',
    })
    const impact = await remove(api, 'Parent(where: {id: 2}, maxAffected: 6)', fields)
    expect([impact.exact, counts(impact)['notes SET_NULL']]).toEqual([false, 3])
    expect(await api.rows('select from notes where a_id is null or b_id is null')).toHaveLength(3)
  })

  test.each(['', 'deferrable initially deferred'])(
    'a hidden row that blocks is named by its table alone %s',
    async (timing) => {
      const api = await hiding(
        `${DDL}; create table bills (id int, parent_id int references parents ${timing}, shown int); insert into bills values (1, 1, 0); set constraints all immediate`,
        'bills',
      )
      expect(await preview(api, ONE)).toMatchObject({ allowed: true, impact: { exact: false } })
      expect(await refuse(api, ONE)).toMatchObject({
        code: 'DELETE_BLOCKED',
        blockers: [{ table: 'bills', count: 0, keys: [] }],
      })
    },
  )
})

test.each(PATHS)(
  'a row that a policy shows but does not let go is neither deleted nor reported (%s)',
  async (_, fields) => {
    const api = await apiFor(`${DDL}; ${secure('parents', 'for select using (true)', 'for delete using (id = 2)')}`, {
      grants: EVERYTHING,
    })
    expect(await refuse(api, ONE, fields)).toMatchObject({ code: 'FORBIDDEN' })
    const { it } = await api.ok(
      `mutation { it: deleteParents(all: true, maxAffected: 3) { count records { id } ${fields} } }`,
    )
    expect(it).toMatchObject({ count: 1, records: [{ id: 2 }], impact: { deletedCount: 3 } })
    if (fields === FULL) expect(keysOf(it.impact)['items CASCADED']).toEqual([{ id: 4 }])
    expect(await ids(api, 'parents')).toEqual([1])
  },
)

describe('a role that may not update, and so may not lock,', () => {
  const grants = 'grant select on parents, items, parts to $role; grant delete on parents to $role'

  test('gets exact reports, and its hooks run once', async () => {
    const seen: number[] = []
    const hooks = { beforeDelete: (rows) => seen.push(...rows.map(({ id }) => id)) }
    const api = await apiFor(DDL, { grants, tables: { parents: { hooks } } })
    expect(counts(await removeExactly(api, ONE))).toEqual(ALL_OF_ONE)
    // One dry run, and one delete.
    expect(seen).toEqual([1, 1])
  })

  test.each([
    ['swaps one child for another', 'update items set parent_id = 3 - parent_id where id in (3, 4)', [1, 2, 4]],
    ['moves a child away', 'update items set parent_id = 2 where id = 3', [1, 2]],
    ['deletes a child', 'delete from items where id = 3', [1, 2]],
    ['adds a child', 'insert into items values (5, 1)', [1, 2, 3, 5]],
  ])('reports just its own rows while another connection %s', async (_, change, removed) => {
    const api = await apiFor(DDL, { grants })
    const other = await otherTransaction(api, change)
    const removing = remove(api, ONE)
    await untilWaiting(api)
    await other.commit()
    const impact = await removing
    expect([impact.exact, keysOf(impact)['items CASCADED']]).toEqual([true, removed.map((id) => ({ id }))])
    expect(await api.rows('select distinct parent_id from items')).toEqual([[2]])
  })

  test('is told by a preview what it may not delete', async () => {
    const api = await apiFor(DDL, { grants })
    expect(await preview(api, 'Item(where: {id: 1})')).toMatchObject({ allowed: false, blockers: [] })
    for (const [, fields] of PATHS)
      expect(await refuse(api, 'Item(where: {id: 1})', fields)).toMatchObject({ code: 'FORBIDDEN' })
  })
})

describe('a role that may not read a table', () => {
  const grants = 'grant all on parents, parts to $role'

  test.each(PATHS)('gets true counts for it and for what lies beyond it (%s)', async (_, fields) => {
    const api = await apiFor(DDL, { grants })
    expect((await preview(api, ONE)).impact).toMatchObject({ deletedCount: 1, exact: false })
    const impact = await remove(api, ONE, fields)
    expect([impact.exact, counts(impact)]).toEqual([fields === COUNTS, ALL_OF_ONE])
    expect(await ids(api, 'parts')).toEqual([3])
  })

  test('gets them for a schema that it may not enter', async () => {
    const api = await apiFor(`${DDL}; create schema closed; alter table parts set schema closed`, {
      grants: EVERYTHING,
    })
    expect(counts(await remove(api, ONE))['closed.parts CASCADED']).toBe(2)
  })

  test('is refused where a rule of the config concerns that table', async () => {
    const api = await apiFor(DDL, { grants, tables: { parents: { relations: { items: { onDelete: 'setNull' } } } } })
    expect(await refuse(api, ONE)).toMatchObject({
      code: 'FORBIDDEN',
      message: expect.stringContaining('may not read "items"'),
    })
  })
})

describe('privileges that change while the server runs', () => {
  test.each([
    ['revoke select on items from $role', { allowed: true, impact: { deletedCount: 1, exact: false } }],
    ['revoke delete on parents from $role', { allowed: false, impact: { deletedCount: 6, exact: true } }],
  ])('count in the very next preview (%s)', async (change, expected) => {
    const api = await apiFor(DDL, { grants: EVERYTHING })
    expect(await preview(api, ONE)).toMatchObject({ allowed: true, impact: { deletedCount: 6, exact: true } })
    await api.sql.unsafe(change.replace('$role', api.database.name))
    const { a, b } = await api.ok(`{ a: previewDelete${ONE} { ${PREVIEW} } b: previewDelete${ONE} { ${PREVIEW} } }`)
    expect([a, b]).toMatchObject([expected, expected])
  })

  test('count in the very next delete', async () => {
    const api = await apiFor(DDL, { grants: EVERYTHING })
    await remove(api, TWO)
    await api.sql.unsafe(`revoke update on items from ${api.database.name}`)
    const impact = await remove(api, ONE)
    expect([impact.exact, counts(impact), await ids(api, 'items')]).toEqual([true, ALL_OF_ONE, []])
  })
})

test("a report does not name a partition's row that the policy of its table hides", async () => {
  const api = await hiding(
    `create table parents (id int primary key);
    create table items (id int primary key, parent_id int, shown int) partition by range (id);
    create table low partition of items default;
    alter table low add foreign key (parent_id) references parents on delete cascade;
    insert into parents values (1); insert into items values (1, 1, 1), (2, 1, 0)`,
    'items',
  )
  expect(keysOf((await preview(api, ONE)).impact)['items CASCADED']).toEqual([{ id: 1 }])
})

describe('a parent that has lost its last visible child', () => {
  const CONFIG = { tables: { items: { relations: { parent: { orphans: 'delete' } } } } }

  test('is not deleted as an orphan while a policy hides another', async () => {
    const api = await hiding(DDL, 'items', CONFIG)
    expect(await refuse(api, 'Item(where: {id: 1})', '__typename')).toMatchObject({ code: 'FORBIDDEN', table: 'items' })
    const move = 'mutation { updateItem(where: {id: 1}, data: {parentId: 2}) { __typename } }'
    expect(await api.refused(move)).toMatchObject({ code: 'FORBIDDEN', table: 'items' })
  })

  test('is deleted where none is hidden', async () => {
    const api = await hiding(DDL, 'items', CONFIG)
    expect(keysOf(await remove(api, 'Item(where: {id: 4})'))['parents ORPHANED']).toEqual([{ id: 2 }])
    expect(await ids(api, 'parents')).toEqual([1])
  })
})
