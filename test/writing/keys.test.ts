import {
  customType,
  foreignKey,
  integer,
  numeric,
  pgTable,
  primaryKey,
  text,
  unique,
  varchar,
} from 'drizzle-orm/pg-core'
import { describe, expect, test } from 'vitest'
import { range, useApi } from '../support/api.ts'
import { column, id, name, to } from './helpers.ts'

describe('several keys to one table (P9)', () => {
  const places = pgTable('places', { id: id(), name: name() })
  const tags = pgTable('tags', { id: id(), name: name() })
  const merchants = pgTable('merchants', { id: id(), name: name() })
  const shops = pgTable('shops', { id: id(), merchantId: to(() => merchants) })
  const carts = pgTable('carts', { id: id(), shopId: to(() => shops) })
  const orders = pgTable('orders', {
    id: id(),
    cartId: to(() => carts),
    billingId: to(() => places),
    shippingId: to(() => places),
    ...Object.fromEntries(range(5, (i) => [`tag${i + 1}Id`, to(() => tags)])),
  })
  const api = useApi({ schema: { places, tags, merchants, shops, carts, orders } })

  test('are distinct relations with no config', async () => {
    const tag = (i) => `tag${i + 1}: {connectOrCreate: {where: {name: "t${i % 2}"}, create: {name: "t${i % 2}"}}}`
    const { createOrder } =
      await api.ok(`mutation { createOrder(data: {billing: {create: {name: "office"}}, shipping: {create: {name: "dock"}} ${range(5, tag)}}) {
      record { billing { name ordersByBillingCount ordersByShippingCount } tag5 { name } } } }`)
    expect(createOrder.record).toEqual({
      billing: { name: 'office', ordersByBillingCount: 1, ordersByShippingCount: 0 },
      tag5: { name: 't0' },
    })
    await api.ok(
      'mutation { updatePlace(where: {name: "dock"}, data: {ordersByBilling: {connect: {id: 1}}, ordersByShipping: {set: []}}) { record { id } } }',
    )
    expect(await api.rows('select * from orders')).toEqual([[1, null, 2, null, 1, 2, 1, 2, 1]])
  })

  test('a filter reaches the merchant three tables away (P20)', async () => {
    const order = (merchant) => `{cart: {create: {shop: {create: {merchant: {create: {name: "${merchant}"}}}}}}}`
    await api.ok(`mutation { createOrders(data: [${order('m1')}, ${order('m2')}]) { count } }`)
    const where = '{cart: {shop: {merchant: {name: {eq: "m2"}}}}}'
    expect(await api.ok(`{ orders(where: ${where}) { id } }`)).toEqual({ orders: [{ id: 2 }] })
    await api.ok(`mutation { updateOrders(where: ${where}, data: {billing: {create: {name: "p"}}}) { count } }`)
    expect(await column(api, 'select "billingId" from orders order by id')).toEqual([null, 1])
  })
})

describe('composite, shared and natural keys (P11, P12)', () => {
  const follows = { onUpdate: 'cascade', onDelete: 'cascade' } as const
  const orgs = pgTable('orgs', { id: id(), code: name() })
  const orgCode = () =>
    text()
      .notNull()
      .references(() => orgs.code, follows)
  const inOrg = (table) =>
    pgTable(table, { orgCode: orgCode(), slug: text().notNull(), note: text() }, (t) => [
      primaryKey({ columns: [t.orgCode, t.slug] }),
    ])
  const [boards, members] = ['boards', 'members'].map(inOrg)
  const cards = pgTable('cards', { id: id(), orgCode: text(), boardSlug: text(), memberSlug: text() }, (t) => [
    foreignKey({ columns: [t.orgCode, t.boardSlug], foreignColumns: [boards.orgCode, boards.slug] }).onUpdate(
      'cascade',
    ),
    foreignKey({ columns: [t.orgCode, t.memberSlug], foreignColumns: [members.orgCode, members.slug] }).onUpdate(
      'cascade',
    ),
  ])
  const logs = pgTable('logs', { orgCode: orgCode(), line: text() })
  const parties = pgTable('parties', { id: id(), name: name() })
  const people = pgTable('people', { id: to(() => parties).primaryKey(), age: integer() })
  const pilots = pgTable('pilots', { id: to(() => people).primaryKey(), licence: text() })
  const api = useApi({
    schema: { orgs, boards, members, cards, logs, parties, people, pilots },
    casing: 'snake_case',
    rows: `insert into orgs (code) values ('a'), ('b'); insert into boards values ('a', 'main'), ('b', 'main');
      insert into members values ('a', 'm1'), ('b', 'm2'); insert into cards (org_code, board_slug, member_slug) values ('a', 'main', 'm1')`,
  })
  const CARDS = 'select org_code, board_slug, member_slug from cards order by id'
  const updateCard = (data) => `mutation { updateCard(where: {id: 1}, data: ${data}) { record { id } } }`

  test('flow down a nested create, and name a row that the same create makes', async () => {
    await api.ok(`mutation { createOrg(data: {code: "c", members: {create: {slug: "m"}},
      boards: {create: {slug: "b", cards: {create: [{member: {connect: {orgCode: "c", slug: "m"}}}, {memberSlug: "m"}, {}]}}}}) { record { id } } }`)
    expect((await api.rows(CARDS)).slice(1)).toEqual([
      ['c', 'b', 'm'],
      ['c', 'b', 'm'],
      ['c', 'b', null],
    ])
  })

  test('flow through a primary key that three tables share, in both directions', async () => {
    await api.ok(`mutation { createParty(data: {name: "down", person: {create: {age: 1, pilot: {create: {licence: "A"}}}}}) { record { id } }
      createPilot(data: {licence: "B", person: {create: {age: 2, party: {create: {name: "up"}}}}}) { record { id } } }`)
    expect(await api.rows('select * from parties join people using (id) join pilots using (id) order by id')).toEqual([
      [1, 'down', 1, 'A'],
      [2, 'up', 2, 'B'],
    ])
  })

  test.each([
    updateCard('{member: {disconnect: true}}'),
    updateCard('{member: {delete: true}}'),
    'mutation { updateMember(where: {orgCode: "a", slug: "m1"}, data: {cards: {set: []}}) { record { slug } } }',
  ])('keep the tenant column in %s', async (mutation) => {
    await api.ok(mutation)
    expect(await api.rows(CARDS)).toEqual([['a', 'main', null]])
  })

  test('do not let a connect move a row to another tenant by the way', async () => {
    const member = 'member: {connect: {orgCode: "b", slug: "m2"}}'
    expect(await api.refused(updateCard(`{${member}}`))).toMatchObject({
      code: 'BAD_USER_INPUT',
      inputPath: ['data', 'member', 'connect'],
      message: expect.stringContaining('orgCode'),
    })
    expect((await api.refused(updateCard(`{${member}, board: {connect: {orgCode: "a", slug: "main"}}}`))).code).toBe(
      'BAD_USER_INPUT',
    )
    expect(
      (
        await api.refused(
          `mutation { createCard(data: {${member}, board: {connect: {orgCode: "a", slug: "main"}}}) { record { id } } }`,
        )
      ).code,
    ).toBe('BAD_USER_INPUT')
    await api.ok(updateCard(`{${member}, orgCode: "b"}`))
    expect(await api.rows(CARDS)).toEqual([['b', 'main', 'm2']])
  })

  test('are followed by children when renamed, while those are written too', async () => {
    await api.sql`insert into logs values ('a', 'old')`
    const { updateOrg } = await api.ok(`mutation { updateOrg(where: {code: "a"}, data: {code: "z"
      logs: {updateMany: {where: {}, data: {line: "new"}}}
      members: {create: {slug: "m3"}}
      boards: {update: {where: {slug: "main"}, data: {slug: "next", cards: {create: {}}}}}
    }) { record { code members { orgCode slug } boards { orgCode cards { boardSlug } } } } }`)
    expect(updateOrg.record).toEqual({
      code: 'z',
      members: ['m1', 'm3'].map((slug) => ({ orgCode: 'z', slug })),
      boards: [{ orgCode: 'z', cards: [{ boardSlug: 'next' }, { boardSlug: 'next' }] }],
    })
    expect(await api.rows(CARDS)).toEqual([
      ['z', 'next', 'm1'],
      ['z', 'next', null],
    ])
    expect(await api.rows('select * from logs')).toEqual([['z', 'new']])
  })

  test('show in the answer when renaming the parent changes the key of the updated row', async () => {
    const { updateBoard } = await api.ok(
      `mutation { updateBoard(where: {orgCode: "b", slug: "main"}, data: {note: "n", org: {update: {code: "y"}}}) { record { orgCode note } } }`,
    )
    expect(updateBoard.record).toEqual({ orgCode: 'y', note: 'n' })
    expect(await api.rows('select org_code, note from boards order by 1')).toEqual([
      ['a', null],
      ['y', 'n'],
    ])
  })
})

describe('unique keys and numbers (P13)', () => {
  const reversed = (value) => [...value].reverse().join('')
  const secret = customType<{ data: string }>({ dataType: () => 'text', toDriver: reversed, fromDriver: reversed })
  const halls = pgTable('halls', { id: id(), name: name() })
  const seats = pgTable(
    'seats',
    {
      id: id(),
      code: varchar({ length: 4 }).unique(),
      hallId: to(() => halls),
      number: integer(),
      price: numeric({ precision: 22, scale: 2 }),
      pin: secret(),
    },
    (t) => [unique('one_seat').on(t.hallId, t.number)],
  )
  const api = useApi({
    schema: { halls, seats },
    casing: 'snake_case',
    rows: `insert into halls (name) values ('h1'); insert into seats (code, hall_id, number, price) values ('A', 1, 1, 12345678901234567890.10), ('B', 1, 2, null)`,
  })

  test('skipDuplicates skips on either key, stored or earlier in the list, and never on NULL', async () => {
    const { createSeats } = await api.ok(`mutation { createSeats(skipDuplicates: true, data: [
      {code: "A"}, {code: "C"}, {code: "D", hallId: 1, number: 2}, {code: "C", number: 9}, {number: 1}, {number: 1}
    ]) { count records { code number } } }`)
    const made = [
      ['C', null],
      [null, 1],
      [null, 1],
    ]
    expect(createSeats.count).toBe(3)
    expect(createSeats.records.map(Object.values)).toEqual(made)
    expect(await api.rows('select code, number from seats where id > 2 order by id')).toEqual(made)
  })

  test('skipDuplicates leaves out all that is nested in a duplicate', async () => {
    const { createSeats } = await api.ok(`mutation {
      createHalls(skipDuplicates: true, data: [{name: "h1", seats: {create: {code: "no"}}}, {name: "h2", seats: {create: {code: "yes"}}}]) { count }
      createSeats(skipDuplicates: true, data: [{code: "A", hall: {create: {name: "no"}}}, {number: 1, hall: {connect: {name: "h1"}}}, {code: "E", hall: {create: {name: "h3"}}}]) { count } }`)
    expect(createSeats.count).toBe(1)
    expect(await api.rows('select name, code from halls h full join seats on h.id = hall_id order by 1, 2')).toEqual([
      ['h1', 'A'],
      ['h1', 'B'],
      ['h2', 'yes'],
      ['h3', 'E'],
    ])
  })

  test.each(['{code: "B"}', '{hallId: 1, number: 2}'])('upsert finds a row by %s', async (where) => {
    await api.ok(`mutation { upsertSeat(where: ${where}, create: {}, update: {price: "5"}) { record { id } } }`)
    expect(await api.rows('select id, price from seats where id > 1')).toEqual([[2, '5.00']])
  })

  test.each([
    [
      '{hallId: 1, number: 2}',
      { code: 'UNIQUE_VIOLATION', constraint: 'one_seat', fields: ['hallId', 'number'], inputPath: ['data', 1] },
    ],
    ['{code: "B"}', { code: 'UNIQUE_VIOLATION', fields: ['code'], inputPath: ['data', 1, 'code'] }],
    ['{code: "too long"}', { code: 'BAD_USER_INPUT', inputPath: ['data', 1, 'code'] }],
  ])('the error for %s names its fields', async (bad, expected) => {
    expect(
      await api.refused(`mutation { createSeats(data: [{code: "X"}, ${bad}, {code: "Y"}]) { count } }`),
    ).toMatchObject(expected)
  })

  test.each(['{}', '{hall: {update: {}}}'])(
    'increment adds to the stored value, and NULL stays NULL, with data %s',
    async (data) => {
      await api.ok(
        `mutation { updateSeats(all: true, data: ${data}, increment: {number: -10, price: "0.01"}) { count } }`,
      )
      expect(await api.rows('select number, price from seats order by id')).toEqual([
        [-9, '12345678901234567890.11'],
        [-8, null],
      ])
    },
  )

  test.each([
    ['increment: {number: 2147483647}', { code: 'BAD_USER_INPUT' }],
    ['increment: {number: 1}', { code: 'UNIQUE_VIOLATION', inputPath: ['increment'] }],
    ['increment: {number: null}', { code: 'BAD_USER_INPUT' }],
    ['increment: {number: 5}, data: {number: 7}', { code: 'BAD_USER_INPUT' }],
  ])('%s is refused', async (args, expected) => {
    expect(await api.refused(`mutation { updateSeat(where: {id: 1}, ${args}) { record { id } } }`)).toMatchObject({
      inputPath: ['increment', 'number'],
      ...expected,
    })
  })

  test("a batch goes through a customType's toDriver", async () => {
    const { updateHall } = await api.ok(`mutation { updateHall(where: {id: 1}, data: {seats: {create: {pin: "789"}
      update: [{where: {number: 1}, data: {pin: "123"}}, {where: {code: "B"}, data: {pin: "456"}}]}}) { record { seats { pin } } } }`)
    expect(updateHall.record.seats.map(({ pin }) => pin)).toEqual(['123', '456', '789'])
    expect(await column(api, 'select pin from seats order by id')).toEqual(['321', '654', '987'])
  })
})
