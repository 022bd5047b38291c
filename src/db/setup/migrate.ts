import { existsSync, readdirSync } from 'node:fs'
import { join } from 'node:path'
import type { Sql } from 'cascadeql-postgres'
import { readMigrationFiles } from 'drizzle-orm/migrator'
import { SetupError } from '../../base/errors.ts'
import { quote } from '../../base/sql-names.ts'
import { explain } from './explain.ts'

/** A folder of drizzle-kit's, and the table in which drizzle-kit notes what it has applied. */
export interface Migrations {
  readonly folder: string
  readonly table?: string
  readonly schema?: string
}

/** `drizzle-kit pull` writes its first migration inside a comment, since the database already has it all. */
const PULLED = '-- Current sql file was generated after introspecting the database'

function isCommentedOut(statements: readonly string[]): boolean {
  const text = statements.join('').trim()
  return text.startsWith(PULLED) && text.endsWith('*/')
}

function logTable({ schema = 'drizzle', table = '__drizzle_migrations' }: Migrations): string {
  return `${quote(schema)}.${quote(table)}`
}

/** Whether the folder holds migrations that can build a database from nothing. */
export function canBuild({ folder }: Migrations): boolean {
  const generated = (entry: string): boolean => entry === 'meta' || existsSync(join(folder, entry, 'migration.sql'))
  if (!readdirSync(folder).some(generated)) return false
  try {
    const [first] = readMigrationFiles({ migrationsFolder: folder })
    return first !== undefined && !isCommentedOut(first.sql)
  } catch (error) {
    throw new SetupError(`The migrations in ${folder} cannot be read: ${explain(error)}`)
  }
}

export async function wasMigrated(sql: Sql, migrations: Migrations): Promise<boolean> {
  const [found] = await sql`select from pg_class where oid = to_regclass(${logTable(migrations)})`
  return found !== undefined && (await sql.unsafe(`select from ${logTable(migrations)} limit 1`)).length > 0
}

/** Applies the new migrations in one transaction. Drizzle's own migrator does it, so drizzle-kit agrees on the state. */
export async function migrate(sql: Sql, { folder, table, schema }: Migrations): Promise<void> {
  const { drizzle } = await import('drizzle-orm/postgres-js')
  const { migrate: apply } = await import('drizzle-orm/postgres-js/migrator')
  // Drizzle swaps the parsers of the client that it is given, and that may be the user's own.
  const client = new Proxy(sql, {
    get: (target, key) => (key === 'options' ? { parsers: {}, serializers: {} } : Reflect.get(target, key)),
  })
  try {
    await apply(drizzle({ client }), { migrationsFolder: folder, migrationsTable: table, migrationsSchema: schema })
  } catch (error) {
    const statement = (error as { query?: string }).query?.trim().split('\n')[0]
    throw new SetupError(
      `A migration in ${folder} failed, so none of the new ones was applied: ${explain(error)}` +
        (statement ? `\n  in: ${statement}` : ''),
    )
  }
}
