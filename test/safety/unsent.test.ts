import { integer, jsonb, pgTable, primaryKey, serial, text } from 'drizzle-orm/pg-core'
import { describe, expect, test } from 'vitest'
import { useApi } from '../support/api.ts'

const to = (table) => integer().references(() => table.id, { onDelete: 'cascade' })
const shelves = pgTable('shelves', { id: serial().primaryKey(), name: text() })
const authors = pgTable('authors', { id: serial().primaryKey() })
const books = pgTable('books', {
  id: serial().primaryKey(),
  shelfId: to(shelves).notNull(),
  authorId: to(authors),
  title: text().notNull(),
  meta: jsonb(),
})
const genres = pgTable('genres', { id: serial().primaryKey(), name: text().notNull().unique() })
const bookGenres = pgTable('book_genres', { bookId: to(books).notNull(), genreId: to(genres).notNull() }, (t) => [
  primaryKey({ columns: [t.bookId, t.genreId] }),
])
const options = {
  schema: { shelves, authors, books, genres, bookGenres },
  rows: `insert into shelves (name) values ('a'), ('b'); insert into authors default values;
    insert into books ("shelfId", "authorId", title, meta)
    values (1, 1, 'b1', '{"k": 1}'), (1, null, 'b2', '{}'), (2, null, 'b3', null), (2, null, 'b4', null);
    insert into genres (name) values ('x'), ('y'); insert into book_genres values (1, 1), (2, 2), (3, 2)`,
}

const TYPES = {
  f: 'CascadeIntFilter',
  s: 'CascadeStringFilter',
  w: 'BookWhereInput',
  ws: '[BookWhereInput!]',
  n: 'Int',
  t: 'String',
  key: 'AuthorWhereUniqueInput',
}

function operation(field, kind = 'mutation') {
  const declared = [...new Set(field.match(/(?<=\$)\w+/g))].map((name) => `$${name}: ${TYPES[name]}`)
  return `${kind} ${declared.length > 0 ? `(${declared})` : ''} { ${field} { __typename } }`
}

const naming = (field, path) => ({
  code: 'BAD_USER_INPUT',
  message: expect.stringContaining(`${field.match(/\$\w+/)[0]} was not sent`),
  inputPath: path.split('.').map((key) => (/^\d+$/.test(key) ? Number(key) : key)),
})

const left = async (api) => (await api.rows('select id from books order by id')).flat()

const EMPTIED = [
  ['$w', 'where'],
  ['{id: $f}', 'where'],
  ['{id: {eq: $n}}', 'where.id'],
  ['{shelf: {id: $f}}', 'where.shelf'],
  ['{author: {id: $f, books: {some: $w}}}', 'where.author.books', '$w'],
  ['{author: {books: {some: {AND: $ws}}}}', 'where.author.books.some'],
  ['{OR: [{id: {eq: 1}}, {shelf: {id: $f}}]}', 'where.OR.1.shelf'],
  ['{OR: {genres: {some: {id: $f, name: $s}}}}', 'where.OR.0.genres.some'],
  ['{shelfId: {eq: 1}, genres: {every: {id: $f}}}', 'where.genres.every'],
  ['{genres: {none: {id: $f}}}', 'where.genres.none'],
  ['{meta: {eq: {k: $n}}}', 'where.meta.eq'],
  ['{meta: {notIn: [{a: [{k: $n}]}]}}', 'where.meta.notIn.0.a.0'],
  ['{meta: {ne: {k: [$n]}}}', 'where.meta.ne.k'],
]

const NESTED = [
  ['{updateMany: {where: {id: $f}, data: {title: "oops"}}}', 'updateMany.0.where'],
  ['{deleteMany: {NOT: $w}}', 'deleteMany.0'],
  ['{deleteMany: [{id: {eq: 9}}, {genres: {some: {id: $f}}}]}', 'deleteMany.1.genres.some'],
  ['{update: {where: {id: 2}, data: {genres: {deleteMany: {name: $s}}}}}', 'update.0.data.genres.deleteMany.0'],
  ['{delete: {id: $n}}', 'delete.0'],
]

/** Each with the place of its variable, and the books that it leaves without `strict`. */
const ONE_OF_TWO = [
  ['deleteBooks(where: {shelfId: {eq: 1}, id: $f})', 'where.id', [3, 4]],
  ['deleteBooks(where: {id: {gte: 2, lt: $n}})', 'where.id.lt', [1]],
  ['deleteBooks(where: {shelfId: {eq: 1}, NOT: $w})', 'where.NOT', [3, 4]],
  ['deleteBooks(where: {shelfId: {eq: 1}, OR: $ws})', 'where.OR', [3, 4]],
  ['deleteBooks(where: {meta: {eq: {k: 1, other: $n}}})', 'where.meta.eq.other', [2, 3, 4]],
  ['deleteBooks(where: {shelf: {id: $f}}, all: true)', 'where.shelf', []],
  ['deleteBooks(where: $w, all: true)', 'where', []],
  ['deleteGenre(where: {id: 1, name: $t})', 'where.name', [1, 2, 3, 4]],
  ['deleteShelf(where: {id: 1}, expect: $t)', 'expect', [3, 4]],
  ['deleteShelf(where: {id: 1}, maxAffected: $n)', 'maxAffected', [3, 4]],
  ['updateShelf(where: {id: 1}, data: {books: {deleteMany: $ws}})', 'data.books.deleteMany', [1, 2, 3, 4]],
  [
    'updateShelf(where: {id: 1}, data: {books: {deleteMany: {id: {gt: 1, lt: $n}}}})',
    'data.books.deleteMany.0.id.lt',
    [1, 3, 4],
  ],
]

describe('a variable that was not sent', () => {
  const api = useApi(options)

  test.each(EMPTIED)('may not leave part of %s empty', async (where, path, name = where) => {
    for (const query of [
      operation(`deleteBooks(where: ${where})`),
      operation(`updateBooks(where: ${where}, data: {title: "oops"})`),
      operation(`previewDeleteBooks(where: ${where})`, 'query'),
    ])
      expect(await api.refused(query)).toMatchObject(naming(name, path))
  })

  test.each(NESTED)('may not leave part of the nested %s empty, whatever `all` says', async (write, path) => {
    for (const call of ['updateShelf(where: {id: 1}', 'updateShelves(all: true']) {
      const error = await api.refused(operation(`${call}, data: {books: ${write}})`))
      expect(error).toMatchObject(naming(write, `data.books.${path}`))
    }
  })

  test('is found in a fragment, for each request anew, and takes back the fields before it', async () => {
    const query = `mutation ($f: CascadeIntFilter) { deleteBook(where: {id: 4}) { __typename } ...Rest }
      fragment Rest on Mutation { ... { gone: deleteBooks(where: {shelf: {id: $f}}) { count } } }`
    expect(await api.refused(query)).toMatchObject(naming('$f', 'where.shelf'))
    await api.ok(query, { f: { eq: 1 } })
    expect(await left(api)).toEqual([3])
    await api.sql`insert into books values (4, 2, null, 'again')`
    expect(await api.refused(query)).toMatchObject(naming('$f', 'where.shelf'))
  })

  test('takes its default, and is free to be missing from a query and from a payload', async () => {
    const { books } = await api.ok('query ($f: CascadeIntFilter) { books(where: {shelf: {id: $f}}) { id } }')
    expect(books).toHaveLength(4)
    await api.ok(`mutation ($f: CascadeIntFilter = {eq: 1}, $g: CascadeIntFilter) {
      deleteBooks(where: {shelf: {id: $f}}) { records { genres(where: {id: $g}) { id } } } }`)
    expect(await left(api)).toEqual([3, 4])
  })

  test.each(ONE_OF_TWO)('is left out of %s', async (field, _, books) => {
    await api.ok(operation(field))
    expect(await left(api)).toEqual(books)
  })

  test.each([
    { shelf: {} },
    { shelf: { id: { notIn: [] } } },
    { OR: [{ id: { eq: 1 } }, { shelf: {} }] },
    { NOT: { NOT: { shelf: {} } } },
    { shelf: { books: { some: {} } } },
    { id: { isNull: false } },
    { title: { contains: '' } },
  ])('%j excludes no row, and needs all: true', async (w) => {
    for (const query of [operation('deleteBooks(where: $w)'), operation('previewDeleteBooks(where: $w)', 'query')])
      expect(await api.refused(query, { w })).toMatchObject({
        code: 'BAD_USER_INPUT',
        message: expect.stringContaining('matches every Book'),
      })
    await api.ok(operation('deleteBooks(where: $w, all: true)'), { w })
    expect(await left(api)).toEqual([])
  })

  test.each([
    ['deleteBooks(where: {genres: {some: {}}})', [4]],
    ['deleteBooks(where: {genres: {none: {}}})', [1, 2, 3]],
    ['deleteBooks(where: {author: {}})', [2, 3, 4]],
    ['deleteBooks(where: {meta: {eq: {}}})', [1, 3, 4]],
    ['deleteBooks(where: {shelf: {name: {contains: ""}}, id: {eq: 1}})', [2, 3, 4]],
    ['updateShelf(where: {id: 1}, data: {books: {deleteMany: {}}})', [3, 4]],
  ])('is not what the literal in %s is taken for', async (field, books) => {
    await api.ok(operation(field))
    expect(await left(api)).toEqual(books)
  })
})

describe('under strict, a variable that was not sent', () => {
  const api = useApi({ ...options, strict: true })

  test.each(ONE_OF_TWO)('is refused in %s', async (field, path) => {
    expect(await api.refused(operation(field))).toMatchObject(naming(field, path))
    if (/^delete.*where: [^)]*\$/.test(field) && path.startsWith('where'))
      expect(await api.refused(operation(`previewD${field.slice(1)}`, 'query'))).toMatchObject(naming(field, path))
  })

  test('still leaves a column or a relation alone, and a guard may be sent as null', async () => {
    await api.ok(operation('updateBook(where: {id: 1}, data: {title: $t, author: {connect: $key}})'))
    expect(await api.rows('select title, "authorId" from books where id = 1')).toEqual([['b1', 1]])
    await api.ok(operation('deleteShelf(where: {id: 1}, maxAffected: $n)'), { n: null })
    expect(await left(api)).toEqual([3, 4])
  })
})
