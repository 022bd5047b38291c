import { is, View } from 'drizzle-orm'
import { getTableConfig, PgTable } from 'drizzle-orm/pg-core'
import { CacheEntry } from '../base/cache.ts'
import { SetupError } from '../base/errors.ts'
import type { Casing } from '../config/config.ts'
import type { Model } from '../model/model.ts'
import { schemaText } from './schema-text.ts'
import { IS_DRIZZLE_1, installedVersion, requireDrizzle } from './versions/version.ts'
import { viewConfig } from './versions/views.ts'

/** The part of drizzle-kit's API that both versions have. 1.0 takes no casing, and its snapshots are promises. */
interface Kit {
  generateDrizzleJson(exports: object, previousId?: string, schemas?: string[], casing?: Casing): unknown
  generateMigration(previous: unknown, next: unknown): Promise<string[]>
}

function kitError(problem: string, cause?: unknown): SetupError {
  const [kit, orm] = [installedVersion('drizzle-kit'), installedVersion('drizzle-orm')]
  const said = kit ? `and drizzle-kit ${kit} ${problem}` : 'which is not installed'
  return new SetupError(
    `With no migrations, the tables are created by drizzle-kit, ${said}.\n` +
      `Install a drizzle-kit that goes with drizzle-orm ${orm}, or serve a database that has the tables already.`,
    { cause },
  )
}

/** An older drizzle-kit passes over what it does not know. A table would then lack its policies, and nobody be told. */
function leftOut(exports: readonly unknown[], statements: readonly string[]): string[] {
  const tables = exports.filter((value) => is(value, PgTable)).map((table) => getTableConfig(table))
  const views = exports.filter((value) => is(value, View)).map(viewConfig)
  const parts: [name: string, isDeclared: boolean, statement: RegExp][] = [
    ['checks', tables.some(({ checks }) => checks.length > 0), /\bCHECK ?\(/],
    ['policies', tables.some(({ policies }) => policies?.length > 0), /^CREATE POLICY/],
    ['row-level security', tables.some(({ enableRLS }) => enableRLS), /ENABLE ROW LEVEL SECURITY/],
    ['views', views.some(({ isExisting }) => !isExisting), /^CREATE (MATERIALIZED )?VIEW/],
  ]
  return parts
    .filter(([, isDeclared, pattern]) => isDeclared && !statements.some((text) => pattern.test(text.trim())))
    .map(([name]) => name)
}

async function askKit(exports: readonly unknown[], casing: Casing): Promise<string[]> {
  try {
    const { generateDrizzleJson, generateMigration } = requireDrizzle<Kit>(
      IS_DRIZZLE_1 ? 'drizzle-kit/api-postgres' : 'drizzle-kit/api',
    )
    const next = await generateDrizzleJson({ ...exports }, undefined, undefined, casing)
    return await generateMigration(await generateDrizzleJson({}), next)
  } catch (error) {
    const isOtherLine = installedVersion('drizzle-kit')?.startsWith('0.') === IS_DRIZZLE_1
    const [reason] = String((error as Error).message).split('\n')
    throw kitError(isOtherLine ? `is not for Drizzle ${IS_DRIZZLE_1 ? '1.0' : '0.x'}` : `failed: ${reason}`, error)
  }
}

/** drizzle-kit takes longer to load than the whole server, and the embedded Postgres needs its answer at each start. */
async function askOnce(exports: readonly unknown[], casing: Casing): Promise<string[]> {
  const text = schemaText(exports)
  if (text === undefined) return askKit(exports, casing)
  // The last is the time zone, in case a default that is a Date is written in it.
  const settings = [installedVersion('drizzle-kit'), installedVersion('drizzle-orm'), casing, new Date(0).toString()]
  const entry = new CacheEntry(process.cwd(), `tables of ${process.cwd()}`, `${JSON.stringify(settings)}\n${text}`)
  const kept = entry.read()
  if (kept) return JSON.parse(kept) as string[]
  const statements = await askKit(exports, casing)
  entry.write(JSON.stringify(statements))
  return statements
}

/** The statements of a first migration, as drizzle-kit would write them. */
export async function schemaDdl({ schema, casing }: Model['drizzle']): Promise<string[]> {
  // drizzle-kit takes a table that is exported twice for two, and ends the process.
  const exports = [...new Set(Object.values(schema))]
  const statements = await askOnce(exports, casing)
  const missing = leftOut(exports, statements)
  if (missing.length > 0) throw kitError(`would leave out the schema's ${missing.join(', ')}`)
  return statements
}
