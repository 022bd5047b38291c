import * as r from './requests.js'
import { SPOKES, spokeTable } from './schema.js'

/**
 * @typedef {object} Shape
 * @property {string} name
 * @property {() => Buffer[]} bodies
 * @property {string[]} codes The outcomes that are right. The first must occur.
 * @property {number} [atOnce] How many of the bodies are in flight together. The default is all.
 * @property {boolean} [readsLate] Whether the clients read nothing until each has its headers.
 * @property {string} [config] A key of CONFIGS.
 * @property {(sql: import('postgres').Sql) => Promise<unknown>} [before]
 * @property {number} [rowsEach] The rows that each request that succeeds must leave in `items`.
 * @property {boolean} [short] Whether the short form runs it.
 */

/** On a slow machine, a request may use up its time while it waits for its turn. */
const IN_A_CROWD = ['OK', '503', 'transactionMs']

const one = (name, body, code, more) => ({ name, bodies: () => [body()], codes: [code], ...more })

const blob = (megabytes) => (sql) =>
  sql`insert into blobs values (${megabytes}, repeat('x', ${megabytes * 1e6})) on conflict do nothing`

async function star(sql) {
  await sql.unsafe('create table hubs (id int primary key); insert into hubs values (1)')
  // In parts, since each table holds its locks until the commit.
  for (let first = 1; first <= SPOKES; first += 100)
    await sql.unsafe(r.range(100, (i) => spokeTable(first + i)).join(';'))
}

/** mulberry32 */
function random(seed) {
  let state = seed
  return () => {
    state = (state + 0x6d2b79f5) | 0
    let t = Math.imul(state ^ (state >>> 15), 1 | state)
    t ^= t + Math.imul(t ^ (t >>> 7), 61 | t)
    return ((t ^ (t >>> 14)) >>> 0) / 2 ** 32
  }
}

/** Each kind of request in the mix, with its largest size. */
const KINDS = [
  [r.readNotes, 20_000],
  [r.readDocs, 64_000],
  [r.readNumbers, 250_000],
  [r.readPage, 120_000],
  [r.jsonOfNumbers, 8_000_000],
  [r.jsonOfObjects, 490_000],
  [r.longText, 16_000_000],
  [r.inList, 8_000_000],
  [r.orFilter, 20_000],
  [r.create, 200_000],
  [r.createNested, 200_000],
  [r.createInline, 150_000],
  [r.badLastRow, 100_000],
]

function mix(seed, count, atOnce) {
  const bodies = () => {
    const next = random(seed)
    return r.range(count, () => {
      const [make, most] = KINDS[Math.floor(next() * KINDS.length)]
      return make(Math.ceil(most * (0.1 + 0.9 * next() ** 2)))
    })
  }
  const codes = [...IN_A_CROWD, 'responseBytes', 'CHECK_VIOLATION']
  return {
    name: `a mix of ${count} large requests, ${atOnce} at a time (seed ${seed})`,
    bodies,
    atOnce,
    codes,
    short: true,
  }
}

const withItems = (count, rowsEach = count) => ({ before: (sql) => sql.unsafe(r.itemRows(count)), rowsEach })
const short = true
const plugin = { config: 'plugin' }

/** @returns {Shape[]} */
export const shapes = (options) => [
  one('read 12,000 rows of 10 kB', () => r.readNotes(12_000), 'OK', { short }),
  one('read 60,000 rows of 10 kB', () => r.readNotes(60_000), 'responseBytes', { short }),
  one('read 64 MB of jsonb made of small objects', () => r.readDocs(64_000), 'OK', { short }),
  one('read 250,000 rows', () => r.readNumbers(250_000), 'OK'),
  one('read a page of 120,000 edges, each with a parent', () => r.readPage(120_000), 'OK'),
  one('read one value of 120 MB', () => r.readBlob(120), 'OK', { before: blob(120) }),
  one('read one value of 500 MB', () => r.readBlob(500), 'responseBytes', { before: blob(500) }),
  one('read one value of 600 MB', () => r.readBlob(600), 'responseBytes', { before: blob(600) }),
  {
    name: '8 reads of 100 MB at once',
    bodies: () => r.range(8, () => r.readNotes(10_000)),
    codes: IN_A_CROWD,
    short,
  },
  {
    name: '6 reads of 50 MB by clients that do not read',
    bodies: () => r.range(6, () => r.readNotes(5000)),
    atOnce: 6,
    readsLate: true,
    codes: IN_A_CROWD,
  },
  one('write 16 MB of JSON: 8 million numbers', () => r.jsonOfNumbers(8e6), 'OK', { short, rowsEach: 1 }),
  one('write 16 MB of JSON: 490,000 objects', () => r.jsonOfObjects(490_000), 'OK', { rowsEach: 1 }),
  one('write 16 MB of JSON: 1.6 million keys', () => r.jsonOfKeys(1.6e6), 'OK', { rowsEach: 1 }),
  one('write 16 MB of JSON: numbers beyond a double', () => r.jsonOfExactNumbers(2.7e6), 'memoryBytes', { short }),
  one('write an array of 8 million integers', () => r.longArray(8e6), 'OK', { rowsEach: 1 }),
  one('write 16 MB of text beside 60 unknown fields', () => r.unknownFields(16e6), 'BAD_USER_INPUT'),
  one('`contains` of 16 million wildcards', () => r.likePattern(16e6), 'OK'),
  one('send 17 MB', () => r.longText(17 * 2 ** 20), 'bodyBytes', { short }),
  one('`in` of 8 million integers', () => r.inList(8e6), 'OK', { short }),
  one('`in` of 8 million BigInts', () => r.inBigInts(8e6), 'OK'),
  one('`notIn` of 2 million distinct integers, on 250,000 rows', () => r.notInDistinct(2e6), 'OK'),
  one('`OR` of 60,000 terms', () => r.orFilter(60_000), 'OK', { short }),
  {
    name: '400 different filters of 35 kB, each twice',
    bodies: () => r.range(800, (i) => r.orFilter(1900, i >> 1)),
    atOnce: 1,
    codes: ['OK'],
  },
  {
    name: '300 different queries with large plans',
    bodies: () => r.range(300, r.spreadQuery),
    atOnce: 4,
    codes: ['OK'],
  },
  {
    name: '2 creates of 200,000 rows at once',
    bodies: () => r.range(2, () => r.create(200_000)),
    codes: IN_A_CROWD,
    rowsEach: 200_000,
    short,
  },
  one('create 200,000 nested rows', () => r.createNested(200_000), 'OK', { rowsEach: 199_999 }),
  one('create 200,000 rows, and read them back', () => r.createAndRead(200_000), 'OK', { rowsEach: 200_000 }),
  one('create 195,000 rows written into the query', () => r.createInline(195_000), 'OK', { rowsEach: 195_000 }),
  one('create 200,000 rows, the last of a wrong type', () => r.badLastRow(200_000, '"x"'), 'BAD_USER_INPUT'),
  one('create 200,000 rows, the last against a check', () => r.badLastRow(200_000), 'CHECK_VIOLATION'),
  one('create a `_ref` chain of 160,000 rows', () => r.refChain(160_000), 'OK', { rowsEach: 160_000 }),
  one('update 166,000 nested rows by key', () => r.updateByKey(166_000), 'OK', withItems(166_000)),
  one('`connectOrCreate` 166,000 rows', () => r.connectOrCreate(166_000), 'OK', withItems(1, 166_001)),
  one('`set` 199,000 rows', () => r.setItems(199_000), 'OK', withItems(199_000)),
  one('nested `updateMany` of 199,000 rows', r.updateMany, 'OK', withItems(199_000)),
  one('nested `deleteMany` of 199,000 rows', r.deleteMany, 'OK', withItems(199_000, 0)),
  one('with a plugin: read 50 MB of jsonb', () => r.readDocs(50_000), 'OK', plugin),
  one('with a plugin: read 64 MB of jsonb', () => r.readDocs(64_000), 'memoryBytes', { ...plugin, short }),
  one('with a plugin: read 250,000 rows', () => r.readNumbers(250_000), 'OK', plugin),
  one('with a plugin: create 200,000 rows', () => r.create(200_000), 'OK', { ...plugin, rowsEach: 200_000 }),
  options.short ? mix(options.seed, 12, 6) : mix(options.seed, 24, 8),
  {
    name: 'preview a delete that reaches 1,000 tables, 3 times',
    config: 'star',
    before: star,
    bodies: () => r.range(3, () => r.body('{ previewDeleteHub(where: {id: 1}) { impact { effects { count } } } }')),
    atOnce: 1,
    codes: ['OK'],
    short,
  },
]

/** Shapes that are run at a size and at ten times that size. */
export const GROWTH = [
  { name: 'a `_ref` chain', size: 10_000, body: r.refChain, code: 'OK' },
  { name: 'an `in` list', size: 600_000, body: r.inList, code: 'OK' },
  { name: 'a bad last row', size: 10_000, body: r.badLastRow, code: 'CHECK_VIOLATION' },
  { name: 'a chain of orphans', size: 100, rows: r.linkRows, body: () => r.DELETE_FIRST_LINK, code: 'OK' },
]
