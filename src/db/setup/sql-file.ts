import { Readable } from 'node:stream'
import { pipeline } from 'node:stream/promises'
import type { ReservedSql, Sql } from 'cascadeql-postgres'
import { SetupError } from '../../base/errors.ts'
import { readSource } from '../../base/read-text.ts'
import { type Statement, splitSql } from './split-sql.ts'

// What migrations and the seed have in common: both may be written for psql, or by pg_dump.

/** A pool, or one of its connections. */
export type Queryable = Pick<Sql, 'unsafe'>

export const BEGINS = /^(begin|start\s+transaction)\b/i
export const COMMITS = /^(commit|end)\b(?!\s+prepared)/i
const ROLLS_BACK = /^(rollback|abort)\b(?!.*\bto\b)/i

/** These guard or adjust psql itself. The encoding is dealt with as the file is read, and we always send UTF-8. */
const IDLE = /^\\(restrict|unrestrict|echo|timing|encoding|set\s+ON_ERROR_STOP)\b|^set\s+client_encoding\b/i

const ENCODINGS: Record<string, string> = {
  LATIN1: 'latin1',
  LATIN2: 'iso-8859-2',
  LATIN9: 'iso-8859-15',
  KOI8R: 'koi8-r',
  SJIS: 'shift_jis',
  EUC_JP: 'euc-jp',
  EUC_KR: 'euc-kr',
  GBK: 'gbk',
  BIG5: 'big5',
}

function declaredEncoding(head: string): string | undefined {
  const name = /^SET client_encoding = '(\w+)';/m.exec(head)?.[1]?.toUpperCase() ?? ''
  return /^WIN125\d$/.test(name) ? name.replace('WIN', 'windows-') : ENCODINGS[name]
}

function withoutComments(script: string): string {
  return splitSql(script)
    .map(({ code, rows = '' }) => code + rows)
    .join('')
}

export const readSql = (path: string): string => readSource(path, { code: withoutComments, declared: declaredEncoding })

export const firstLine = ({ text }: Statement): string => (text.split('\n', 1)[0] ?? '').slice(0, 160)

/** The statements to send. `path` is for messages. */
export function statementsOf(script: string, path: string): Statement[] {
  const statements = splitSql(script).filter(({ code }) => !IDLE.test(code))
  const refused = statements.find(({ code }) => code.startsWith('\\') || ROLLS_BACK.test(code))
  if (!refused) return statements
  const reason = refused.code.startsWith('\\') ? 'only psql understands' : 'would take back more than this file'
  throw new SetupError(`Line ${refused.line} of ${path} has "${firstLine(refused)}", which ${reason}. Take it out.`)
}

export async function send(sql: ReservedSql, { text, rows }: Statement): Promise<void> {
  if (rows === undefined) await sql.unsafe(text).simple()
  else await pipeline(Readable.from(rows ? [Buffer.from(rows)] : []), await sql.unsafe(text).writable())
}

/** Lends one connection to a file. What that sets, such as a dump's empty search_path, must not reach requests. */
export async function onOneConnection<T>(pool: Sql, use: (sql: ReservedSql) => Promise<T>): Promise<T> {
  const sql = await pool.reserve()
  try {
    return await use(sql)
  } finally {
    const reset = 'reset session authorization; reset role; reset all; discard temp'
    // It fails only if the connection is lost, and then there is nothing to reset.
    await sql.unsafe(reset).catch(() => {})
    sql.release()
  }
}

/** `sql` is one connection. */
export async function inTransaction(sql: Queryable, work: () => Promise<void>): Promise<void> {
  await sql.unsafe('begin')
  try {
    await work()
    await sql.unsafe('commit')
  } catch (error) {
    await sql.unsafe('rollback').catch(() => {})
    throw error
  }
}
