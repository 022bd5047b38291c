import { execFileSync } from 'node:child_process'
import {
  chmodSync,
  chownSync,
  cpSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { afterAll, beforeAll, expect, inject, onTestFinished, test, vi } from 'vitest'
import { Database } from '../../src/db/database.ts'
import { startEmbedded } from '../../src/db/embedded/start.ts'
import { checkServer } from '../../src/db/setup/check-server.ts'
import { cascadeql, failure, folderWith, notesSchema, startServer } from '../support/command.ts'

// One Postgres with a certificate for "localhost" from our own authority, and a socket named as Cloud SQL names them.
const folder = mkdtempSync(join(tmpdir(), 'cascadeql-tls-'))
const socket = join(folder, 'project:region:name')
const file = (name) => join(folder, name)
const openssl = (args) => execFileSync('openssl', args.split(' '), { cwd: folder, stdio: 'ignore' })
let server
let port
let password

function certify(name, subject, signed = true) {
  const key = `-newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -keyout ${name}.key`
  openssl(`req -x509 ${key} -subj /CN=${subject} -out ${name}.crt${signed ? ' -CA ca.crt -CAkey ca.key' : ''}`)
}

beforeAll(async () => {
  certify('ca', 'authority', false)
  certify('other', 'stranger', false)
  certify('server', 'localhost')
  certify('client', 'certified')
  openssl('pkcs12 -export -in client.crt -inkey client.key -out client.p12 -passout pass:secret')
  openssl('pkey -in client.key -aes256 -passout pass:secret -out locked.key')
  await (await startEmbedded(file('data'), { fsync: 'off' })).stop()
  const cluster = file('data/postgres-18')
  for (const name of ['ca.crt', 'server.crt', 'server.key']) {
    cpSync(file(name), join(cluster, name))
    chownSync(join(cluster, name), statSync(cluster).uid, statSync(cluster).gid)
  }
  const rules = ['hostssl all certified all cert', 'host all all all scram-sha-256', 'local all all scram-sha-256']
  writeFileSync(join(cluster, 'pg_hba.conf'), rules.join('\n'))
  mkdirSync(socket)
  chmodSync(folder, 0o711)
  chmodSync(socket, 0o777)
  const settings = { fsync: 'off', ssl: 'on', ssl_ca_file: 'ca.crt', unix_socket_directories: socket }
  server = await startEmbedded(file('data'), { ...settings, ssl_max_protocol_version: 'TLSv1.2' })
  ;({ port, password } = new URL(server.url))
  const admin = new Database({ databaseUrl: server.url })
  await admin.pool`create role certified login`
  await admin.close()
})

afterAll(async () => {
  await server?.stop()
  rmSync(folder, { recursive: true, force: true })
})

/** How the connection was made, or why it was not. */
async function outcome(databaseUrl) {
  const database = new Database({ databaseUrl })
  onTestFinished(() => database.close())
  const how = database.pool`select case when ssl then 'tls' when inet_client_addr() is null then 'socket' else 'plain' end
    from pg_stat_ssl where pid = pg_backend_pid()`
  return how.values().then(
    ([[text]]) => text,
    (error) => `failed: ${error.message}`,
  )
}

const urlOf = (host, query, login = `postgres:${password}`) =>
  `postgres://${login}@${host}:${port}/postgres?${query.replace(/\w+\.(crt|key|p12)/g, file)}`

const UNTRUSTED = /self.signed|unable to verify/
const MISNAMED = /does not match/

test.each([
  ['127.0.0.1', '', /^plain/],
  ['127.0.0.1', 'sslmode=disable&sslaccept=strict', /^plain/],
  ['127.0.0.1', 'ssl=0', /^plain/],
  ['127.0.0.1', 'sslmode=prefer', /^tls/],
  ['127.0.0.1', 'sslmode=require&uselibpqcompat=true', /^tls/],
  ['127.0.0.1', 'requiressl=1', /^tls/],
  ['127.0.0.1', 'sslmode=no-verify', /^tls/],
  ['127.0.0.1', 'sslmode=no-verify&sslrootcert=other.crt', /^tls/],
  ['127.0.0.1', 'sslaccept=accept_invalid_certs', /^tls/],
  ['127.0.0.1', 'sslmode=verify-ca&sslrootcert=ca.crt', /^tls/],
  ['localhost', 'sslmode=verify-full&sslrootcert=ca.crt', /^tls/],
  ['localhost', 'sslaccept=strict&sslcert=ca.crt', /^tls/],
  ['localhost', 'ssl=true', UNTRUSTED],
  ['localhost', 'sslmode=verify-ca', UNTRUSTED],
  ['localhost', 'sslmode=verifyfull', UNTRUSTED],
  ['localhost', 'sslrootcert=system', UNTRUSTED],
  ['localhost', 'sslmode=require&sslrootcert=other.crt', UNTRUSTED],
  ['localhost', 'sslmode=require&sslaccept=strict', UNTRUSTED],
  ['localhost', 'sslmode=verify-full&sslaccept=accept_invalid_certs', UNTRUSTED],
  ['localhost', 'sslnegotiation=direct', UNTRUSTED],
  ['127.0.0.1', 'sslmode=verify-full&sslrootcert=ca.crt', MISNAMED],
  ['127.0.0.1', 'sslaccept=strict&sslcert=ca.crt', MISNAMED],
  ['127.0.0.1', 'sslmode=require&ssl_min_protocol_version=TLSv1.3', /^failed.*version/],
])('at %s, "%s" gives %s', async (host, query, expected) => {
  expect(await outcome(urlOf(host, query))).toMatch(expected)
})

test.each([
  ['sslmode=require', /^failed.*certificate/],
  ['sslcert=client.crt&sslkey=client.key', /^tls/],
  ['sslcert=client.crt&sslkey=locked.key&sslpassword=secret', /^tls/],
  ['sslidentity=client.p12&sslpassword=secret&sslcert=ca.crt', /^tls/],
])('where the client needs a certificate, "%s" gives %s', async (query, expected) => {
  expect(await outcome(urlOf('localhost', query, 'certified'))).toMatch(expected)
})

test('PGSSLMODE counts where the URL has no mode, and no-verify does not do without TLS', async () => {
  onTestFinished(() => void vi.unstubAllEnvs())
  vi.stubEnv('PGSSLMODE', 'verify-full')
  expect(await outcome(urlOf('localhost', ''))).toMatch(UNTRUSTED)
  expect(await outcome(urlOf('localhost', 'sslmode=require'))).toBe('tls')
  const url = new URL(inject('databaseUrl'))
  url.searchParams.set('sslmode', 'no-verify')
  expect(await outcome(url.href)).not.toBe('plain')
})

test('a Cloud SQL socket is reached by each way of writing it', async () => {
  const login = `postgres://postgres:${password}@`
  for (const url of [
    `${login}/postgres?host=${socket}&port=${port}`,
    `${login}localhost:${port}/postgres?host=${socket}/&schema=public`,
    `${login}/postgres?host=${socket}&port=${port}&sslmode=require`,
    `${login}${encodeURIComponent(socket)}:${port}/postgres`,
    `${login}/postgres?unix_sock=${socket}/.s.PGSQL.${port}`,
    `${login}localhost:${port}/postgres?socket=${socket}`,
  ]) {
    expect(await outcome(url), url).toBe('socket')
  }
  expect(await outcome(`${login}/postgres?host=${socket}&port=${port}&sslmode=verify-full`)).toMatch(/not support SSL/)
})

test('a socket that is not there is named', async () => {
  const database = new Database({ databaseUrl: `postgres://app:secret@/shop?host=${socket}-gone` })
  onTestFinished(() => database.close())
  await expect(checkServer(database.pool, 'URL')).rejects.toThrow(`${socket}-gone/.s.PGSQL.5432`)
})

const project = (dbCredentials) => ({
  cwd: folderWith({
    'schema.ts': notesSchema(),
    'drizzle.config.json': JSON.stringify({ dialect: 'postgresql', schema: 'schema.ts', dbCredentials }),
  }),
})

test("drizzle-kit's credentials may have TLS options, or a socket as their host", async () => {
  const login = { host: 'localhost', port, user: 'postgres', password, database: 'postgres' }
  const [ca, other, cert, key] = ['ca.crt', 'other.crt', 'client.crt', 'client.key'].map((name) =>
    readFileSync(file(name), 'utf8'),
  )
  const { ok } = await startServer(['--migrate'], project({ ...login, ssl: { ca } }))
  expect(await ok('{ folders { id } }')).toEqual({ folders: [] })
  expect(await failure(['doctor'], project({ ...login, ssl: { ca: other } }))).toMatch(UNTRUSTED)
  for (const given of [{ user: 'certified', ssl: { ca, cert, key } }, { host: socket }]) {
    expect((await cascadeql(['graph'], project({ ...login, ...given }))).stdout).toContain('notes')
  }
  const { stderr } = await cascadeql(['graph'], project({ url: server.url, ssl: { ca } }))
  expect(stderr).toContain('dbCredentials.ssl in drizzle.config.json has no effect')
})
