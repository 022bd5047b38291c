import { eq, sql } from 'drizzle-orm'
import * as pg from 'drizzle-orm/pg-core'
import { printSchema } from 'graphql'
import { expect, test } from 'vitest'
import * as tracker from '../../schema/index.ts'
import { buildModel } from '../../src/drizzle/build-model.ts'
import { schemaDdl } from '../../src/drizzle/schema-ddl.ts'
import { schemaText } from '../../src/drizzle/schema-text.ts'
import { buildSchema, printSdl } from '../../src/graphql/schema/build-schema.ts'
import { isOldest } from './versions.ts'

const ddl = async (schema) => (await schemaDdl({ schema, casing: undefined })).join('\n')

function shop({
  fallback = 'a',
  length = 5,
  labels = ['x'],
  onDelete = 'cascade',
  where = 'id > 0',
  order = 'asc',
} = {}) {
  const kind = pg.pgEnum('kind', labels)
  const owners = pg.pgTable('owners', { id: pg.integer().primaryKey(), at: pg.timestamp().defaultNow(), kind: kind() })
  const columns = {
    id: pg.uuid().$defaultFn(() => crypto.randomUUID()),
    code: pg.varchar({ length }).default(fallback),
    tags: pg.text().array(),
    ownerId: pg.integer().references(() => owners.id, { onDelete }),
  }
  const things = pg.pgTable('things', columns, (t) => ({
    byCode: pg.index('by_code').on(t.code[order]()).where(sql.raw(where)),
  }))
  return { kind, owners, things }
}

test('the DDL that is kept between runs follows each change to the schema', async () => {
  expect(schemaText(Object.values(shop()))).toBeTypeOf('string')
  const first = await ddl(shop())
  for (const change of [
    { fallback: 'b' },
    { length: 6 },
    { labels: ['x', 'y'] },
    { onDelete: 'restrict' },
    { where: 'id > 1' },
    { order: 'desc' },
  ]) {
    expect(await ddl(shop())).toBe(first)
    expect(await ddl(shop(change)), JSON.stringify(change)).not.toBe(first)
  }
})

test("nothing is kept where the user's own code has a say in it", () => {
  const sealed = pg.customType({ dataType: () => 'text', toDriver: String })
  const textOf = (code, extra?) => schemaText([pg.pgTable('things', { code }, extra)])
  expect(textOf(sealed())).toBeTypeOf('string')
  expect(textOf(sealed().default('a'))).toBeUndefined()
  expect(textOf(sealed(), (t) => ({ only: pg.check('only', eq(t.code, 'a')) }))).toBeUndefined()
  expect(textOf(pg.text().generatedAlwaysAs(() => sql`'a'`))).toBeUndefined()
})

test('checks and views are created, or else the drizzle-kit that cannot is named', async () => {
  const things = pg.pgTable('things', { id: pg.integer() }, () => ({ positive: pg.check('positive', sql`id > 0`) }))
  const made = ddl({ things, copies: pg.pgView('copies').as((query) => query.select().from(things)) })
  if (isOldest) await expect(made).rejects.toThrow("drizzle-kit 0.25.0 would leave out the schema's checks, views")
  else expect(await made).toMatch(/CHECK.*CREATE VIEW/s)
})

test.each([
  ['the example', tracker, {}],
  ['enums and arrays', shop(), {}],
  ['no mutations', { owners: shop().owners }, { tables: { owners: { operations: ['read'] } } }],
  [
    'a table named like a type of ours',
    { cascadeCaveats: pg.pgTable('caveats', { id: pg.serial().primaryKey() }) },
    {},
  ],
])('the SDL that is printed is that of the schema that is served: %s', (_, schema, config) => {
  expect(printSdl(buildModel(schema, config))).toBe(printSchema(buildSchema(buildModel(schema, config))))
})
