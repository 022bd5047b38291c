import { spawn, spawnSync } from 'node:child_process'
import { chmodSync, cpSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import postgres from 'postgres'
import { expect, onTestFinished } from 'vitest'
import { startEmbedded } from '../../src/db/embedded/start.ts'
import { folderWith, writeFiles } from './command.ts'
import { freePort } from './ports.ts'

/** A Postgres of one test's own, which it may stop and start. It keeps its port. */
export async function ownPostgres(statements = '', { folder = folderWith(), settings = {} } = {}) {
  // The embedded Postgres asks for the port of its last URL.
  writeFiles(folder, { format: '1\n', url: `postgres://127.0.0.1:${await freePort()}/` })
  const start = () => startEmbedded(folder, { fsync: 'off', ...settings })
  let server = await start()
  const sql = postgres(server.url, { onnotice: () => {}, backoff: 0 })
  onTestFinished(async () => {
    await sql.end({ timeout: 0 })
    await server.stop()
  })
  if (statements) await sql.unsafe(statements)
  return {
    folder,
    sql,
    url: server.url,
    stop: () => server.stop(),
    start: async () => {
      server = await start()
    },
  }
}

/** A streaming standby, made from a copy of the stopped primary. */
export async function standbyOf(primary) {
  const folder = folderWith()
  await primary.stop()
  cpSync(primary.folder, folder, { recursive: true })
  await primary.start()
  writeFileSync(join(folder, 'postgres-18/standby.signal'), '')
  return ownPostgres('', { folder, settings: { primary_conninfo: primary.url } })
}

export const PGBOUNCER = ['pgbouncer', '/usr/sbin/pgbouncer'].find(
  (path) => spawnSync(path, ['--version']).status === 0,
)

/** PgBouncer in transaction mode, with two server connections for all its clients. Returns its URL. */
export async function pgBouncer(url) {
  const { hostname, port, username, password, pathname } = new URL(url)
  const own = await freePort()
  const folder = folderWith({
    'pgbouncer.ini': `[databases]
app = host=${hostname} port=${port} dbname=${pathname.slice(1)} user=${username} ${password && `password=${password}`}
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = ${own}
unix_socket_dir =
auth_type = any
pool_mode = transaction
default_pool_size = 2
server_round_robin = 1
`,
  })
  chmodSync(folder, 0o755)
  const child = spawn(PGBOUNCER, [...(process.getuid() === 0 ? ['-u', 'nobody'] : []), join(folder, 'pgbouncer.ini')])
  let log = ''
  child.stderr.on('data', (chunk) => (log += chunk))
  onTestFinished(() => void child.kill('SIGKILL'))
  await expect.poll(() => log).toContain('process up')
  return `postgres://${username}@127.0.0.1:${own}/app`
}
