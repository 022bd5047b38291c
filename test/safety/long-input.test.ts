import { integer, json, jsonb, pgTable, serial, text } from 'drizzle-orm/pg-core'
import fc from 'fast-check'
import { getVariableValues, parse, validate } from 'graphql'
import { describe, expect, onTestFinished, test } from 'vitest'
import { parseExact, stringifyExact } from '../../src/values/exact-json.ts'
import { stringifyInTurns } from '../../src/values/json-pieces.ts'
import { parseInTurns } from '../../src/values/large-json.ts'
import { range, serve, useApi } from '../support/api.ts'

// Long input and long answers take ways of their own, which must come to the same as the short ones.

const notes = pgTable('notes', {
  id: serial().primaryKey(),
  title: text().notNull(),
  n: integer(),
  value: jsonb(),
  raw: json(),
  tags: text().array(),
})
const api = useApi({ schema: { notes }, rows: `insert into notes (title, n) values ('a', 1), ('b', 2), ('c', null)` })

const CREATE = 'mutation($data: [NoteCreateInput!]!) { createNotes(data: $data) { count } }'
const WHERE = 'query($where: NoteWhereInput) { notes(where: $where) { title } }'
const titles = async (where) => (await api.ok(WHERE, { where })).notes.map(({ title }) => title)
const messages = (errors) => errors.map(({ message }) => message)

const postText = async (body) =>
  (
    await fetch(`${api.origin}/graphql`, { method: 'POST', headers: { 'content-type': 'application/json' }, body })
  ).text()

describe('JSON in turns', () => {
  const watcher = { opened() {}, grown() {} }
  const outcome = async (run) => {
    try {
      return stringifyExact(await run())
    } catch (error) {
      return error.name
    }
  }

  test('is parsed, or refused, as JSON.parse would', async () => {
    const odd = ['{"__proto__":1,"999":2,"2147483648":3,"5":4}', '[1e400,-0,750727362669608961,"\\ud800\\""]', ' [ ] ']
    const texts = fc.oneof(fc.json({ stringUnit: 'binary' }), fc.constantFrom(...odd))
    const edits = fc.constantFrom('', '', ...'{}[],:"\\-.e0 \n\tt')
    const property = fc.asyncProperty(texts, fc.nat(), edits, fc.nat(1), async (whole, place, edit, cut) => {
      const text = whole.slice(0, place % whole.length) + edit + whole.slice((place % whole.length) + cut)
      expect(await outcome(() => parseInTurns(text, watcher))).toBe(await outcome(() => parseExact(text)))
    })
    await fc.assert(property, { seed: 1, numRuns: 3000 })
  })

  test('is written as JSON.stringify would', async () => {
    const rows = range(30_000, (i) => ({ i, gone: undefined, when: new Date(i), exact: parseExact('1e400') }))
    const value = { gone: undefined, text: `a${'😀\n'.repeat(200_000)}`, lists: [[], rows, undefined, { rows }] }
    const pieces: string[] = []
    await stringifyInTurns(value, (piece) => pieces.push(piece))
    expect(pieces.join('') === stringifyExact(value)).toBe(true)
    expect(Math.max(...pieces.map(({ length }) => length))).toBeLessThan(500_000)
  })
})

test('a long JSON value is stored and read back with every digit', async () => {
  const value = `[${range(40_000, (i) => `{"7":"a\\"${i}","n":750727362669608961}`)}]`
  await postText(`{"query":"${CREATE}","variables":{"data":{"title":"long","value":${value}}}}`)
  expect(await api.sql`select value = ${value}::text::jsonb as same from notes where id = 4`).toEqual([{ same: true }])
  const answer = await postText('{"query":"{ note(where: {id: 4}) { value } }"}')
  expect(stringifyExact(parseExact(answer)) === `{"data":{"note":{"value":${value}}}}`).toBe(true)
})

test('a large answer is whole, and a plugin sees its JSON as values', async () => {
  await api.sql`insert into notes (title, value, raw)
    select repeat('é"', 5000), (case when i % 2 = 0 then 'null' else '{"a": [1]}' end)::jsonb, ('[' || repeat(e'1,\n', 300) || '2]')::json
    from generate_series(1, 1000) i`
  const query = '{ notes(offset: 3) { title value raw } }'
  const expected = range(1000, (i) => ({
    title: 'é"'.repeat(5000),
    value: i % 2 ? null : { a: [1] },
    raw: [...range(300, () => 1), 2],
  }))
  expect(JSON.stringify((await api.ok(query)).notes) === JSON.stringify(expected)).toBe(true)
  const seen: unknown[] = []
  const plugin = { onExecute: () => ({ onExecuteDone: ({ result }) => void seen.push(result.data.notes.at(-1).raw) }) }
  const other = await serve(api.database, { schema: { notes }, plugins: [plugin] })
  onTestFinished(other.close)
  expect(JSON.stringify((await other.ok(query)).notes) === JSON.stringify(expected)).toBe(true)
  expect(seen).toEqual([expected[0].raw])
})

describe('a long filter', () => {
  const many = range(100_001, (i) => i + 2)

  test('finds the rows that a short one would', async () => {
    expect(await titles({ n: { in: many } })).toEqual(['b'])
    expect(await titles({ n: { notIn: many } })).toEqual(['a'])
    expect(await titles({ title: { in: [...many.map(String), 'c'] } })).toEqual(['c'])
    expect(await titles({ OR: many.slice(0, 3000).map((n) => ({ n: { in: [n] } })) })).toEqual(['b'])
    expect(await titles({ AND: [{ n: { notIn: many } }, { n: { notIn: [] } }, { n: { in: [1, 2] } }] })).toEqual(['a'])
  })

  test('names a bad item each time that it is sent', async () => {
    const query = `{ notes(where: {title: {in: [${'"a" '.repeat(5000)} "\\u0000"]}}) { id } }`
    for (const _ of [1, 2]) expect((await api.refused(query)).inputPath).toEqual(['where', 'title', 'in', 5000])
  })

  test('that matches every row is still refused for a delete', async () => {
    const where = { AND: range(3000, () => ({ title: { contains: '' } })) }
    const { message } = await api.refused('mutation($where: NoteWhereInput) { deleteNotes(where: $where) { count } }', {
      where,
    })
    expect(message).toContain('matches every Note')
  })
})

test('long texts and arrays keep their quotes, backslashes and wildcards', async () => {
  const title = '"\\%_é😀'.repeat(20_000)
  const tags = [title, ...range(5000, String), 'NULL', null, '007']
  await api.ok(CREATE, { data: [{ title, tags }] })
  const { notes: found } = await api.ok(
    'query($t: String) { notes(where: {title: {startsWith: $t}}) { title tags } }',
    { t: title },
  )
  expect(JSON.stringify(found) === JSON.stringify([{ title, tags }])).toBe(true)
})

describe('graphql-js words the errors', () => {
  test.each([[{ title: 5 }], [{}], [{ title: 't', other: 1 }], [{ title: 't', tags: ['a', 'b', 7] }], [null]])(
    'of long variables, with their places: %j',
    async (bad) => {
      const data = range(20_000, (i) => (i === 777 || i === 19_999 ? bad : { title: 't', n: i }))
      const { variableDefinitions } = parse(CREATE).definitions[0]
      const expected = getVariableValues(api.schema, variableDefinitions, { data }).errors
      expect(messages((await api.send(CREATE, { data })).errors)).toEqual(messages(expected))
    },
  )

  const rows = '{title: "t", value: {a: [1]}} '.repeat(4000)
  test.each([
    '{title: 5}',
    '{n: 1}',
    '{title: null}',
    '{title: "t", n: 2147483648}',
    '{title: "t", title: "u"}',
    '{title: "t", other: [1]}',
    '{title: "t", value: [{a: 1, a: 2}]}',
    '{title: "t", value: {a: $missing}}',
    '[{title: "t"}]',
    `{title: "t"}]) { count } createNotes(data: [${rows} {title: "u"}`,
  ])('of a long query: %#', async (bad) => {
    const query = `mutation { createNotes(data: [${rows} ${bad}]) { count } }`
    const expected = messages(validate(api.schema, parse(query)))
    expect(expected).not.toEqual([])
    expect(messages((await api.send(query)).errors)).toEqual(expected)
  })

  test('of a long write that Postgres refuses', async () => {
    const query = `mutation($t: String!) { createNotes(data: [${rows} {title: $t, id: 1}]) { count } }`
    expect(await api.refused(query, { t: 't' })).toMatchObject({
      code: 'UNIQUE_VIOLATION',
      inputPath: ['data', 4000, 'id'],
    })
  })
})
