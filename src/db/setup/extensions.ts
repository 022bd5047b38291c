import type { Sql } from 'cascadeql-postgres'
import { SetupError } from '../../base/errors.ts'
import { quote } from '../../base/sql-names.ts'
import { postgresError } from '../errors.ts'
import { explain } from './explain.ts'

/** The types, functions and operator classes by which a schema or a migration shows that it needs an extension. */
const PROVIDES: Record<string, RegExp> = {
  pg_trgm: /\b(gin_trgm_ops|gist_trgm_ops|similarity)\b/,
  vector: /\b(vector|halfvec|sparsevec|vector_\w+_ops|hnsw|ivfflat)\b/,
  postgis: /\b(postgis|geometry|geography|st_\w+)\b/,
  citext: /\bcitext\b/,
  hstore: /\bhstore\b/,
  ltree: /\bltree\b/,
  unaccent: /\bunaccent\b/,
  'uuid-ossp': /\buuid_generate_v\w+/,
  pgcrypto: /\b(gen_random_bytes|gen_salt|crypt|digest|hmac)\(/,
  btree_gist: /operator class.*"gist"/,
  btree_gin: /data type (?!json).*operator class.*"gin"/,
}

/** The extension for want of which a statement has failed. */
export function missingExtension(error: unknown): string | undefined {
  const { code = '', message = '' } = postgresError(error) ?? {}
  if (/^(0A000|58P01)$/.test(code)) return /extension "([\w-]+)" is not available/.exec(message)?.[1]
  if (!/^(42704|42883)$/.test(code) || /^(constraint|index|role|trigger|policy|operator does)/.test(message)) return
  return Object.keys(PROVIDES).find((name) => PROVIDES[name]?.test(message))
}

async function stateOf(sql: Sql, name: string): Promise<'absent' | 'available' | 'created'> {
  const [row] = await sql`select installed_version from pg_available_extensions where name = ${name}`.values()
  return row ? (row[0] ? 'created' : 'available') : 'absent'
}

function absentText(name: string, embedded: boolean): string {
  return embedded
    ? `The embedded Postgres does not have the extension "${name}". Give --database-url a Postgres that has it.`
    : `This Postgres does not have the extension "${name}". Install it on the database's server.`
}

export async function createExtension(sql: Sql, name: string, embedded: boolean): Promise<void> {
  const state = await stateOf(sql, name)
  if (state === 'absent') throw new SetupError(absentText(name, embedded))
  if (state === 'created') return
  await sql.unsafe(`create extension if not exists ${quote(name)} cascade`).catch((error: unknown) => {
    throw new SetupError(`The extension "${name}" could not be created: ${explain(error)}`)
  })
}

/**
 * Runs `work`, which must be safe to repeat. People create an extension by hand once and forget it, so the embedded
 * Postgres gets one that turns out to be missing. In the user's own database that is for them to decide.
 */
export async function withExtensions(sql: Sql, embedded: boolean, work: () => Promise<void>): Promise<void> {
  try {
    await work()
  } catch (error) {
    const name = error instanceof SetupError && missingExtension(error.cause)
    const state = name && (await stateOf(sql, name))
    if (!name || state === 'created') throw error
    if (state === 'absent') throw new SetupError(`${error.message}\n${absentText(name, embedded)}`)
    const mend = `Add CREATE EXTENSION ${quote(name)} to a migration, or extensions: ['${name}'] to the config.`
    if (!embedded) throw new SetupError(`${error.message}\nIt needs the extension "${name}". ${mend}`)
    await createExtension(sql, name, embedded)
    console.warn(`The embedded Postgres needed the extension "${name}", and now has it. For other databases: ${mend}`)
    await withExtensions(sql, embedded, work)
  }
}
