import type { Sql, TransactionSql } from 'cascadeql-postgres'
import { SetupError } from '../../base/errors.ts'
import { schemaDdl } from '../../drizzle/schema-ddl.ts'
import type { Model } from '../../model/model.ts'
import { sqlState } from '../errors.ts'
import { announcing } from './announce.ts'
import { withoutTable } from './check-server.ts'
import { explain } from './explain.ts'
import { missingExtension } from './extensions.ts'

/** A table, column, constraint, index, type, schema or primary key that is there already. */
export const EXISTS = /^(42P07|42701|42710|42P06|42P16)$/

const NAME = '(?:"(?:[^"]|"")+"\\.?)+'
const CREATE_TABLE = new RegExp(`^CREATE TABLE (?:IF NOT EXISTS )?(${NAME}) \\(\\n\\t(.*)\\n\\);?$`, 's')
const CREATE_ENUM = new RegExp(`^CREATE TYPE (${NAME}) AS ENUM\\((.*)\\);?$`, 's')
const TARGET = new RegExp(`^(?:\\w+ TABLE (?:IF NOT EXISTS )?|CREATE (?:UNIQUE INDEX|INDEX|POLICY) .*? ON )(${NAME})`)

/** For a table or an enum that exists, the statements that would add each of its parts. */
function additions(statement: string): string[] {
  const [, table, body] = CREATE_TABLE.exec(statement) ?? []
  if (body) return body.split(/,\n\t(?="(?:[^"]|"")+" |[A-Z]{4})/).map((part) => `ALTER TABLE ${table} ADD ${part}`)
  const [, type, labels = ''] = CREATE_ENUM.exec(statement) ?? []
  return (labels.match(/'(?:[^']|'')*'/g) ?? []).map((label) => `ALTER TYPE ${type} ADD VALUE ${label}`)
}

class SameKey extends Error {}

/** Drizzle's versions name keys differently, and a second key on the same columns would change what a delete does. */
async function runOnce(sql: TransactionSql, statement: string): Promise<void> {
  if (!/^ALTER TABLE .* ADD .*(FOREIGN KEY|UNIQUE)/s.test(statement)) return void (await sql.unsafe(statement))
  const repeats = async (): Promise<unknown> => {
    const [row] = await sql`select count(*) - count(distinct (conrelid, contype, conkey, confrelid)) from pg_constraint
      where contype in ('f', 'u')`.values()
    return row?.[0]
  }
  const before = await repeats()
  await sql.unsafe(statement)
  if ((await repeats()) !== before) throw new SameKey()
}

/** A new table fails as one that exists does, if the name of its key is taken. That must not pass for success. */
async function isThere(sql: TransactionSql, statement: string, error: unknown): Promise<boolean> {
  if (!EXISTS.test(sqlState(error) ?? '')) return false
  const [, table] = CREATE_TABLE.exec(statement) ?? []
  if (!table) return true
  return (
    (await sql`select from pg_class where oid = to_regclass(${table}) and relkind not in ('i', 'I', 'S')`).length > 0
  )
}

function adviceOn(error: unknown): string {
  const state = sqlState(error) ?? ''
  if (missingExtension(error)) return ''
  if (EXISTS.test(state))
    return '\nTables, indexes and unique keys need names that differ within their Postgres schema.'
  if (state === '23502') return '\nGive a new required column a default.'
  if (/^(42704|42P01|3F000)$/.test(state)) {
    return '\nExport every table, enum and pgSchema that the tables use, and see that schemaFilter lets it through.'
  }
  return '\nTo write the SQL yourself, use migrations: "drizzle-kit generate".'
}

/** Returns the statements that failed, with their errors. */
async function runAll(sql: TransactionSql, statements: readonly string[]): Promise<[string, unknown][]> {
  const failed: [string, unknown][] = []
  for (const statement of statements) {
    try {
      await sql.savepoint((inner) => runOnce(inner, statement))
    } catch (error) {
      if (error instanceof SameKey) continue
      if (await isThere(sql, statement, error)) failed.push(...(await runAll(sql, additions(statement))))
      else failed.push([statement, error])
    }
  }
  return failed
}

async function runInAnyOrder(sql: TransactionSql, statements: readonly string[]): Promise<void> {
  const failed = await runAll(sql, statements)
  const [first] = failed
  if (!first) return
  // drizzle-kit puts a foreign key before the unique index that it refers to.
  if (failed.every(([statement]) => statements.includes(statement)) && failed.length === statements.length) {
    throw new SetupError(
      `The tables could not be created from the schema: ${explain(first[1])}\n  in: ${first[0].split('\n')[0]}` +
        adviceOn(first[1]),
      { cause: first[1] },
    )
  }
  return runInAnyOrder(
    sql,
    failed.map(([statement]) => statement),
  )
}

const withoutExistingTables = (sql: Sql, statements: readonly string[]): Promise<string[]> =>
  withoutTable(sql, statements, (statement) => TARGET.exec(statement)?.[1] ?? null)

/**
 * Creates what the schema has and the database lacks, and drops nothing. With `extend`, a table that is there already
 * gets its new columns, keys and indexes too. That is safe only for tables that were made here: any other may have
 * the same key under another name.
 */
export async function createTables(sql: Sql, drizzle: Model['drizzle'], extend: boolean): Promise<void> {
  // CONCURRENTLY cannot be in a transaction, and spares nobody: the table is new, or in the embedded Postgres.
  const all = (await schemaDdl(drizzle)).map((statement) =>
    statement.trim().replace(/^(CREATE (?:UNIQUE )?INDEX) CONCURRENTLY/, '$1'),
  )
  const statements = extend ? all : await withoutExistingTables(sql, all)
  // A new enum label can only be used once it is committed.
  const types = statements.filter((statement) => /^CREATE (SCHEMA|TYPE) /.test(statement))
  for (const group of [types, statements.filter((statement) => !types.includes(statement))]) {
    await announcing(
      () => 'creating tables and indexes from the schema.',
      () => sql.begin((transaction) => runInAnyOrder(transaction, group)),
    )
  }
}
