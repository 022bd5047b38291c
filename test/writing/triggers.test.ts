import { sql } from 'drizzle-orm'
import { integer, pgTable, text } from 'drizzle-orm/pg-core'
import { describe, expect, test } from 'vitest'
import { useApi } from '../support/api.ts'
import { column, id, to } from './helpers.ts'

const carts = pgTable('carts', { id: id(), total: integer().notNull().default(0) })
const lines = pgTable('lines', {
  id: id(),
  cartId: to(() => carts).notNull(),
  code: text(),
  price: integer(),
  doubled: integer().generatedAlwaysAs(sql`price * 2`),
})
const folders = pgTable('folders', { key: text().primaryKey().default(''), title: text() })
const files = pgTable('files', {
  folderKey: text().references(() => folders.key, { onDelete: 'set null' }),
  title: text(),
})

const trigger = (
  name,
  event,
  body,
) => `create function ${name}() returns trigger language plpgsql as $$ begin ${body}; end $$;
  create trigger ${name} ${event} for each row execute function ${name}();`

const api = useApi({
  schema: { carts, lines, folders, files },
  casing: 'snake_case',
  after: `${trigger('shout', 'before insert or update on lines', `if new.code = 'ignore' then return null; end if; new.code = upper(new.code); return new`)}
    ${trigger('add_up', 'after insert or update or delete on lines', 'update carts c set total = (select coalesce(sum(price), 0) from lines where cart_id = c.id); return null')}
    ${trigger('make_key', 'before insert on folders', `new.key = 'k-' || new.title; return new`)}`,
  rows: `insert into carts default values; insert into lines (cart_id, code, price) values (1, 'a', 5)`,
})

describe('the answer shows what triggers did (P17)', () => {
  test('to the row and to a related one, in this field and in later ones', async () => {
    const cart = '{ total lines { code doubled } }'
    const { a, b, c } = await api.ok(`mutation {
      a: updateCart(where: {id: 1}, data: {lines: {update: {where: {id: 1}, data: {code: "b", price: 7}}}}) { record ${cart} }
      b: createLine(data: {cartId: 1, code: "c", price: 1}) { record { cart ${cart} } }
      c: updateCart(where: {id: 1}, data: {lines: {delete: {id: 1}}}) { record ${cart} } }`)
    const [first, second] = [
      { code: 'B', doubled: 14 },
      { code: 'C', doubled: 2 },
    ]
    expect([a.record, b.record.cart, c.record]).toEqual([
      { total: 7, lines: [first] },
      { total: 8, lines: [first, second] },
      { total: 1, lines: [second] },
    ])
    expect(await column(api, 'select total from carts')).toEqual([1])
  })

  test('to a key, which the children get', async () => {
    const { createFolder } = await api.ok(
      'mutation { createFolder(data: {title: "a", files: {create: {title: "f"}}}) { record { key filesCount } } }',
    )
    expect(createFolder.record).toEqual({ key: 'k-a', filesCount: 1 })
    expect(await column(api, 'select folder_key from files')).toEqual(['k-a'])
  })

  test('and an update that one skips is an error', async () => {
    const error = await api.refused(
      'mutation { updateLine(where: {id: 1}, data: {code: "ignore"}) { record { code } } }',
    )
    expect(error.code).toBe('FORBIDDEN')
  })

  test.each(['count', 'records { id }'])(
    'and a row that one declines to store is an error, with %s selected',
    async (selection) => {
      expect(
        (
          await api.refused(
            `mutation { createLines(data: [{cartId: 1}, {cartId: 1, code: "ignore"}]) { ${selection} } }`,
          )
        ).code,
      ).toBe('FORBIDDEN')
    },
  )
})

describe('a table with no key', () => {
  test('is updated by filter, with nested writes, and answers with its rows', async () => {
    await api.ok(
      'mutation { createFiles(data: [{title: "x", folder: {create: {title: "a"}}}, {title: "x"}, {title: "x"}]) { count } }',
    )
    const { a, b } = await api.ok(`mutation {
      a: updateFiles(where: {folder: {}}, data: {title: "y", folder: {delete: true}}) { records { title folderKey } }
      b: updateFiles(where: {title: {eq: "x"}}, data: {folder: {connectOrCreate: {where: {key: "k-b"}, create: {title: "b"}}}}) { records { folder { title } } } }`)
    expect(a.records).toEqual([{ title: 'y', folderKey: null }])
    expect(b.records).toEqual([{ folder: { title: 'b' } }, { folder: { title: 'b' } }])
    expect(await api.rows('select * from files order by title')).toEqual([
      ['k-b', 'x'],
      ['k-b', 'x'],
      [null, 'y'],
    ])
  })
})
