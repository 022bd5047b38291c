import { sql } from 'drizzle-orm'
import { expect, test } from 'vitest'
import * as schema from '../../schema/index.ts'
import { apiForTest } from '../support/api.ts'

async function logged(log, options = {}) {
  const lines = []
  const api = await apiForTest({
    schema,
    log: { ...log, stream: { write: (line) => lines.push(JSON.parse(line)) } },
    ...options,
  })
  return { api, lines }
}

const CREATE = 'mutation Add($n: String!) { createLabel(data: {name: $n, color: "SECRET-literal"}) { record { id } } }'
const SECRETS = [{ n: 'SECRET-variable' }, { authorization: 'Bearer SECRET-token', cookie: 'SECRET-cookie' }]

test('a request and its statements are logged under one id, with no values', async () => {
  const { api, lines } = await logged({ level: 'info', sql: true })
  await api.ok(CREATE, SECRETS[0], { ...SECRETS[1], 'x-request-id': 'from-the-proxy' })
  expect(new Set(lines.map(({ requestId }) => requestId))).toEqual(new Set(['from-the-proxy']))
  expect(lines.map((line) => line.sql)).toEqual(
    expect.arrayContaining([expect.stringContaining('insert into "labels"'), 'commit']),
  )
  expect(lines.at(-1)).toMatchObject({
    level: 'info',
    msg: 'request',
    operation: 'mutation',
    name: 'Add',
    status: 200,
    code: 'OK',
  })
  await api.refused(CREATE, ...SECRETS)
  expect(lines.at(-1)).toMatchObject({ msg: 'request', code: 'UNIQUE_VIOLATION' })
  expect(JSON.stringify(lines)).not.toContain('SECRET')
})

test('an unexpected error is masked for the client, and logged once with the id that the client got', async () => {
  const afterCreate = ([{ name }], { db }) => db.execute(sql`select no_such_function(${name}::text)`)
  const { api, lines } = await logged({}, { tables: { labels: { hooks: { afterCreate } } } })
  const response = await fetch(`${api.origin}/graphql`, {
    method: 'POST',
    headers: { 'content-type': 'application/json', 'x-request-id': 'not "an" id' },
    body: JSON.stringify({ query: CREATE, variables: SECRETS[0] }),
  })
  expect((await response.json()).errors).toMatchObject([
    { message: 'Unexpected error.', extensions: { code: 'INTERNAL_SERVER_ERROR' } },
  ])
  expect(response.headers.get('x-request-id')).toMatch(/^[\da-f-]{36}$/)
  expect(lines).toMatchObject([
    {
      level: 'error',
      requestId: response.headers.get('x-request-id'),
      error: { code: '42883', message: expect.stringContaining('no_such_function'), path: ['createLabel'] },
    },
  ])
  expect(JSON.stringify(lines)).not.toContain('SECRET')
})

test('metrics are off until asked for, and then count requests, statements and connections', async () => {
  expect((await fetch(`${(await apiForTest({ schema })).origin}/metrics`)).status).toBe(404)
  const api = await apiForTest({ schema, metrics: true })
  const statements = await api.statements(async () => {
    await api.ok(CREATE, SECRETS[0])
    await api.send('{ nothing }')
  })
  const text = await (await fetch(`${api.origin}/metrics`)).text()
  expect(text).toContain('cascadeql_requests_total{operation="mutation",code="OK"} 1\n')
  expect(text).toContain('cascadeql_requests_total{operation="none",code="GRAPHQL_VALIDATION_FAILED"} 1\n')
  expect(text).toContain('cascadeql_request_duration_seconds_count{operation="mutation"} 1\n')
  expect(text).toContain('cascadeql_pool{database="primary",state="used"} 0\n')
  expect(Number(/^cascadeql_statements_total (\d+)/m.exec(text)[1])).toBeGreaterThanOrEqual(statements.length)
})

test('a Yoga plugin sees each operation and can change its answer', async () => {
  const plugin = {
    onExecute: ({ args }) => ({
      onExecuteDone: ({ result, setResult }) =>
        setResult({ ...result, extensions: { variables: args.variableValues } }),
    }),
  }
  const api = await apiForTest({ schema, plugins: [plugin] })
  expect(await api.send(CREATE, { n: 'a' })).toEqual({
    data: { createLabel: { record: { id: 1 } } },
    extensions: { variables: { n: 'a' } },
  })
})
