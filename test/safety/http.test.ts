import { serverAudits } from 'graphql-http'
import { describe, expect, test } from 'vitest'
import * as schema from '../../schema/index.ts'
import { apiForTest } from '../support/api.ts'
import { useTracker } from '../support/api-tracker.ts'
import { ask, JSON_TYPE, READ } from '../support/http.ts'

const DELETE = 'mutation { deleteProjects(all: true) { count } }'

describe('a page from another origin', () => {
  const api = useTracker()
  const origin = 'https://elsewhere.example'

  test('gets no CORS headers', async () => {
    const preflight = await ask(api.origin, {
      method: 'OPTIONS',
      headers: { origin, 'access-control-request-method': 'POST' },
    })
    const answer = await ask(api.origin, { headers: { origin, ...JSON_TYPE }, body: READ })
    expect(
      [preflight, answer]
        .flatMap(({ headers }) => Object.keys(headers))
        .filter((name) => name.startsWith('access-control')),
    ).toEqual([])
  })

  test('cannot mutate by a form, by plain text or by GET', async () => {
    const before = await api.dump()
    const form = new URLSearchParams({ query: DELETE }).toString()
    const body = JSON.stringify({ query: DELETE })
    const multipart = `--b\r\nContent-Disposition: form-data; name="operations"\r\n\r\n${body}\r\n--b--`
    for (const [type, content] of [
      ['application/x-www-form-urlencoded', form],
      ['multipart/form-data; boundary=b', multipart],
      ['text/plain', body],
      ['text/plain; application/json', body],
      ['application/json, text/plain', body],
      ['application/json;a=b, text/plain', body],
      [undefined, body],
    ]) {
      expect(
        (await ask(api.origin, { headers: type ? { 'content-type': type } : {}, body: content })).status,
        type,
      ).toBe(415)
    }
    expect((await ask(api.origin, { method: 'GET', path: `/graphql?${form}` })).status).toBe(405)
    expect(await api.dump()).toEqual(before)
  })

  test('cannot come in under a name of its own, nor frame GraphiQL', async () => {
    const status = async (host) => (await ask(api.origin, { headers: { host, ...JSON_TYPE }, body: READ })).status
    for (const host of ['localhost:1', '127.0.0.1', '[::1]:80', 'app.localhost'])
      expect(await status(host), host).toBe(200)
    for (const host of ['elsewhere.example', 'localhost.elsewhere.example', '127.0.0.1.elsewhere.example:1'])
      expect(await status(host), host).toBe(403)
    const page = (host) => ask(api.origin, { method: 'GET', headers: { host, accept: 'text/html' } })
    expect(await page('elsewhere.example')).toMatchObject({
      status: 403,
      body: expect.stringContaining('allowedHosts'),
    })
    expect((await page('localhost')).headers['x-frame-options']).toBe('DENY')
  })

  test('is let in by cors and allowedHosts, and no other is', async () => {
    const open = await apiForTest({ schema, cors: { origins: [origin] }, allowedHosts: ['API.example'] })
    const from = async (page) =>
      (await ask(open.origin, { headers: { origin: page, host: 'api.example:443', ...JSON_TYPE }, body: READ })).headers
    expect(await from(origin)).toMatchObject({ 'access-control-allow-origin': origin, vary: 'Origin' })
    expect(await from(origin)).not.toHaveProperty('access-control-allow-credentials')
    expect(await from('https://third.example')).not.toHaveProperty('access-control-allow-origin')
    const preflight = await ask(open.origin, {
      method: 'OPTIONS',
      headers: { origin, 'access-control-request-headers': 'authorization' },
    })
    expect(preflight.headers['access-control-allow-headers']).toBe('authorization')
    expect((await ask(open.origin, { headers: { host: 'third.example', ...JSON_TYPE }, body: READ })).status).toBe(403)
  })
})

describe('a request', () => {
  const api = useTracker()

  test('passes the graphql-http audit with no MUST or SHOULD failed', async () => {
    const results = await Promise.all(serverAudits({ url: `${api.origin}/graphql` }).map(({ fn }) => fn()))
    expect(results.length).toBeGreaterThan(50)
    expect(results.filter(({ status }) => status !== 'ok').map(({ name, reason }) => `${name}: ${reason}`)).toEqual([])
  })

  const body = `{\r\n"query": "mutation {\\r\\n createLabel(data: {name: \\"süß\\"}) { record { name } } }"\r\n}\r\n`
  test.each([
    ['a byte-order mark and CRLF', '', Buffer.from(`\uFEFF${body}`)],
    ['UTF-16', '', Buffer.from(`\uFEFF${body}`, 'utf16le')],
    ['a declared charset', '; charset=iso-8859-1', Buffer.from(body, 'latin1')],
  ])('with %s reads like a clean one', async (_, charset, bytes) => {
    for (const chunked of [{}, { 'transfer-encoding': 'chunked' }]) {
      await api.sql`delete from labels`
      await ask(api.origin, { headers: { 'content-type': `application/json${charset}`, ...chunked }, body: bytes })
      expect(await api.rows('select name from labels')).toEqual([['süß']])
    }
  })

  test.each([
    [{ body: Buffer.from(body, 'latin1') }, 'Send it as UTF-8'],
    [{ body: '{"query": ' }, 'The body is not JSON'],
    [{ method: 'GET', path: '/graphql?query=%7B__typename%7D&variables=%7B' }, 'variables is not JSON'],
  ])('that cannot be read says why', async (options, message) => {
    expect(await ask(api.origin, { headers: JSON_TYPE, ...options })).toMatchObject({
      status: 400,
      body: expect.stringContaining(message),
    })
  })
})
