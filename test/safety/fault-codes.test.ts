import { execFileSync } from 'node:child_process'
import { once } from 'node:events'
import { chmodSync, chownSync, readFileSync, statSync } from 'node:fs'
import { createServer } from 'node:net'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { sql } from 'drizzle-orm'
import { integer, pgTable, text } from 'drizzle-orm/pg-core'
import postgres from 'postgres'
import { afterAll, beforeAll, expect, onTestFinished, test, vi } from 'vitest'
import { createCascade } from '../../src/index.ts'
import { createDatabase, databaseForTest } from '../support/api.ts'
import { folderWith } from '../support/command.ts'
import { freePort } from '../support/ports.ts'
import { ownPostgres } from '../support/servers.ts'
import { roleName } from '../support/tenants.ts'

const schema = { notes: pgTable('notes', { id: integer().primaryKey(), body: text() }) }
const holding = (body) => `create table notes (id int primary key, body text); insert into notes values (1, '${body}');
  grant all on notes to public`
const READ = '{ notes { body } }'
const CREATE = 'mutation { createNote(data: {id: 2}) { record { id } } }'
const PASSWORD = 'SECRET-password'

let primary
beforeAll(async () => {
  primary = await createDatabase()
  await primary.sql.unsafe(holding('primary'))
})
afterAll(() => primary.drop())

async function served(config) {
  const lines = []
  const stream = { write: (line) => lines.push(JSON.parse(line)) }
  const { yoga, close } = await createCascade({ schema, log: { stream }, ...config })
  onTestFinished(close)
  const headers = { 'content-type': 'application/json' }
  const send = async (query) =>
    (await yoga.fetch('http://localhost/graphql', { method: 'POST', headers, body: JSON.stringify({ query }) })).json()
  return { send, lines, get: (path) => yoga.fetch(`http://localhost${path}`) }
}

function changed(url, parts, params = {}) {
  const result = Object.assign(new URL(url), parts)
  for (const [name, value] of Object.entries(params)) result.searchParams.set(name, value)
  return result.href
}

async function login(options = '') {
  const username = roleName('login')
  await primary.sql.unsafe(`create role ${username} login password '${PASSWORD}' ${options}`)
  onTestFinished(() => primary.sql.unsafe(`drop role ${username}`))
  return { username, password: PASSWORD }
}

/** The client learns the kind and no more, the log has the cause, and a replica with the fault is passed over. */
async function expectFault(url, fault, cause) {
  const api = await served({ databaseUrl: url })
  const { errors } = await api.send(READ)
  expect(errors[0].extensions).toEqual({ code: 'UNAVAILABLE', fault })
  const { hostname, port, username, password, pathname } = new URL(url)
  for (const name of [hostname, port, username, pathname.slice(1)]) expect(errors[0].message).not.toContain(name)
  const logged = { fault, requestId: expect.any(String), error: { message: expect.stringMatching(cause) } }
  expect(api.lines.filter(({ msg }) => msg === 'database fault')).toMatchObject([logged])

  const withReplica = await served({ databaseUrl: primary.url, replicaUrls: [url] })
  for (const _ of [1, 2]) expect(await withReplica.send(READ)).toEqual({ data: { notes: [{ body: 'primary' }] } })
  expect(withReplica.lines).toMatchObject([{ ...logged, database: 'replica1', level: 'warn' }])
  expect(JSON.stringify([api.lines, withReplica.lines])).not.toContain(password || PASSWORD)
}

test('a login that is refused', async () => {
  await expectFault(
    changed(primary.url, await login('connection limit 0'), { connect_timeout: 0.2 }),
    'TOO_MANY_CONNECTIONS',
    /too many/,
  )
  await expectFault(changed(primary.url, { pathname: '/mislaid' }), 'NO_DATABASE', /"mislaid" does not exist/)
  await expectFault(changed(primary.url, {}, { work_mem: 'plenty' }), 'CONNECTION_REFUSED', /work_mem/)
  await expectFault(changed(primary.url, {}, { no_such_setting: '1' }), 'CONNECTION_REFUSED', /no_such_setting/)
  const closed = await databaseForTest()
  await closed.sql.unsafe(`revoke connect on database ${closed.name} from public`)
  await expectFault(changed(closed.url, await login()), 'LOGIN_REFUSED', /permission denied/)
})

test('an address where nothing listens, or nothing answers', async () => {
  const at = (port) => `postgres://app:${PASSWORD}@127.0.0.1:${port}/shop?connect_timeout=0.2`
  await expectFault(at(await freePort()), 'UNREACHABLE', /ECONNREFUSED/)
  const silent = createServer((socket) => socket.resume().on('error', () => {})).listen(0, '127.0.0.1')
  await once(silent, 'listening')
  onTestFinished(() => void silent.close())
  await expectFault(at(silent.address().port), 'CONNECT_TIMEOUT', /CONNECT_TIMEOUT/)
})

test('a bad password and a bad certificate', async () => {
  const server = await ownPostgres(holding('own'))
  const wrong = changed(server.url, { password: PASSWORD })
  await expectFault(wrong, 'LOGIN_REFUSED', /password authentication failed/)
  const unready = await served({ databaseUrl: wrong })
  expect((await unready.get('/health/ready')).status).toBe(503)
  expect(unready.lines).toMatchObject([{ level: 'error', fault: 'LOGIN_REFUSED', error: { code: '28P01' } }])
  await expectFault(changed(server.url, {}, { sslmode: 'require' }), 'TLS_FAILED', /does not support SSL/)

  const cluster = join(server.folder, 'postgres-18')
  const [key, certificate] = [join(cluster, 'server.key'), join(cluster, 'server.crt')]
  const request = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=db.example.com'
  execFileSync('openssl', [...request.split(' '), '-keyout', key, '-out', certificate], { stdio: 'ignore' })
  chmodSync(key, 0o600)
  for (const file of [key, certificate]) chownSync(file, statSync(cluster).uid, statSync(cluster).gid)
  await server.sql`alter system set ssl = on`
  await server.stop()
  await server.start()
  const encrypted = await served({ databaseUrl: changed(server.url, {}, { sslmode: 'require' }) })
  expect(await encrypted.send(READ)).toEqual({ data: { notes: [{ body: 'own' }] } })
  await expectFault(changed(server.url, {}, { sslmode: 'verify-full' }), 'TLS_FAILED', /self.signed/)
  const sslrootcert = join(folderWith({ 'root.crt': readFileSync(certificate, 'utf8') }), 'root.crt')
  await expectFault(changed(server.url, {}, { sslmode: 'verify-full', sslrootcert }), 'TLS_FAILED', /does not match/)
})

const slowly = (_, { db }) => db.execute(sql`select pg_sleep(10)`)
const idly =
  (setting) =>
  async (_, { db }) => {
    await db.execute(sql`select set_config(${setting}, '20', true)`)
    await sleep(300)
    await db.execute(sql`select 1`)
  }

test.for([
  ['STATEMENT_TIMEOUT', { statement_timeout: 500 }, slowly],
  ['QUERY_TIMEOUT', { query_timeout: 0.5 }, slowly],
  ['TRANSACTION_TIMEOUT', { transaction_timeout: 500 }, slowly],
  ['TRANSACTION_TIMEOUT', {}, idly('transaction_timeout')],
  ['IDLE_TIMEOUT', {}, idly('idle_in_transaction_session_timeout')],
])('%s rolls back, with %o', async ([fault, params, afterCreate], { skip }) => {
  const known = await primary.sql`select from pg_settings where name = 'transaction_timeout'`
  if (fault === 'TRANSACTION_TIMEOUT' && known.length === 0) skip()
  const api = await served({
    databaseUrl: changed(primary.url, {}, params),
    tables: { notes: { hooks: { afterCreate } } },
  })
  expect(await api.send(CREATE)).toMatchObject({ data: null, errors: [{ extensions: { code: 'TIMEOUT', fault } }] })
  expect(api.lines).toMatchObject([
    { level: 'warn', fault, error: { message: expect.stringMatching(/timeout|CLOSED/) } },
  ])
  expect(await primary.sql`select id from notes`).toHaveLength(1)
})

test('a wait for a connection that passes queue_timeout', async () => {
  const client = postgres(primary.url, { max: 1, queue_timeout: 0.3 })
  onTestFinished(() => client.end({ timeout: 0 }))
  await client.reserve()
  const { errors } = await (await served({ client })).send(READ)
  expect(errors[0].extensions).toEqual({ code: 'TIMEOUT', fault: 'QUEUE_TIMEOUT' })
})

test("a hook's own network error, and a trigger's borrowed code, are no faults of the database", async () => {
  const refuse = (_, { db }) => db.execute(sql`do $$ begin raise 'Sign in.' using errcode = '28000'; end $$`)
  const missing = () => readFileSync(join(folderWith(), 'missing'))
  for (const [afterCreate, code] of [
    [refuse, 'FORBIDDEN'],
    [missing, 'INTERNAL_SERVER_ERROR'],
  ]) {
    const api = await served({ databaseUrl: primary.url, tables: { notes: { hooks: { afterCreate } } } })
    expect((await api.send(CREATE)).errors[0].extensions.code).toBe(code)
  }
})

test('a replica that times out is avoided until it answers a probe, which no request waits for', async () => {
  const replica = await databaseForTest(holding('replica'))
  const replicaUrls = [changed(replica.url, {}, { query_timeout: 1 })]
  const api = await served({ databaseUrl: primary.url, replicaUrls, metrics: true })
  const source = async () => (await api.send(READ)).data.notes[0].body
  await replica.sql.begin(async (holder) => {
    await holder`lock notes`
    expect(await source()).toBe('primary')
  })
  expect(api.lines).toMatchObject([{ fault: 'QUERY_TIMEOUT', database: 'replica1' }])
  expect(await (await api.get('/metrics')).text()).toContain('cascadeql_replica_avoided{database="replica1"} 1')
  const later = Date.now() + 6000
  vi.spyOn(Date, 'now').mockReturnValue(later)
  onTestFinished(() => void vi.restoreAllMocks())
  expect(await source()).toBe('primary')
  vi.restoreAllMocks()
  await expect.poll(source).toBe('replica')
})
