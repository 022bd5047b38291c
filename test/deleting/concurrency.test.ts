import { sql } from 'drizzle-orm'
import { describe, expect, test } from 'vitest'
import { counts, range } from '../support/api.ts'
import { Random } from './oracle/scenario.ts'
import {
  apiFor,
  COUNTS,
  FULL,
  ids,
  keysOf,
  otherTransaction,
  PATHS,
  preview,
  refuse,
  remove,
  trigger,
  untilWaiting,
} from './support.ts'

const DDL = `create table parents (id int primary key, note text);
  create table items (id int primary key, parent_id int references parents on delete cascade,
    above_id int references items on delete cascade, note text);
  create table parts (id int primary key, item_id int references items on delete cascade);
  create table bills (id int primary key, item_id int references items);
  insert into parents values (1), (2); insert into items values (1, 1), (2, 1), (3, 2);
  insert into parts values (1, 1), (2, 2), (3, 3)`
const ONE = 'Parent(where: {id: 1})'

/** Starts a request, commits `change` once the request waits for it, and gives the request's answer. */
async function during(api, change: string, request: () => Promise<unknown>) {
  const other = await otherTransaction(api, change)
  const answer = request()
  await untilWaiting(api)
  await other.commit()
  return answer
}

describe.each(PATHS)('a report of %s names just its own rows when another connection', (_, fields) => {
  test.each([
    ['adds a child', 'insert into items values (4, 1); insert into parts values (4, 4)', [1, 2, 4], [1, 2, 4]],
    ['adds a grandchild', 'insert into parts values (4, 1)', [1, 2], [1, 2, 4]],
    ['moves a child away', 'update items set parent_id = 2 where id = 2', [1], [1]],
    ['swaps two children', 'update items set parent_id = 3 - parent_id where id > 1', [1, 3], [1, 3]],
    ['hangs a row below a child', 'update items set above_id = 1 where id = 3', [1, 2, 3], [1, 2, 3]],
    ['edits a child', `update items set note = 'edited' where id = 2`, [1, 2], [1, 2]],
    ['edits the root', `update parents set note = 'edited'`, [1, 2], [1, 2]],
    ['deletes a child', 'delete from items where id = 2', [1], [1]],
  ])('%s', async (_, change, items, parts) => {
    const api = await apiFor(DDL)
    const impact = await during(api, change, () => remove(api, ONE, fields))
    expect(impact.exact).toBe(true)
    expect(counts(impact)).toEqual({
      'parents DELETED': 1,
      'items CASCADED': items.length,
      'parts CASCADED': parts.length,
    })
    const named = (list) => list.map((id) => ({ id }))
    if (fields === FULL)
      expect(keysOf(impact)).toMatchObject({ 'items CASCADED': named(items), 'parts CASCADED': named(parts) })
    expect(
      await api.rows(`select from items where id in (${items}) union all select from parts where id in (${parts})`),
    ).toEqual([])
  })
})

test.each([
  ['deletes one that is named', 'delete from parts where id = 1', 3, [2, 4]],
  ['deletes one that is not', 'delete from parts where id = 5', 3, [1, 2]],
  ['moves one away', 'update parts set item_id = 3 where id = 2', 3, [1, 4]],
  ['moves one that is not named away', 'update parts set item_id = 3 where id = 4', 3, [1, 2]],
  ['changes the key of one', 'update parts set id = 9 where id = 1', 4, [2, 4]],
])(
  'the rows at the ends of a cascade, which go without locks, are reported exactly when another connection %s',
  async (_, change, count, named) => {
    const api = await apiFor(`${DDL}; insert into parts values (4, 1), (5, 2)`)
    const impact = await during(api, change, () =>
      remove(api, ONE, 'impact { exact effects { table action count keys(limit: 2) } }'),
    )
    expect(impact.exact).toBe(true)
    expect(impact.effects.at(-1)).toMatchObject({ table: 'parts', count, keys: named.map((id) => ({ id })) })
    expect(await api.rows('select from parts where item_id < 3')).toEqual([])
  },
)

test.each([
  ['deletes the root', 'delete from parents where id = 1', '', 'NOT_FOUND'],
  ['adds a row that blocks', 'insert into bills values (1, 1)', '', 'DELETE_BLOCKED'],
  ['adds a row beyond maxAffected', 'insert into parts values (4, 1)', 'maxAffected: 5', 'IMPACT_EXCEEDED'],
  ['adds a row that the preview lacked', 'insert into parts values (4, 1)', 'expect: "$fingerprint"', 'IMPACT_CHANGED'],
])('a delete is refused when another connection %s meanwhile', async (_, change, guard, code) => {
  const api = await apiFor(DDL)
  const args = guard.replace('$fingerprint', (await preview(api, ONE)).impact.fingerprint)
  const { errors } = await during(api, change, () =>
    api.send(`mutation { deleteParent(where: {id: 1}, ${args}) { ${COUNTS} } }`),
  )
  expect(errors[0].extensions.code).toBe(code)
  expect(await ids(api, 'parents')).toEqual(code === 'NOT_FOUND' ? [2] : [1, 2])
})

test('records are given as the other connection left them', async () => {
  const api = await apiFor(DDL)
  const fields = 'impact { effects { records { ... on Item { note } } } }'
  const { effects } = await during(api, `update items set note = 'edited' where id = 2`, () => remove(api, ONE, fields))
  expect(effects[1].records).toEqual([{ note: null }, { note: 'edited' }])
})

describe.each([
  ['the owner', ''],
  ['a role that cannot lock', 'grant select on all tables in schema public to $role; grant delete on parents to $role'],
])('while three connections insert, move and delete children, the reports of %s', (_, grants) => {
  test('account for every row just once', async () => {
    const api = await apiFor(
      `create table parents (id int primary key);
      create table items (id serial primary key, parent_id int not null references parents on delete cascade);
      create table parts (id serial primary key, item_id int not null references items on delete cascade);
      create index on items (parent_id); create index on parts (item_id);
      insert into parents select generate_series(1, 30); insert into items (parent_id) select 1 + i % 30 from generate_series(1, 150) i;
      insert into parts (item_id) select id from items`,
      { grants },
    )
    const made = { items: await ids(api, 'items'), parts: await ids(api, 'parts') }
    const removed = { items: [], parts: [] }
    let current = 1
    const meddle = async (random: Random) => {
      const parent = () => current + random.between(0, 1)
      const item = () => `(select id from items where parent_id = ${parent()} offset ${random.between(0, 3)} limit 1)`
      // A writer stops by itself, so that a delete that keeps losing to it gets through in the end.
      for (let step = 0; step < 1000 && current <= 30; step++) {
        const [statement, list] = random.pick([
          [`insert into items (parent_id) values (${parent()})`, made.items],
          [`insert into parts (item_id) values (${item()})`, made.parts],
          [`update items set parent_id = ${parent()} where id = ${item()}`, []],
          [`update parts set item_id = ${item()} where item_id = ${item()}`, []],
          [`delete from parts where item_id = ${item()}`, removed.parts],
        ])
        // Its parent may be gone by now, or it may be chosen to end a deadlock.
        const lost = (error) => (/^(23502|23503|40P01)$/.test(error.code) ? [] : Promise.reject(error))
        list.push(...(await api.rows(`${statement} returning id`).catch(lost)).flat())
      }
    }
    const deleteAll = async () => {
      while (current <= 30) {
        const { data, errors } = await api.send(`mutation { it: deleteParent(where: {id: ${current}}) {
          impact { exact effects { table count keys(limit: 5000) } } } }`)
        if (errors?.[0].extensions.code === 'CONFLICT') continue
        expect(errors).toBeUndefined()
        expect(data.it.impact.exact).toBe(true)
        for (const { table, count, keys } of data.it.impact.effects) {
          expect(keys).toHaveLength(count)
          removed[table]?.push(...keys.map(({ id }) => id))
        }
        current++
      }
    }
    await Promise.all([deleteAll(), ...range(3, (seed) => meddle(new Random(seed + 1)))])
    expect(made.items.length).toBeGreaterThan(150)
    for (const table of ['items', 'parts']) {
      expect(removed[table].toSorted()).toEqual(made[table].toSorted())
      expect(await ids(api, table)).toEqual([])
    }
  })
})

describe('a request that collides with another transaction', () => {
  /** A sequence keeps count across rollbacks. */
  const failing = (state: string, times: number) => `${DDL}; create sequence tries; create table logs (id int);
    ${trigger('collide', 'after delete on parents', `if nextval('tries') <= ${times} then raise sqlstate '${state}'; end if; return null`)}`
  const logging = (calls: unknown[]) => ({
    tables: {
      parents: {
        hooks: {
          beforeDelete: async (rows, { db }) => {
            calls.push(rows[0].id)
            await db.execute(sql`insert into logs values (1)`)
          },
        },
      },
    },
  })

  test.each(PATHS)('runs again after a real deadlock (%s)', async (_, fields) => {
    const api = await apiFor(DDL, { clientOptions: { connection: { deadlock_timeout: '300ms' } } })
    const other = await otherTransaction(
      api,
      `set local deadlock_timeout = '60s'; update items set note = 'held' where id = 2`,
    )
    // The gate holds the delete back until the other transaction waits for it, so that the delete closes the circle.
    const gate = await otherTransaction(api, 'select from items where id = 1 for update')
    const removing = remove(api, ONE, fields)
    await untilWaiting(api)
    const closing = other.run(`update parents set note = 'held' where id = 1`).execute()
    await untilWaiting(api, 2)
    await gate.commit()
    await closing
    await other.commit()
    expect(await removing).toMatchObject({ deletedCount: 5, exact: true })
    expect(await ids(api, 'parents')).toEqual([2])
  })

  test.each(['40001', '40P01'])('runs again after error %s, hooks and all, and writes once', async (state) => {
    const calls = []
    const api = await apiFor(failing(state, 2), logging(calls))
    expect((await remove(api, ONE)).deletedCount).toBe(5)
    expect([calls, await ids(api, 'logs'), await ids(api, 'parents')]).toEqual([[1, 1, 1], [1], [2]])
  })

  test.each(['40001', '40P01'])('answers CONFLICT after six tries with error %s', async (state) => {
    const calls = []
    const api = await apiFor(failing(state, 1000), logging(calls))
    expect(await refuse(api, ONE)).toMatchObject({ code: 'CONFLICT' })
    expect(calls).toHaveLength(6)
  })

  test('runs again when it is the commit that fails', async () => {
    const body = `if nextval('tries') = 1 then raise sqlstate '40001'; end if; return null`
    const api = await apiFor(
      `${DDL}; create sequence tries; ${trigger('collide', 'after delete on parents', body, 'initially deferred for each row')}`,
    )
    expect((await remove(api, ONE)).deletedCount).toBe(5)
    expect([await api.rows('select last_value::int from tries'), await ids(api, 'parents')]).toEqual([[[2]], [2]])
  })
})
