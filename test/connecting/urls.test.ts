import { integer, pgTable, text } from 'drizzle-orm/pg-core'
import { afterAll, beforeAll, expect, onTestFinished, test, vi } from 'vitest'
import { Database } from '../../src/db/database.ts'
import { checkRoles, checkServer } from '../../src/db/setup/check-server.ts'
import { createCascade } from '../../src/index.ts'
import { createDatabase } from '../support/api.ts'
import { ownPostgres, PGBOUNCER, pgBouncer } from '../support/servers.ts'
import { roleName } from '../support/tenants.ts'

const schema = { notes: pgTable('notes', { id: integer().primaryKey(), body: text() }) }

let database
beforeAll(async () => {
  database = await createDatabase()
  await database.sql.unsafe(`create schema "My App"; create table notes (id int primary key, body text);
    create table "My App".notes (like notes including all); insert into notes values (1, 'public')`)
})
afterAll(() => database.drop())

const withQuery = (query, url = database.url) => `${url}${url.includes('?') ? '&' : '?'}${query}`

function poolOf(databaseUrl, more = {}) {
  const opened = new Database({ databaseUrl, ...more })
  onTestFinished(() => opened.close())
  return opened.pool
}

async function served(databaseUrl) {
  const lines = []
  const { yoga, close } = await createCascade({ schema, databaseUrl, log: { stream: { write: (l) => lines.push(l) } } })
  onTestFinished(close)
  const headers = { 'content-type': 'application/json' }
  const send = async (query) =>
    (await yoga.fetch('http://localhost/graphql', { method: 'POST', headers, body: JSON.stringify({ query }) })).json()
  return { send, lines }
}

const READ = '{ notes { body } }'
const PUBLIC = { data: { notes: [{ body: 'public' }] } }

test.each([
  'schema=public&connection_limit=5&pool_timeout=0&socket_timeout=10&statement_cache_size=0&pgbouncer=false',
  'pgbouncer=true&schema=public&max_connection_lifetime=60&max_idle_connection_lifetime=30',
  'uselibpqcompat=true&gssencmode=disable&target_session_attrs=any&client_encoding=LATIN1',
  'keepalives=1&keepalives_idle=30&keepalives_interval=10&keepalives_count=5&sslcompression=0&sslsni=1',
  'gssencmode=prefer&krbsrvname=postgres&load_balance_hosts=disable&fallback_application_name=app',
  'supa=base-pooler.x&workaround=supabase-pooler.vercel&pool_mode=session',
])('a URL with %s is served', async (query) => {
  expect(await (await served(withQuery(query))).send(READ)).toEqual(PUBLIC)
})

test("Postgres's own settings still reach it", async () => {
  const sql = poolOf(withQuery('schema=public&work_mem=7MB&options=-c%20lock_timeout%3D3s'))
  expect([...(await sql`select current_setting('work_mem'), current_setting('lock_timeout')`.values())]).toEqual([
    ['7MB', '3s'],
  ])
})

test.each([
  ['gssencmode=require', /gssencmode=require is not supported/],
  ['service=shop', /service is not supported/],
  ['requirepeer=postgres', /requirepeer is not supported/],
  ['sslcertmode=require', /sslcertmode=require is not supported/],
  ['sslrootcert=/no/such/file', /sslrootcert cannot be read/],
  ['connection_limit=0', /connection_limit must be a whole number from 1/],
  ['pool_timeout=soon', /pool_timeout must be a whole number/],
  ['pgbouncer=yes', /true or false/],
  ['pgbouncer=true&schema=app', /alter role <the login> set search_path = "app"/],
])('a URL with %s is refused', async (query, message) => {
  await expect(createCascade({ schema, databaseUrl: withQuery(query) })).rejects.toThrow(message)
})

test('schema names where the tables are', async () => {
  const api = await served(withQuery('schema=My%20App'))
  await api.send('mutation { createNote(data: {id: 1, body: "own"}) { __typename } }')
  expect(await api.send(READ)).toEqual({ data: { notes: [{ body: 'own' }] } })
  const bodies = await database.sql`select body from notes union all select body from "My App".notes`.values()
  expect(bodies.flat()).toEqual(['public', 'own'])
  await checkServer(poolOf(withQuery('schema=My%20App')), 'URL')
  await expect(checkServer(poolOf(withQuery('schema=gone')), 'URL')).rejects.toThrow(/schema=gone, but .* no schema/)
  const elsewhere = poolOf(withQuery('schema=public&search_path="My App"'))
  await expect(checkServer(elsewhere, 'URL')).rejects.toThrow(/schema=public, but .* "My App"/)
})

test('connection_limit bounds the pool unless the config does, and pool_timeout the wait for it', async () => {
  const url = withQuery('connection_limit=1&pool_timeout=1')
  const [one, two] = [poolOf(url), poolOf(url, { limits: { connections: 2 } })]
  const held = [await one.reserve(), await two.reserve(), await two.reserve()]
  await expect(one.reserve()).rejects.toMatchObject({ code: 'QUEUE_TIMEOUT' })
  for (const connection of held) connection.release()
})

test.skipIf(!PGBOUNCER)('with pgbouncer=true no request trips over a prepared statement', async () => {
  const api = await served(withQuery('pgbouncer=true&schema=public', await pgBouncer(database.url)))
  for (let round = 0; round < 3; round++) {
    expect(await Promise.all([1, 2, 3, 4].map(() => api.send(READ)))).toEqual([PUBLIC, PUBLIC, PUBLIC, PUBLIC])
  }
  expect(api.lines).toEqual([])
})

test('PG* variables reach neither the embedded Postgres nor our connection to it', async () => {
  const variables = {
    PGDATA: '/nowhere',
    PGOPTIONS: '-c no_such_setting=1',
    PGTARGETSESSIONATTRS: 'standby',
    PGCHANNELBINDING: 'require',
    PGREQUIREAUTH: 'md5',
  }
  onTestFinished(() => void vi.unstubAllEnvs())
  for (const [name, value] of Object.entries(variables)) vi.stubEnv(name, value)
  const { url } = await ownPostgres()
  expect(await checkServer(poolOf(url, { embedded: true }), 'URL')).toMatch(/^18/)
  await expect(checkServer(poolOf(url), 'URL')).rejects.toThrow('Cannot connect')
})

test('a role that the login is a member of, but may not set, stops the start with the grant that mends it', async () => {
  const [login, role] = [roleName('login'), roleName('reader')]
  const [{ version }] = await database.sql`select current_setting('server_version_num')::int as version`
  await database.sql.unsafe(`create role ${login} login password 'secret'; create role ${role}`)
  onTestFinished(() => database.sql.unsafe(`drop role ${login}, ${role}`))
  if (version >= 160000) await database.sql.unsafe(`grant ${role} to ${login} with set false`)
  const sql = poolOf(Object.assign(new URL(database.url), { username: login, password: 'secret' }).href)
  const { message } = await checkRoles(sql, { roles: [role] }).catch((error) => error)
  await database.sql.unsafe(message.split('Run: ')[1])
  await checkRoles(sql, { roles: [role] })
  await sql.begin((transaction) => transaction.unsafe(`set local role ${role}`))
})
