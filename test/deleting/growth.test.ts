import { expect, test } from 'vitest'
import { counts, range } from '../support/api.ts'
import {
  apiFor,
  COUNTS,
  expectBlocked,
  FULL,
  ids,
  otherTransaction,
  remove,
  removeExactly,
  untilWaiting,
} from './support.ts'

const HUBS = 'create table hubs (id int primary key); insert into hubs values (1), (2)'
const HUB = 'Hub(where: {id: 1})'
const PREVIEW = `{ previewDelete${HUB} { ${COUNTS} } }`

/** Tables that the API leaves out: `define` writes the columns and rows of each. */
async function apiWith(count: number, define: (i: number) => [string, string?], more = '') {
  const tables = range(count, (i) => {
    const [columns, rows] = define(i)
    return `create table t${i} (id int primary key, ${columns}); ${rows ? `insert into t${i} values ${rows}` : ''}`
  })
  return apiFor([HUBS, ...tables, more].join(';'), { omit: range(count, (i) => `t${i}`) })
}

const below = (i: number) => `up int references ${i === 0 ? 'hubs' : `t${i - 1}`} on delete cascade`
const longest = (statements: string[]) => Math.max(...statements.map(({ length }) => length))

test('no statement grows with the number of tables', async () => {
  const sizes = []
  for (const count of [60, 180]) {
    const api = await apiWith(count, () => [below(0)], 'insert into t59 values (1, 1), (2, 2)')
    sizes.push(longest(await api.statements(() => api.ok(PREVIEW))))
    expect(counts(await remove(api, HUB))).toEqual({ 'hubs DELETED': 1, 't59 CASCADED': 1 })
    expect(await ids(api, 't59')).toEqual([2])
  }
  expect(sizes[1]).toBeLessThan(sizes[0] * 1.2)
})

test('a deep chain of tables is followed as far as it has rows, and no further', async () => {
  const api = await apiWith(130, (i) => [below(i), i < 50 ? '(1, 1), (2, 2)' : undefined])
  const sent = (await api.statements(() => api.ok(PREVIEW))).join()
  expect([sent.includes('"t49"'), sent.includes('"t129"')]).toEqual([true, false])
  expect((await removeExactly(api, HUB)).deletedCount).toBe(51)
})

test('a child that is committed while a later statement of the search waits for its parent is reported', async () => {
  const api = await apiWith(70, (i) => [below(i), '(1, 1)'])
  const other = await otherTransaction(api, 'insert into t66 values (2, 1); insert into t67 values (2, 2)')
  const deleting = remove(api, HUB)
  await untilWaiting(api)
  await other.commit()
  expect(await deleting).toMatchObject({ deletedCount: 73, exact: true })
  expect(await ids(api, 't67')).toEqual([])
})

test('the plan that is kept for a small search is not used once a table has outgrown its statistics', async () => {
  const api = await apiWith(2, (i) => [below(i), '(1, 1)'], 'alter table t1 set (autovacuum_enabled = false); analyze')
  const searches = async (deletedCount: number) => {
    const sent = await api.statements(async () =>
      expect((await api.ok(PREVIEW)).previewDeleteHub.impact.deletedCount).toBe(deletedCount),
    )
    return sent.filter((text) => text.startsWith('with recursive')).map((text) => text.includes('relpages'))
  }
  expect(await searches(3)).toEqual([true])
  await api.sql`insert into t1 select generate_series(2, 5000), 1`
  expect(await searches(5002)).toEqual([true, false])
  await api.sql`analyze t1`
  expect(await searches(5002)).toEqual([true])
})

test('a ring of many tables is followed round and round', async () => {
  const ring = `alter table hubs add up int references t44 on delete cascade; insert into hubs values (3);
    update hubs set up = 3 - id where id < 3`
  const api = await apiWith(45, (i) => [below(i), '(1, 1), (2, 2)'], ring)
  expect((await removeExactly(api, HUB)).deletedCount).toBe(92)
  expect(await ids(api, 'hubs')).toEqual([3])
})

test('a row counts once, however many of the keys of one table reach it', async () => {
  const keys = range(150, (i) => `k${i} int references hubs on delete ${['cascade', 'set null', 'restrict'][i % 3]}`)
  const api = await apiFor(`${HUBS}; create table links (id int primary key, ${keys});
    insert into links (id, k0, k147, k1, k148, k149) values (1, 1, 1, 1, 1, 2), (2, 2, 2, 1, 1, 2), (3, 2, 2, 2, 2, 1)`)
  expect(await expectBlocked(api, HUB)).toEqual([
    { table: 'links', constraint: 'links_k149_fkey', count: 1, keys: [{ id: 3 }] },
  ])
  await api.sql`delete from links where id = 3`
  expect(counts(await removeExactly(api, HUB))).toEqual({ 'hubs DELETED': 1, 'links CASCADED': 1, 'links SET_NULL': 1 })
})

/** Node 1 hangs on hub 1, and each node refers to the next. The last has another child, and so stays. */
const chainOf = (length: number, action: string) =>
  apiFor(
    `${HUBS}; create table nodes (id int primary key, hub_id int references hubs on delete cascade, up_id int references nodes on delete ${action});
    insert into nodes select i, case i when 1 then 1 end, nullif(i + 1, ${length + 1}) from generate_series(1, ${length}) i;
    insert into nodes values (0, 2, ${length});
    create table notes (id int primary key, a int references nodes on delete set null, b int references nodes on delete cascade);
    insert into notes values (1, 3, 9), (2, 5, null), (3, 6, ${length})`,
    { tables: { nodes: { relations: { up: { orphans: 'delete' } } } } },
  )
const chainEffects = (orphans: number) => ({ 'nodes ORPHANED': orphans, 'notes CASCADED': 1, 'notes SET_NULL': 2 })

test.each(['no action', 'cascade'])(
  'a chain of orphans under %s takes no more searches for being long',
  async (action) => {
    const work = []
    for (const length of [12, 60]) {
      const api = await chainOf(length, action)
      const sent = await api.statements(() => api.ok(PREVIEW))
      const searches = sent.filter((text) => text.startsWith('with recursive')).length
      work.push({ searches, settings: new Set(sent.join().match(/cascadeql\.s\d+/g)).size })
      expect(counts(await removeExactly(api, HUB))).toEqual({
        'hubs DELETED': 1,
        'nodes CASCADED': 1,
        ...chainEffects(length - 2),
      })
      expect(await ids(api, 'nodes')).toEqual([0, length])
    }
    expect(work[1]).toEqual(work[0])
  },
)

test('a chain of hundreds of orphans is deleted whole', async () => {
  const api = await chainOf(230, 'no action')
  expect(counts(await remove(api, HUB, COUNTS))).toMatchObject(chainEffects(228))
  expect(await ids(api, 'nodes')).toEqual([0, 230])
})

test('two previews of one query follow their chains of orphans apart', async () => {
  const api = await chainOf(12, 'no action')
  const { a, b } = await api.ok(`{ a: previewDelete${HUB} { ${COUNTS} } b: previewDelete${HUB} { ${COUNTS} } }`)
  expect([a.impact.deletedCount, b.impact.deletedCount]).toEqual([13, 13])
})

test('a chain of orphans in a nested write counts each row once', async () => {
  const api = await chainOf(12, 'no action')
  const { it } = await api.ok(
    `mutation { it: updateHub(where: {id: 1}, data: {nodes: {delete: [{id: 1}]}}) { ${FULL} } }`,
  )
  expect(counts(it.impact)).toEqual({ 'nodes DELETED': 1, ...chainEffects(10) })
  expect([await ids(api, 'nodes'), await ids(api, 'notes')]).toEqual([
    [0, 12],
    [2, 3],
  ])
})
