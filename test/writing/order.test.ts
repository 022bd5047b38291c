import { boolean, foreignKey, integer, pgTable, primaryKey, text, unique } from 'drizzle-orm/pg-core'
import { describe, expect, test } from 'vitest'
import { counts, range, useApi } from '../support/api.ts'
import { column, id, name, to } from './helpers.ts'

const boards = pgTable('boards', { id: id(), favouriteId: to(() => lanes) })
const lanes = pgTable('lanes', { id: id(), boardId: to(() => boards, 'cascade').notNull(), name: name() })
const cards = pgTable(
  'cards',
  {
    id: id(),
    boardId: to(() => boards),
    laneId: to(() => lanes, 'cascade').notNull(),
    slug: text().unique(),
    position: integer(),
    body: text(),
  },
  (t) => [unique().on(t.laneId, t.position)],
)
const remarks = pgTable('remarks', {
  id: id(),
  cardId: to(() => cards, 'cascade').notNull(),
  boardId: to(() => boards),
  body: text(),
})
const covers = pgTable('covers', {
  id: id(),
  laneId: to(() => lanes, 'cascade')
    .notNull()
    .unique(),
})
const pins = pgTable('pins', {
  id: id(),
  boardId: to(() => boards),
  cardId: integer().references(() => cards.id, { onDelete: 'restrict' }),
})
const links = pgTable('links', {
  id: id(),
  boardId: to(() => boards),
  parentId: to(() => links, 'set null'),
  hidden: boolean().notNull().default(false),
})
const scraps = pgTable('scraps', { boardId: to(() => boards), linkId: to(() => links, 'set null'), body: text() })
const nations = pgTable('nations', { id: id() })
const provinces = pgTable('provinces', { nationId: to(() => nations).notNull(), no: integer().notNull() }, (t) => [
  primaryKey({ columns: [t.nationId, t.no] }),
])
const offices = pgTable('offices', { id: id(), nationId: to(() => nations).notNull(), provinceNo: integer() }, (t) => [
  foreignKey({
    name: 'office_province',
    columns: [t.nationId, t.provinceNo],
    foreignColumns: [provinces.nationId, provinces.no],
  }),
])
const addresses = pgTable('addresses', { id: id(), name: name() })
const depots = pgTable('depots', { id: id(), addressId: to(() => addresses).notNull() })

const seen: string[] = []
const note = (hook) => (rows) => seen.push(`${hook} ${rows.map((row) => (row.record ?? row).id)}`)
const api = useApi({
  schema: {
    boards,
    lanes,
    cards,
    remarks,
    covers,
    pins,
    links,
    scraps,
    nations,
    provinces,
    offices,
    addresses,
    depots,
  },
  casing: 'snake_case',
  tables: {
    boards: { relations: { lanes: { orphans: 'delete' } } },
    lanes: {
      relations: { cards: { orphans: 'delete' } },
      hooks: { beforeDelete: note('beforeDelete'), afterDelete: note('afterDelete') },
    },
    cards: { hooks: { beforeUpdate: note('beforeUpdate'), afterUpdate: note('afterUpdate') } },
    depots: { relations: { address: { orphans: 'delete' } } },
  },
  rows: `insert into boards default values; insert into lanes (board_id, name) values (1, 'l1'), (1, 'l2');
    insert into cards (board_id, lane_id, slug, body) values (1, 1, 'c1', 'one'), (1, 1, 'c2', 'two'), (1, 2, 'c3', 'three');
    insert into remarks (card_id, board_id) values (1, 1), (2, 1);
    insert into links (board_id, parent_id) values (1, null), (1, 1), (1, 2);
    insert into nations values (1), (2), (3); insert into provinces values (1, 1), (2, 1); insert into offices values (1, 1, 1)`,
})

const update = (data, type = 'Board') =>
  `mutation { it: update${type}(where: {id: 1}, data: ${data}) { impact { exact effects { table action count } } } }`
async function effects(data, type?) {
  const { impact } = (await api.ok(update(data, type))).it
  expect(impact.exact).toBe(true)
  return counts(impact)
}
const cardsLeft = () =>
  column(api, `select concat_ws(' ', c.id, l.name, body) from cards c join lanes l on l.id = lane_id order by c.id`)
const intoLane2 = (input) => `update: {where: {id: 2}, data: {cards: ${input}}}`

describe('children that move out of a deleted parent', () => {
  test.each([
    ['a connect', `{lanes: {delete: {id: 1}, ${intoLane2('{connect: [{id: 1}, {id: 2}]}')}}}`, 'DELETED'],
    [
      'a connect beside an orphan',
      `{lanes: {set: {id: 2}, ${intoLane2('{connect: [{id: 1}, {id: 2}]}')}}}`,
      'ORPHANED',
    ],
    [
      'connectOrCreate',
      `{lanes: {delete: {id: 1}, ${intoLane2('{connectOrCreate: [{where: {slug: "c1"}, create: {}}, {where: {slug: "c2"}, create: {}}]}')}}}`,
      'DELETED',
    ],
    [
      'their key column',
      '{lanes: {delete: {id: 1}}, cards: {updateMany: {where: {laneId: {eq: 1}}, data: {laneId: 2}}}}',
      'DELETED',
    ],
    [
      'their own relation',
      '{lanes: {delete: {id: 1}}, cards: {updateMany: {where: {}, data: {lane: {connect: {id: 2}}}}}}',
      'DELETED',
    ],
  ])('by %s keep their own children', async (_, data, action) => {
    expect(await effects(data)).toEqual({ [`lanes ${action}`]: 1 })
    expect(await cardsLeft()).toEqual(['1 l2 one', '2 l2 two', '3 l2 three'])
    expect(await column(api, 'select card_id from remarks order by id')).toEqual([1, 2])
  })

  test('leave the others to the cascade, and the hooks see just that', async () => {
    seen.length = 0
    const data = `{lanes: {delete: {id: 1}, ${intoLane2('{connect: {id: 1}}')}}, cards: {updateMany: {where: {}, data: {body: "all"}}}}`
    expect(await effects(data)).toEqual({ 'lanes DELETED': 1, 'cards CASCADED': 1, 'remarks CASCADED': 1 })
    expect(await cardsLeft()).toEqual(['1 l2 all', '3 l2 all'])
    expect(seen.filter((line) => /Update.*2/.test(line))).toEqual([])
    expect(seen.slice(-3)).toEqual(['beforeDelete 1', 'afterDelete 1', 'afterUpdate 3,1'])
  })

  test('may be grandchildren', async () => {
    const data = '{lanes: {delete: {id: 1}}, remarks: {update: {where: {id: 1}, data: {cardId: 3}}}}'
    expect(await effects(data)).toEqual({ 'lanes DELETED': 1, 'cards CASCADED': 2, 'remarks CASCADED': 1 })
    expect(await api.rows('select id, card_id from remarks')).toEqual([[1, 3]])
  })

  test('may move to a new parent that takes the name of the old', async () => {
    expect(
      await effects('{lanes: {delete: {id: 1}, create: {name: "l1", cards: {connect: [{id: 1}, {id: 2}]}}}}'),
    ).toEqual({ 'lanes DELETED': 1 })
    expect(await cardsLeft()).toEqual(['1 l1 one', '2 l1 two', '3 l2 three'])
    expect(await column(api, 'select id from lanes where id = 1')).toEqual([])
  })

  test('may take the place of a row that is deleted too', async () => {
    await api.sql`insert into covers (lane_id) values (1), (2)`
    const data = '{lanes: {delete: {id: 1}, update: {where: {id: 2}, data: {cover: {delete: true, connect: {id: 1}}}}}}'
    expect(await effects(data)).toMatchObject({ 'lanes DELETED': 1, 'covers DELETED': 1 })
    expect(await api.rows('select id, lane_id from covers')).toEqual([[1, 2]])
  })

  test('may take a value from a row that the same cascade takes', async () => {
    const data = '{lanes: {delete: {id: 1}}, cards: {update: {where: {id: 1}, data: {laneId: 2, slug: "c2"}}}}'
    expect(await effects(data)).toMatchObject({ 'cards CASCADED': 1 })
    expect(await api.rows('select id, slug from cards order by id')).toEqual([
      [1, 'c2'],
      [3, 'c3'],
    ])
  })

  test('cannot take a value from a row that stays', async () => {
    const data = '{lanes: {delete: {id: 1}}, cards: {update: {where: {id: 1}, data: {laneId: 2, slug: "c3"}}}}'
    expect(await api.refused(update(data))).toMatchObject({
      code: 'UNIQUE_VIOLATION',
      inputPath: ['data', 'cards', 'update', 0, 'data', 'slug'],
    })
  })

  test.each([
    [
      '{lanes: {delete: [{id: 1}, {id: 2}]}, cards: {updateMany: {where: {laneId: {eq: 1}}, data: {laneId: 2}}}}',
      'BAD_USER_INPUT',
    ],
    ['{lanes: {delete: {id: 1}}, cards: {update: {where: {id: 3}, data: {laneId: 1}}}}', 'FOREIGN_KEY_VIOLATION'],
    ['{lanes: {delete: {id: 1}}, remarks: {updateMany: {where: {id: {eq: 1}}, data: {cardId: 2}}}}', 'BAD_USER_INPUT'],
    ['{links: {delete: [{id: 1}, {id: 2}], update: {where: {id: 3}, data: {parentId: 1}}}}', 'FOREIGN_KEY_VIOLATION'],
  ])('are not lost by moving to a row that goes as well: %s', async (data, code) => {
    expect((await api.refused(update(data))).code).toBe(code)
  })

  test('take as many statements for 300 as for 3', async () => {
    const statementsFor = async (size) => {
      await api.sql`delete from cards`
      await api.sql`insert into cards (id, lane_id) select i, 1 from generate_series(1, ${size}::int) i`
      const data = {
        lanes: {
          delete: { id: 1 },
          update: { where: { id: 2 }, data: { cards: { connect: range(size, (i) => ({ id: i + 1 })) } } },
        },
      }
      const mutation =
        'mutation($data: BoardUpdateInput) @dryRun { updateBoard(where: {id: 1}, data: $data) { record { lanes { cardsCount } } } }'
      const run = async () =>
        expect((await api.ok(mutation, { data })).updateBoard.record.lanes).toEqual([{ cardsCount: size }])
      return (await api.statements(run)).length
    }
    expect(await statementsFor(300)).toBe(await statementsFor(3))
  })
})

describe('a row that a cascade takes', () => {
  const beside = (input) => `{lanes: {delete: {id: 1}}, cards: ${input}}`

  test('is left out by a filter, with all that is nested in its update', async () => {
    await effects(beside('{updateMany: {where: {}, data: {body: "all", pins: {create: {}}}}}'))
    expect([await cardsLeft(), await column(api, 'select card_id from pins')]).toEqual([['3 l2 all'], [3]])
  })

  test.each([
    '{upsert: {where: {slug: "c1"}, create: {laneId: 2, body: "new"}, update: {body: "never"}}}',
    '{connectOrCreate: {where: {slug: "c1"}, create: {laneId: 2, body: "new"}}}',
  ])('is made anew by %s', async (input) => {
    expect(await effects(beside(input))).toMatchObject({ 'cards CASCADED': 2 })
    expect(await cardsLeft()).toEqual(['3 l2 three', '4 l2 new'])
  })

  test.each(['{update: {where: {id: 1}, data: {body: "x"}}}', '{connect: {id: 1}}'])(
    'is not found by %s',
    async (input) => {
      expect((await api.refused(update(beside(input)))).code).toBe('NOT_FOUND')
    },
  )

  test('is named as the reason why its update is refused', async () => {
    const { message } = await api.refused(update(beside('{update: {where: {id: 1}, data: {body: "x"}}}')))
    expect(message).toContain('goes with a row that the same mutation deletes')
  })
})

describe('a key is released before its target goes', () => {
  test.each([
    ['favourite: {disconnect: true}, lanes: {delete: {id: 2}}', null],
    ['favouriteId: null, lanes: {delete: {id: 2}}', null],
    ['favourite: {connect: {id: 1}}, lanes: {delete: {id: 2}}', 'l1'],
    ['favourite: {connectRef: "n"}, lanes: {deleteMany: {}, create: {_ref: "n", name: "l2"}}', 'l2'],
  ])('with %s', async (data, favourite) => {
    await api.sql`update boards set favourite_id = 2`
    await effects(`{${data}}`)
    expect(await column(api, 'select name from boards left join lanes l on l.id = favourite_id')).toEqual([favourite])
    expect(await column(api, 'select id from lanes where id = 2')).toEqual([])
  })

  test('but one that stays blocks', async () => {
    await api.sql`update boards set favourite_id = 2`
    expect((await api.refused(update('{lanes: {delete: {id: 2}}}'))).code).toBe('DELETE_BLOCKED')
  })

  test.each([
    '{lanes: {delete: {id: 1}}, cards: {update: {where: {id: 3}, data: {board: {update: {pins: {deleteMany: {}}}}}}}}',
    '{pins: {deleteMany: {}}, cards: {update: {where: {id: 3}, data: {board: {update: {lanes: {delete: {id: 1}}}}}}}}',
  ])('and a row that blocks may be deleted anywhere in the input: %s', async (data) => {
    await api.sql`insert into pins (board_id, card_id) values (1, 1)`
    expect(await effects(data)).toMatchObject({ 'lanes DELETED': 1, 'pins DELETED': 1 })
    expect(await cardsLeft()).toEqual(['3 l2 three'])
  })

  test('and a row that another delete cascades to goes before the one that it blocks', async () => {
    await api.sql`alter table remarks add other_id int references links on delete restrict`
    await api.sql`update remarks set other_id = 3`
    const found = await effects('{links: {delete: {id: 3}}, lanes: {delete: {id: 1}}}').finally(
      () => api.sql`alter table remarks drop other_id`,
    )
    expect(found).toEqual({ 'links DELETED': 1, 'lanes DELETED': 1, 'cards CASCADED': 2, 'remarks CASCADED': 2 })
    expect(await column(api, 'select id from links order by id')).toEqual([1, 2])
  })
})

describe('a filter sees the rows as they were', () => {
  test.each([
    [
      '{parentId: {eq: 2}}, data: {parentId: 1}',
      {},
      [
        [1, null, false],
        [3, 1, false],
      ],
    ],
    [
      '{parentId: {isNull: true}}, data: {hidden: true}',
      { 'links SET_NULL': 1 },
      [
        [1, null, true],
        [3, null, false],
      ],
    ],
  ])('and not what SET NULL made of them: %s', async (input, more, rows) => {
    expect(await effects(`{links: {delete: {id: 2}, updateMany: {where: ${input}}}}`)).toEqual({
      'links DELETED': 1,
      ...more,
    })
    expect(await api.rows('select id, parent_id, hidden from links order by id')).toEqual(rows)
  })

  test('in a table with no key too', async () => {
    await api.sql`insert into scraps values (1, 2, 'a'), (1, 1, 'b')`
    await api.ok(update('{links: {delete: {id: 2}}, scraps: {updateMany: {where: {}, data: {body: "all"}}}}'))
    expect(await api.rows('select link_id, body from scraps order by 1')).toEqual([
      [1, 'all'],
      [null, 'all'],
    ])
  })
})

test('an upsert keeps a row that `set` does not list', async () => {
  const data = '{cards: {set: [], upsert: {where: {id: 1}, create: {body: "never"}, update: {body: "edited"}}}}'
  expect(await effects(data, 'Lane')).toEqual({ 'cards ORPHANED': 1, 'remarks CASCADED': 1 })
  expect([await cardsLeft(), await column(api, 'select card_id from remarks')]).toEqual([
    ['1 l1 edited', '3 l2 three'],
    [1],
  ])
})

test.each(['set', 'connect'])('%s finds a row by the key that an update takes from it', async (operation) => {
  await effects(
    `{lanes: {update: {where: {name: "l1"}, data: {name: "L1"}}, ${operation}: [{name: "l1"}, {name: "l2"}]}}`,
  )
  expect(await column(api, 'select name from lanes order by id')).toEqual(['L1', 'l2'])
})

test.each([
  ['updateOffice(where: {id: 1}, data: {nationId: 2, province: {disconnect: true}})', 2],
  ['updateOffice(where: {id: 1}, data: {nation: {connect: {id: 3}}, province: {disconnect: true}})', 3],
  ['updateOffices(where: {nationId: {eq: 1}}, data: {nationId: 3, province: {disconnect: true}})', 3],
])('a disconnect holds while a column that it shares changes: %s', async (field, nation) => {
  await api.ok(`mutation { ${field} { __typename } }`)
  expect(await api.rows('select nation_id, province_no from offices')).toEqual([[nation, null]])
})

test('a new parent can take the unique value of the orphan that it replaces', async () => {
  await api.sql.unsafe(`insert into addresses (name) values ('yard'); insert into depots (address_id) values (1)`)
  expect(await effects('{address: {create: {name: "yard"}}}', 'Depot')).toEqual({ 'addresses ORPHANED': 1 })
  expect(await api.rows('select a.id > 1, name from addresses a left join depots on a.id = address_id')).toEqual([
    [true, 'yard'],
  ])
  await api.sql`insert into depots (address_id) select id from addresses`
  expect((await api.refused(update('{address: {create: {name: "yard"}}}', 'Depot'))).code).toBe('UNIQUE_VIOLATION')
})
