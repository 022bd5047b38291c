import { request } from 'node:http'
import { integer, jsonb, pgSchema, pgTable, serial, text } from 'drizzle-orm/pg-core'
import { describe, expect, onTestFinished, test } from 'vitest'
import { limitsOf } from '../../src/base/limits.ts'
import { memoryInUse, Share } from '../../src/base/memory.ts'
import { range, serve, useApi } from '../support/api.ts'

const MB = 2 ** 20
const notes = pgTable('notes', { id: serial().primaryKey(), body: text(), value: jsonb(), n: integer() })
const config = { schema: { notes }, limits: { memoryBytes: 40 * MB } }
const api = useApi({
  ...config,
  rows: `insert into notes (body) select repeat('x', 100000) from generate_series(1, 250)`,
})

const past = (limit) => ({ code: 'LIMIT_EXCEEDED', limit })
const read = (rows) => `{ notes(limit: ${rows}) { body } }`
const CREATE = 'mutation($data: [NoteCreateInput!]!) { createNotes(data: $data) { count } }'
const allFreed = () => expect.poll(memoryInUse).toBe(0)

async function another(more) {
  const other = await serve(api.database, { ...config, ...more })
  onTestFinished(other.close)
  return other
}

/** Resolves with the response as soon as its headers are there. Nothing of its body is read. */
function post({ origin }, body, headers = {}) {
  return new Promise((resolve, reject) => {
    const options = { method: 'POST', agent: false, headers: { 'content-type': 'application/json', ...headers } }
    const outgoing = request(`${origin}/graphql`, options, (response) => resolve(response.on('error', () => {})))
    outgoing.on('error', reject).end(typeof body === 'string' ? body : JSON.stringify(body))
  })
}

const jsonOf = async (response) => JSON.parse(Buffer.concat(await response.toArray()).toString())

/** Takes memory as another request would, until the test ends or it is released. */
function taken(bytes) {
  const share = new Share(limitsOf(config.limits))
  share.use(bytes)
  onTestFinished(() => share.release())
  return share
}

describe('a request that cannot fit', () => {
  test('is refused for good, and its connection serves the next', async () => {
    const response = await post(api, { query: read(250) })
    expect([response.statusCode, response.headers['retry-after']]).toEqual([200, undefined])
    expect((await jsonOf(response)).errors[0].extensions).toEqual({ ...past('memoryBytes'), max: 40 * MB })
    expect((await api.ok(read(150))).notes).toHaveLength(150)
    await allFreed()
  })

  test('writes nothing, though only its answer is too large', async () => {
    const { errors } = await api.send('mutation { updateNotes(all: true, data: {n: 1}) { records { body } } }')
    expect(errors[0].extensions).toMatchObject(past('memoryBytes'))
    expect(await api.rows('select count(n)::int from notes')).toEqual([[0]])
  })

  test('is refused while its rows arrive, and not after the last', async () => {
    // Only a server that waits for all the rows can get this view's error.
    await api.sql.unsafe(`create schema late; create view late.notes as
      select i as id, repeat('x', 100000) || 1 / (2000 - i) as body, null::jsonb as value, 0 as n from generate_series(1, 2000) i`)
    const view = pgSchema('late').view('notes', { id: integer(), body: text() }).existing()
    const other = await another({ schema: { notes: view }, limits: { responseBytes: MB } })
    expect((await other.send('{ notes { body } }')).errors[0].extensions).toMatchObject(past('responseBytes'))
  })

  test('is refused for good while its variables are parsed, though a small request runs beside it', async () => {
    const small = taken(MB / 2)
    const { errors } = await api.send(CREATE, { data: [{ value: range(1.5e6, () => 0) }] })
    small.release()
    expect(errors[0].message).toMatch(/^More than/)
    expect(errors[0].extensions).toMatchObject(past('memoryBytes'))
    await allFreed()
  })
})

describe('while others have the memory', () => {
  test('large requests wait and are then answered, and small ones do not wait', async () => {
    const other = taken(40 * MB)
    let answered = 0
    const large = [api.ok(read(100)), api.ok(CREATE, { data: [{ body: 'y'.repeat(MB) }] }), api.ok(read(120))]
    for (const one of large) void one.then(() => answered++)
    for (let i = 0; i < 20; i++) await api.ok('{ notes(limit: 1) { id } }')
    expect(answered).toBe(0)
    other.release()
    const [first, created, last] = await Promise.all(large)
    expect([first.notes.length, created.createNotes.count, last.notes.length]).toEqual([100, 1, 120])
    expect(await api.rows(`select count(*)::int from notes where body like 'y%'`)).toEqual([[1]])
    await allFreed()
  })

  test.each([
    ['a read', { query: read(100) }],
    ['a write', { query: CREATE, variables: { data: [{ body: 'y'.repeat(MB) }] } }],
  ])('%s that has waited for transactionMs gets 503', async (_, body) => {
    const other = await another({ limits: { ...config.limits, transactionMs: 1500 } })
    taken(40 * MB)
    const response = await post(other, body)
    expect([response.statusCode, response.headers['retry-after']]).toEqual([503, '1'])
    expect((await jsonOf(response)).errors[0].extensions).toMatchObject(past('memoryBytes'))
    expect(await api.rows('select count(*)::int from notes')).toEqual([[250]])
  })

  test('reads that each need most of it all get through', async () => {
    const answers = await Promise.all(range(4, () => api.ok(read(110))))
    expect(answers.map((data) => data.notes.length)).toEqual([110, 110, 110, 110])
    await allFreed()
  })
})

describe('an answer that is not read', () => {
  test('counts until it is', async () => {
    const response = await post(api, { query: read(180) })
    expect(memoryInUse()).toBeGreaterThan(18e6)
    expect((await jsonOf(response)).data.notes).toHaveLength(180)
    await allFreed()
  })

  test('has its connection closed after transactionMs', async () => {
    const other = await another({ limits: { ...config.limits, transactionMs: 6000 } })
    const response = await post(other, { query: read(180) })
    await expect.poll(memoryInUse, { timeout: 30_000 }).toBe(0)
    await expect(response.toArray()).rejects.toThrow('aborted')
  })

  test('is given up when its client leaves', async () => {
    ;(await post(api, { query: read(180) })).destroy()
    await allFreed()
  })
})

test.each([
  ['a body that is too large', ' '.repeat(17 * MB), {}, 413],
  ['one in chunks', ' '.repeat(24 * MB), { 'transfer-encoding': 'chunked' }, 413],
  ['a wrong content type', ' '.repeat(15 * MB), { 'content-type': 'text/plain' }, 415],
])('with Connection: close, %s is sent to its end and gets its answer', async (_, body, headers, status) => {
  const outgoing = request(`${api.origin}/graphql`, {
    method: 'POST',
    headers: { 'content-type': 'application/json', connection: 'close', ...headers },
  })
  const answer = new Promise((resolve) => outgoing.on('response', resolve))
  await new Promise((resolve, reject) => outgoing.on('error', reject).on('finish', resolve).end(body))
  expect((await answer).resume().statusCode).toBe(status)
})

test('a body that breaks off leaves its room to the next', async () => {
  const headers = { 'content-type': 'application/json', 'content-length': 15 * MB }
  for (const _ of [1, 2]) {
    const outgoing = request(`${api.origin}/graphql`, { method: 'POST', agent: false, headers }).on('error', () => {})
    await new Promise((resolve) => outgoing.write(' '.repeat(14 * MB), resolve))
    outgoing.destroy()
  }
  const body = `{"query": "{ __typename }"${' '.repeat(8 * MB)}}`
  await expect.poll(async () => (await post(api, body)).resume().statusCode).toBe(200)
})

test('a long body that a plugin has read is still served', async () => {
  const other = await another({ plugins: [{ onRequest: async ({ request }) => void (await request.clone().text()) }] })
  expect(await other.ok(CREATE, { data: [{ body: 'y'.repeat(MB) }] })).toEqual({ createNotes: { count: 1 } })
})
