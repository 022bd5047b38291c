import {
  bigint,
  customType,
  doublePrecision,
  integer,
  json,
  jsonb,
  numeric,
  pgTable,
  serial,
} from 'drizzle-orm/pg-core'
import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { parseExact, stringifyExact } from '../../src/values/exact-json.ts'
import { useApi } from '../support/api.ts'

const samples = pgTable('samples', {
  id: serial().primaryKey(),
  doc: jsonb(),
  raw: json(),
  docs: jsonb().array(),
  weight: doublePrecision(),
  price: numeric(),
  big: bigint({ mode: 'bigint' }),
  rank: integer(),
  own: customType({ dataType: () => 'jsonb', toDriver: (value) => JSON.stringify(value) })(),
})

const NUMBERS = ['750727362669608961', '-9007199254740993', '0.1000000000000000000001', '1e400', '-1.5E-400']
const CREATE = 'mutation ($data: SampleCreateInput!) { createSample(data: $data) { record { raw } } }'

/** With it, graphql-js coerces the variables and writes the answer. */
const wrapping = {
  onSchemaChange({ schema }) {
    for (const type of [schema.getQueryType(), schema.getMutationType()])
      for (const field of Object.values(type.getFields())) {
        const { resolve } = field
        field.resolve = (...args) => resolve(...args)
      }
  },
}

describe.each([
  ['on the fast path', {}],
  ['with a plugin and a hook', { plugins: [wrapping], tables: { samples: { hooks: { beforeCreate: () => {} } } } }],
])('%s', (_, config) => {
  const api = useApi({ schema: { samples }, ...config })
  // As text, since JSON.parse and JSON.stringify would round here as well.
  const post = async (query, variables = '{}') => {
    const body = `{"query": ${JSON.stringify(query)}, "variables": ${variables}}`
    const headers = { 'content-type': 'application/json' }
    return (await fetch(`${api.origin}/graphql`, { method: 'POST', headers, body })).text()
  }
  const get = async (query, variables) =>
    (await fetch(`${api.origin}/graphql?${new URLSearchParams({ query, variables })}`)).text()

  test.each(NUMBERS)('%s is stored, found and read back with all its digits', async (n) => {
    const answer = `{"data":{"createSample":{"record":{"raw":${n}}}}}`
    expect(
      await post(`mutation { createSample(data: {doc: {a: [${n}]}, raw: ${n}, docs: [${n}]}) { record { raw } } }`),
    ).toBe(answer)
    expect(await post(CREATE, `{"data": {"doc": {"a": [${n}]}, "raw": ${n}, "docs": [${n}]}}`)).toBe(answer)
    await api.sql`insert into samples (doc) values (${{ a: [Number(n)] }})`
    expect(
      await api.rows(
        `select id from samples where doc = '{"a": [${n}]}' and raw::text = '${n}' and docs[1] = '${n}' order by id`,
      ),
    ).toEqual([[1], [2]])

    const [[stored]] = await api.rows(`select '${n}'::jsonb::text`)
    const record = `{"doc":{"a":[${stored}]},"docs":[${stored}]}`
    const found = `{"data":{"samples":[${record},${record}]}}`
    const byVariable = 'query ($doc: JSON!) { samples(where: {doc: {in: [$doc]}}) { doc docs } }'
    expect(await post(`{ samples(where: {doc: {eq: {a: [${n}]}}}) { doc docs } }`)).toBe(found)
    expect(await post(byVariable, `{"doc": {"a": [${n}]}}`)).toBe(found)
    expect(await get(byVariable, `{"doc": {"a": [${n}]}}`)).toBe(found)
  })

  test('a long number is a double to Float, and exact to Decimal and BigInt', async () => {
    await post(
      CREATE,
      '{"data": {"weight": 0.10000000000000001, "price": 0.10000000000000001, "big": 9007199254740993}}',
    )
    expect(await api.rows('select weight::text, price::text, big::text from samples')).toEqual([
      ['0.1', '0.10000000000000001', '9007199254740993'],
    ])
  })

  test.each([
    ['{"doc": [1e1000]}', 'exponent has at most three digits'],
    ['{"own": {"a": 750727362669608961}}', 'would round 750727362669608961'],
    ['{"rank": 750727362669608961}', 'Int cannot represent'],
    ['{"weight": 1e400}', 'Float cannot represent'],
    ['750727362669608961', 'to be an object'],
  ])('%s is refused', async (data, message) => {
    const { errors } = JSON.parse(await post(CREATE, `{"data": ${data}}`))
    expect(errors).toMatchObject([
      { message: expect.stringContaining(message), extensions: { code: 'BAD_USER_INPUT' } },
    ])
    expect(await api.rows('select from samples')).toEqual([])
  })
})

test('beside a long number, every other value is as JSON.parse has it', () => {
  const tricky = fc.constantFrom('\\', '"', '\\"', '750727362669608961', '":1e400,"')
  const strings = fc.array(tricky).map((parts) => parts.join(''))
  fc.assert(
    fc.property(fc.jsonValue(), strings, fc.constantFrom(...NUMBERS), (value, text, n) => {
      const json = `[${JSON.stringify(text)},${n},${JSON.stringify(value)},${JSON.stringify({ [text]: text })}]`
      const parsed = parseExact(json)
      expect(parsed.toSpliced(1, 1)).toEqual(JSON.parse(json).toSpliced(1, 1))
      expect(stringifyExact(parsed)).toBe(json)
    }),
    { seed: 1, numRuns: 300 },
  )
  expect(parseExact('[1.50000000000000000, 100000000000000000000000, 0e999, 1e-100]')).toEqual([1.5, 1e23, 0, 1e-100])
})
