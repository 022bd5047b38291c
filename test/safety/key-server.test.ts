import { once } from 'node:events'
import { createServer } from 'node:http'
import { integer, pgTable } from 'drizzle-orm/pg-core'
import { exportJWK, generateKeyPair, SignJWT } from 'jose'
import { expect, onTestFinished, test, vi } from 'vitest'
import { createCascade } from '../../src/index.ts'

const MINUTE = 60_000

async function keyNamed(kid) {
  const { publicKey, privateKey } = await generateKeyPair('ES256')
  const token = await new SignJWT({ role: 'member' }).setProtectedHeader({ alg: 'ES256', kid }).sign(privateKey)
  return { jwk: { ...(await exportJWK(publicKey)), kid }, token }
}

/** An API whose key server is `up`, `failing` or `silent`, and whose clock the test moves. */
async function setup() {
  const [old, next] = await Promise.all([keyNamed('old'), keyNamed('next')])
  const issuer = { state: 'up', keys: [old], asked: 0, unanswered: [] }
  const server = createServer((_, response) => {
    issuer.asked++
    if (issuer.state === 'silent') return void issuer.unanswered.push(response)
    response
      .writeHead(issuer.state === 'up' ? 200 : 500)
      .end(JSON.stringify({ keys: issuer.keys.map(({ jwk }) => jwk) }))
  }).listen(0, '127.0.0.1')
  await once(server, 'listening')
  const lines = []
  const { yoga } = await createCascade({
    schema: { notes: pgTable('notes', { id: integer().primaryKey() }) },
    databaseUrl: 'postgres://127.0.0.1/never-asked',
    auth: { jwt: { jwks: `http://127.0.0.1:${server.address().port}/keys` }, roles: ['member'] },
    log: { level: 'error', stream: { write: (line) => lines.push(JSON.parse(line)) } },
  })
  vi.useFakeTimers({ toFake: ['Date'] })
  onTestFinished(() => {
    vi.useRealTimers()
    server.close().closeAllConnections()
  })
  const status = async ({ token }) => {
    const headers = { 'content-type': 'application/json', authorization: `Bearer ${token}` }
    return (
      await yoga.fetch('http://localhost/graphql', { method: 'POST', headers, body: '{"query": "{ __typename }"}' })
    ).status
  }
  expect(await status(old)).toBe(200)
  return { old, next, issuer, lines, status, pass: (ms) => vi.setSystemTime(Date.now() + ms) }
}

test('known keys work for a day while their server fails, and it is not asked for each request', async () => {
  const { old, next, issuer, lines, status, pass } = await setup()
  issuer.state = 'failing'
  pass(23 * 60 * MINUTE)
  expect([await status(old), await status(next), await status(old), await status(next)]).toEqual([200, 503, 200, 503])
  expect(issuer.asked).toBe(2)
  expect(lines).toMatchObject([{ error: { cause: { message: expect.stringContaining('200 OK') } } }])
  pass(61 * MINUTE)
  expect(await status(old)).toBe(503)
  issuer.state = 'up'
  expect([await status(old), await status(next)]).toEqual([200, 401])
})

test('a known key does not wait for a server that is silent', async () => {
  const { old, issuer, lines, status, pass } = await setup()
  issuer.state = 'silent'
  for (const round of [0, 1, 2]) {
    pass(6 * MINUTE)
    expect([await status(old), await status(old)]).toEqual([200, 200])
    await expect.poll(() => issuer.unanswered.length).toBe(1)
    expect(lines).toHaveLength(round)
    issuer.unanswered.pop().destroy()
    await expect.poll(() => lines.length).toBe(round + 1)
  }
})

test('a new key is found, and a withdrawn one is refused by a server that has been idle', async () => {
  const { old, next, issuer, status, pass } = await setup()
  issuer.keys = [old, next]
  expect([await status(next), issuer.asked]).toEqual([401, 1])
  pass(MINUTE)
  expect(await status(next)).toBe(200)
  issuer.keys = [next]
  pass(10 * MINUTE)
  expect([await status(old), await status(next)]).toEqual([401, 200])
})
