import { describe, expect, test } from 'vitest'
import { counts } from '../support/api.ts'
import { apiFor, FULL, ids, keysOf, PATHS, preview, refuse, remove, trigger } from './support.ts'

const DDL = `create table parents (id int primary key, note text);
  create table items (id int primary key, parent_id int references parents on delete cascade);
  create table files (id int primary key, item_id int);
  create table links (id int primary key, file_id int references files on delete set null);
  insert into parents values (1), (2), (3); insert into items values (1, 1), (2, 1), (3, 2);
  insert into files values (1, 1), (2, 2), (3, 3); insert into links values (1, 1), (2, 3)`
const ONE = 'Parent(where: {id: 1})'
const SWEEP = trigger('sweep', 'after delete on items', 'delete from files where item_id = old.id; return null')

describe.each(PATHS)('with a report of %s', (_, fields) => {
  test('what a trigger deletes, and what that sets to NULL, is counted, and maxAffected holds against it', async () => {
    const api = await apiFor(`${DDL}; ${SWEEP}`)
    expect((await preview(api, ONE)).impact).toMatchObject({ deletedCount: 3, exact: false })
    expect(await refuse(api, 'Parent(where: {id: 1}, maxAffected: 5)', fields)).toMatchObject({
      code: 'IMPACT_EXCEEDED',
    })
    const impact = await remove(api, 'Parent(where: {id: 1}, maxAffected: 6)', fields)
    expect(counts(impact)).toEqual({
      'parents DELETED': 1,
      'items CASCADED': 2,
      'files CASCADED': 2,
      'links SET_NULL': 1,
    })
    expect(impact).toMatchObject({ deletedCount: 5, exact: false })
    expect(await ids(api, 'files')).toEqual([3])
  })

  test('a trigger that only writes a log leaves the report exact', async () => {
    const log = trigger('log', 'after delete on items', 'insert into files values (old.id + 10); return null')
    const api = await apiFor(`${DDL}; ${log}`)
    expect(await remove(api, ONE, fields)).toMatchObject({ deletedCount: 3, exact: true })
    expect(await ids(api, 'files')).toEqual([1, 2, 3, 11, 12])
  })

  test('a trigger that updates other rows makes it inexact', async () => {
    const clear = trigger(
      'clear',
      'after delete on items',
      'update files set item_id = null where item_id = old.id; return null',
    )
    const api = await apiFor(`${DDL}; ${clear}`)
    expect(await remove(api, ONE, fields)).toMatchObject({ deletedCount: 3, exact: false })
    expect(await api.rows('select id from files where item_id is not null')).toEqual([[3]])
  })

  test('a trigger that keeps one row and deletes another makes it inexact, though the counts agree', async () => {
    const swap = trigger(
      'swap',
      'before delete on items',
      'if old.id = 2 then delete from items where id = 3; return null; end if; return old',
    )
    const api = await apiFor(`${DDL}; ${swap}`)
    const impact = await remove(api, ONE, fields)
    expect(impact).toMatchObject({ deletedCount: 3, exact: false })
    if (fields === FULL) expect(keysOf(impact)['items CASCADED']).toEqual([{ id: 1 }])
    expect(await ids(api, 'items')).toEqual([2])
  })

  test('a row that a trigger marks in place of deleting it is not reported, nor are its children', async () => {
    const soften = trigger(
      'soften',
      'before delete on parents',
      `if old.id <> 1 then return old; end if;
      update parents set note = 'gone' where id = 1; return null`,
    )
    const api = await apiFor(`${DDL}; ${soften}`)
    expect(await refuse(api, ONE, fields)).toMatchObject({
      code: 'FORBIDDEN',
      message: expect.stringContaining('trigger'),
    })
    const { it } = await api.ok(
      `mutation { it: deleteParents(all: true, maxAffected: 3) { count records { id } ${fields} } }`,
    )
    expect(it).toMatchObject({ count: 2, records: [{ id: 2 }, { id: 3 }], impact: { deletedCount: 3, exact: false } })
    if (fields === FULL)
      expect(keysOf(it.impact)).toEqual({ 'parents DELETED': [{ id: 2 }, { id: 3 }], 'items CASCADED': [{ id: 3 }] })
    expect([await ids(api, 'parents'), await ids(api, 'items')]).toEqual([[1], [1, 2]])
  })

  test('a trigger that waits for the commit makes it inexact, and the guards hold against it', async () => {
    const late = trigger(
      'late',
      'after delete on items',
      'delete from files; return null',
      'initially deferred for each row',
    )
    const api = await apiFor(`${DDL}; ${late}`)
    const { fingerprint } = (await preview(api, ONE)).impact
    expect(await refuse(api, `Parent(where: {id: 1}, expect: "${fingerprint}")`, fields)).toMatchObject({
      code: 'IMPACT_CHANGED',
    })
    expect(await refuse(api, 'Parent(where: {id: 1}, maxAffected: 7)', fields)).toMatchObject({
      code: 'IMPACT_EXCEEDED',
    })
    expect(await remove(api, 'Parent(where: {id: 1}, maxAffected: 8)', fields)).toMatchObject({ exact: false })
    expect(await ids(api, 'files')).toEqual([])
  })

  test('a table that was made after the trigger is counted too', async () => {
    const api = await apiFor(`${DDL}; ${trigger('sweep', 'after delete on items', 'delete from fresh; return null')}`)
    await preview(api, ONE)
    await api.sql`create table fresh as select 1 as id`
    expect(counts(await remove(api, ONE, fields))['fresh CASCADED']).toBe(1)
    expect(await ids(api, 'fresh')).toEqual([])
  })

  test('a rule is treated as a trigger is', async () => {
    const api = await apiFor(
      `${DDL}; create rule sweep as on delete to parents do also delete from links where id = old.id`,
    )
    expect((await preview(api, ONE)).impact.exact).toBe(false)
    expect(counts(await remove(api, ONE, fields))).toEqual({
      'parents DELETED': 1,
      'items CASCADED': 2,
      'links CASCADED': 1,
    })
    expect(await ids(api, 'links')).toEqual([2])
  })
})

test('expect refuses a delete that a trigger takes beyond its preview', async () => {
  const api = await apiFor(`${DDL}; ${SWEEP}`)
  const { fingerprint } = (await preview(api, ONE)).impact
  expect(await refuse(api, `Parent(where: {id: 1}, expect: "${fingerprint}")`)).toMatchObject({
    code: 'IMPACT_CHANGED',
  })
})

test('a preview is exact while no trigger would fire, and a trigger for each statement fires on no rows', async () => {
  const api = await apiFor(`${DDL}; ${SWEEP}`)
  expect((await preview(api, 'Parent(where: {id: 3})')).impact.exact).toBe(true)
  await api.sql.unsafe(
    trigger('always', 'after delete on items', 'delete from links; return null', 'for each statement'),
  )
  expect((await preview(api, 'Parent(where: {id: 3})')).impact.exact).toBe(false)
  expect(counts(await remove(api, 'Parent(where: {id: 3})'))).toEqual({ 'parents DELETED': 1, 'links CASCADED': 2 })
})

test('a trigger that stamps a row as it is set to NULL leaves the report exact', async () => {
  const api = await apiFor(
    `${DDL}; alter table links add stamp text; ${trigger('stamp', 'before update on links', `new.stamp = 'now'; return new`)}`,
  )
  const impact = await remove(api, 'File(where: {id: 1})')
  expect([impact.exact, keysOf(impact)['links SET_NULL']]).toEqual([true, [{ id: 1 }]])
  expect(await api.rows('select * from links where id = 1')).toEqual([[1, null, 'now']])
})
