import { integer, pgTable, text, unique } from 'drizzle-orm/pg-core'
import { describe, expect, test } from 'vitest'
import { counts, useApi } from '../support/api.ts'
import { column, id, name, to } from './helpers.ts'

const addresses = pgTable('addresses', { id: id(), name: name() })
const shops = pgTable('shops', { id: id(), name: name(), addressId: to(() => addresses) })
const depots = pgTable('depots', { id: id(), addressId: to(() => addresses, 'cascade').notNull() })
const orders = pgTable('orders', { id: id(), name: name(), shopId: to(() => shops) })
const notes = pgTable('notes', { id: id(), orderId: to(() => orders), position: integer() }, (t) => [
  unique().on(t.orderId, t.position),
])
const payments = pgTable('payments', { id: id(), orderId: to(() => orders).notNull() })
const lines = pgTable('lines', { id: id(), orderId: to(() => orders).notNull(), name: name() })
const options = pgTable('options', { id: id(), lineId: to(() => lines, 'cascade').notNull() })
const coupons = pgTable('coupons', { id: id(), orderId: to(() => orders).unique(), shopId: to(() => shops) })
const invoices = pgTable('invoices', {
  id: id(),
  orderId: to(() => orders)
    .notNull()
    .unique(),
  text: text(),
})
const receipts = pgTable('receipts', {
  id: id(),
  orderId: to(() => orders)
    .notNull()
    .unique(),
})

const api = useApi({
  schema: { addresses, depots, shops, orders, notes, payments, lines, options, coupons, invoices, receipts },
  casing: 'snake_case',
  tables: {
    orders: { relations: { lines: { orphans: 'delete' }, invoice: { orphans: 'delete' } } },
    depots: { relations: { address: { orphans: 'delete' } } },
    shops: { relations: { address: { orphans: 'delete' } } },
  },
  rows: `insert into addresses (name) values ('old'); insert into shops (name, address_id) values ('s1', 1);
    insert into orders (name, shop_id) values ('o1', 1), ('o2', 1);
    insert into notes (order_id, position) values (1, 1), (1, 2); insert into payments (order_id) values (1);
    insert into lines (order_id, name) values (1, 'l1'), (1, 'l2'), (2, 'l3'); insert into options (line_id) values (1), (1), (2);
    insert into coupons (order_id) values (1), (2); insert into invoices (order_id, text) values (1, 'first');
    insert into receipts (order_id) values (1)`,
})
const update = (type, data) =>
  `mutation { result: update${type}(where: {id: 1}, data: ${data}) { impact { effects { table action count } } } }`
const effects = async (type, data) => counts((await api.ok(update(type, data))).result.impact)

describe('a child that is taken from its parent (P3)', () => {
  test.each(['disconnect: {id: 1}', 'set: {id: 2}'])('gets NULL in a nullable key, with %s', async (input) => {
    expect(await effects('Order', `{notes: {${input}}}`)).toEqual({})
    expect(await column(api, 'select order_id from notes order by id')).toEqual([null, 1])
  })

  test('frees its unique place for a new one', async () => {
    await effects('Order', '{notes: {create: {position: 1}, disconnect: {position: 1}}}')
    expect(await api.rows('select id, order_id from notes where position = 1 order by id')).toEqual([
      [1, null],
      [3, 1],
    ])
  })

  test.each([
    ['Order', '{payments: {disconnect: {id: 1}}}', ['payments', 'disconnect', 0]],
    ['Order', '{payments: {set: []}}', ['payments', 'set']],
    ['Order', '{receipt: {create: {}}}', ['receipt']],
    ['Payment', '{order: {disconnect: true}}', ['order', 'disconnect']],
  ])('is an error where its key is required: %s %s', async (type, data, path) => {
    expect(await api.refused(update(type, data))).toMatchObject({
      code: 'NOT_NULL_VIOLATION',
      fields: ['orderId'],
      inputPath: ['data', ...path],
      message: expect.stringMatching(/connect it to another Order/i),
    })
  })

  test("is deleted and reported with orphans: 'delete', and its unique name is free again", async () => {
    expect(await effects('Order', '{lines: {set: {id: 2}, create: {name: "l1"}}}')).toEqual({
      'lines ORPHANED': 1,
      'options CASCADED': 2,
    })
    expect(await api.rows('select id, name from lines order by id')).toEqual([
      [2, 'l2'],
      [3, 'l3'],
      [4, 'l1'],
    ])
  })

  test.each([
    [
      'an order listed before',
      '{where: {id: 2}, data: {lines: {connect: {id: 1}}}}, {where: {id: 1}, data: {lines: {set: []}}}',
      '',
      2,
    ],
    [
      'an order listed after',
      '{where: {id: 1}, data: {lines: {set: []}}}, {where: {id: 2}, data: {lines: {set: [{id: 1}, {id: 3}]}}}',
      '',
      2,
    ],
    ['a new order', '{where: {id: 1}, data: {lines: {set: []}}}', 'create: {name: "o3", lines: {connect: {id: 1}}}', 3],
  ])('is kept if it moves to %s', async (_, updates, create, order) => {
    expect(await effects('Shop', `{orders: {update: [${updates}] ${create}}}`)).toEqual({
      'lines ORPHANED': 1,
      'options CASCADED': 1,
    })
    expect(await api.rows('select id, order_id from lines order by id')).toEqual([
      [1, order],
      [3, 2],
    ])
  })

  test('is gone by the time a later field asks for it', async () => {
    const error =
      await api.refused(`mutation { a: updateOrder(where: {id: 1}, data: {lines: {set: []}}) { record { id } }
      b: updateOrder(where: {id: 2}, data: {lines: {connect: {id: 1}}}) { record { id } } }`)
    expect(error.code).toBe('NOT_FOUND')
  })
})

describe('a to-one that is replaced (P3)', () => {
  test.each([
    ['create: {}', [null, 2, 1]],
    ['connect: {id: 2}', [null, 1]],
    ['connect: {id: 1}', [1, 2]],
  ])('by %s lets go of a nullable key', async (input, expected) => {
    await effects('Order', `{coupon: {${input}}}`)
    expect(await column(api, 'select order_id from coupons order by id')).toEqual(expected)
  })

  test('by a row of the same mutation lets go too', async () => {
    await effects(
      'Shop',
      '{coupons: {create: {_ref: "c"}}, orders: {update: {where: {id: 1}, data: {coupon: {connectRef: "c"}}}}}',
    )
    expect(await api.rows('select order_id, shop_id from coupons order by id')).toEqual([
      [null, null],
      [2, null],
      [1, 1],
    ])
  })

  test('can change places with another', async () => {
    const take = (order, coupon) => `{where: {id: ${order}}, data: {coupon: {connect: {id: ${coupon}}}}}`
    await effects('Shop', `{orders: {update: [${take(1, 2)}, ${take(2, 1)}]}}`)
    expect(await column(api, 'select order_id from coupons order by id')).toEqual([2, 1])
  })

  test('can change places from the side that holds the key', async () => {
    await api.sql`update coupons set shop_id = 1`
    const move = (coupon, order) => `{where: {id: ${coupon}}, data: {order: {connect: {id: ${order}}}}}`
    await effects('Shop', `{coupons: {update: [${move(1, 2)}, ${move(2, 1)}]}}`)
    expect(await column(api, 'select order_id from coupons order by id')).toEqual([2, 1])
  })

  test('is not pushed out from the side that holds the key', async () => {
    expect(await api.refused(update('Coupon', '{order: {connect: {id: 2}}}'))).toMatchObject({
      code: 'UNIQUE_VIOLATION',
      inputPath: ['data', 'order', 'connect'],
    })
  })

  test("is deleted with orphans: 'delete'", async () => {
    expect(await effects('Order', '{invoice: {create: {text: "second"}}}')).toEqual({ 'invoices ORPHANED': 1 })
    expect(await api.rows('select order_id, text from invoices')).toEqual([[1, 'second']])
  })

  test('is deleted on the parent side of a required key too', async () => {
    await api.sql`insert into addresses (name) values ('depot')`
    await api.sql`insert into depots (address_id) values (2)`
    expect(await effects('Depot', '{address: {create: {name: "new"}}}')).toEqual({ 'addresses ORPHANED': 1 })
    expect(await column(api, 'select name from addresses order by id')).toEqual(['old', 'new'])
  })

  test('is deleted on the parent side only when nothing else refers to it', async () => {
    await api.sql`insert into shops (name, address_id) values ('s2', 1)`
    expect(await effects('Shop', '{address: {create: {name: "new"}}}')).toEqual({})
    expect(await effects('Shop', '{addressId: 1}')).toEqual({ 'addresses ORPHANED': 1 })
    expect(await column(api, 'select name from addresses')).toEqual(['old'])
  })
})
