import { relations } from 'drizzle-orm'
import { integer, pgTable, serial, text, timestamp, unique } from 'drizzle-orm/pg-core'
import { expect, test } from 'vitest'
import { findFalseJunctions } from '../../src/cli/doctor/junctions.ts'
import { ConfigDraft } from '../../src/cli/init/config-draft.ts'
import { configSource } from '../../src/cli/init/templates.ts'
import { buildModel } from '../../src/drizzle/build-model.ts'
import { apiForTest } from '../support/api.ts'

const to = (table) =>
  integer()
    .notNull()
    .references(() => table.id)
const readers = pgTable('readers', { id: serial().primaryKey() })
const books = pgTable('books', { id: serial().primaryKey() })
const between = (columns) =>
  pgTable('reviews', { id: serial().primaryKey(), readerId: to(readers), bookId: to(books), ...columns }, (t) => [
    unique().on(t.readerId, t.bookId),
  ])

const withBody = { readers, books, reviews: between({ body: text().notNull() }) }
const reviews = between({ note: text(), at: timestamp().notNull().defaultNow() })
const withReplies = { readers, books, reviews, replies: pgTable('replies', { reviewId: to(reviews) }) }

const shortcuts = ({ tables }) =>
  tables.flatMap((table) => table.relations.filter(({ kind }) => kind === 'junction').map(({ name }) => name)).sort()

test.each([
  ['its column body is required', withBody],
  ['replies refers to it', withReplies],
])('a table is no junction under strict, and a finding without, where %s', (reason, schema) => {
  const [loose, strict] = [buildModel(schema, {}), buildModel(schema, { strict: true })]
  expect([shortcuts(loose), shortcuts(strict)]).toEqual([['books', 'readers'], []])
  const finding = { kind: 'not-a-junction', table: 'reviews', message: expect.stringContaining(reason) }
  expect(findFalseJunctions(loose)).toMatchObject([finding, finding])
  expect(findFalseJunctions(strict)).toEqual([])
})

test('columns that fill themselves in leave a junction one', () => {
  expect(shortcuts(buildModel({ readers, books, reviews }, { strict: true }))).toEqual(['books', 'readers'])
  expect(findFalseJunctions(buildModel({ readers, books, reviews }, {}))).toEqual([])
})

test('a declared many-to-many works under strict, and is no finding', async () => {
  const schema = { ...withReplies, declared: relations(readers, ({ many }) => ({ reviewed: many(books) })) }
  expect(findFalseJunctions(buildModel(schema, { strict: true }))).toEqual([])
  const api = await apiForTest({ schema, strict: true })
  await api.ok('mutation { createReader(data: {reviewed: {create: {}}}) { __typename } }')
  expect(await api.rows('select "readerId", "bookId" from reviews')).toEqual([[1, 1]])
  expect(await api.refused('{ books { readers { id } } }')).toMatchObject({ code: 'GRAPHQL_VALIDATION_FAILED' })
})

test.each(['db/schema.ts', undefined])('init turns strict on, with the schema at %s', (path) => {
  expect(configSource(path, new ConfigDraft())).toMatch(/^ {2}strict: true,$/m)
})
