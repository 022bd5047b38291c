import { randomBytes } from 'node:crypto'
import { chmod, mkdtemp, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import postgres from 'postgres'
import { startEmbedded } from '../../dist/db/embedded/start.js'
import { DATABASES } from '../data/databases.js'
import { atEnd } from './clean-up.js'

/** @typedef {{ url: string, sql: import('postgres').Sql, role: string }} Database */

/** These keep the disk, which is the same for every contender and is the largest noise, out of the timings. */
const SETTINGS = { fsync: 'off', shared_buffers: '512MB', max_wal_size: '4GB', checkpoint_timeout: '1h' }

async function startThrowaway() {
  const folder = await mkdtemp(join(tmpdir(), 'cascadeql-bench-'))
  atEnd(() => rm(folder, { recursive: true, force: true }))
  // Under root, Postgres runs as another user, who must be able to pass through.
  await chmod(folder, 0o711)
  const server = await startEmbedded(join(folder, 'data'), SETTINGS)
  atEnd(() => server.stop())
  return server.url
}

/** @param {string} url */
function connect(url) {
  const sql = postgres(url, { max: 1, onnotice: () => {} })
  atEnd(() => sql.end({ timeout: 1 }))
  return sql
}

/**
 * Makes a database with empty tables, and a role of the same name with no privileges. Both last until the end of the run.
 * @param {string | undefined} superuserUrl
 * @returns {Promise<Database>}
 */
export async function openDatabase(superuserUrl) {
  const url = new URL(superuserUrl ?? (await startThrowaway()))
  const admin = connect(url.href)
  const name = `cascadeql_bench_${randomBytes(4).toString('hex')}`
  await admin`create role ${admin(name)}`
  atEnd(() => admin`drop role ${admin(name)}`)
  await admin`create database ${admin(name)}`
  atEnd(() => admin`drop database ${admin(name)} with (force)`)
  url.pathname = name
  const sql = connect(url.href)
  await sql.file(join(import.meta.dirname, '../data/tables.sql'))
  return { url: url.href, sql, role: name }
}

/**
 * Opens a database of each kind, all on one server.
 * @param {(keyof typeof DATABASES)[]} kinds
 * @param {string | undefined} superuserUrl
 * @returns {Promise<Record<string, Database>>}
 */
export async function openDatabases(kinds, superuserUrl) {
  const url = superuserUrl ?? (await startThrowaway())
  const databases = {}
  for (const kind of new Set(kinds)) {
    databases[kind] = await openDatabase(url)
    await DATABASES[kind](databases[kind])
  }
  return databases
}
