import { is, type Relation, Table, View } from 'drizzle-orm'
import { drizzle, type PgRemoteDatabase } from 'drizzle-orm/pg-proxy'
import type { SchemaExports } from './config.ts'
import { driverCodecs, JsonText } from './drizzle-columns.ts'
import { type DefinedTable, definedTables } from './drizzle-relations.ts'
import { IS_DRIZZLE_1, type IsDrizzle1 } from './drizzle-version.ts'
import type { Model } from './model.ts'

type AnyDefined = Record<string, { table: Table | View; name: string; relations: Record<string, Relation> }>

type Intersection<Union> = (Union extends unknown ? (part: Union) => void : never) extends (all: infer All) => void
  ? All
  : never

/** The type of what `queryTables` gives. */
type QueryTables<S> = {
  [K in keyof S & string as S[K] extends Table | View ? K : never]: {
    table: S[K]
    name: K
    relations: Record<never, never>
  }
} & Intersection<Extract<S[keyof S], AnyDefined>>

/** Drizzle's database type takes the schema in 0.x, and the relations in 1.0. */
type TypeArgument<S extends SchemaExports> = IsDrizzle1 extends true ? Extract<QueryTables<S>, AnyDefined> : S

export type DrizzleDatabase<S extends SchemaExports = SchemaExports> = PgRemoteDatabase<TypeArgument<S>>

/** Runs the SQL that Drizzle writes. `asArrays` asks for each row as a list of its values. */
export type RunForDrizzle = (text: string, params: unknown[], asArrays: boolean) => Promise<unknown[]>

/** For 1.0's `db.query`: every table of the schema, with the relations of every part. */
function queryTables(schema: SchemaExports): Record<string, DefinedTable> {
  const tables: Record<string, DefinedTable> = {}
  for (const [name, table] of Object.entries(schema)) {
    if (is(table, Table) || is(table, View)) tables[name] = { table, name, relations: {} }
  }
  for (const part of definedTables(schema)) {
    tables[part.name] = { ...part, relations: { ...tables[part.name]?.relations, ...part.relations } }
  }
  return tables
}

/** A Drizzle instance for the user's own code, on the request's transaction. */
export function drizzleDatabase(model: Model, run: RunForDrizzle): DrizzleDatabase {
  const config: object = IS_DRIZZLE_1
    ? { relations: queryTables(model.drizzle.schema), codecs: driverCodecs() }
    : model.drizzle
  return drizzle<SchemaExports>(async (text, params: unknown[], method) => {
    const values = params.map((value) => (value instanceof JsonText ? value.text : value))
    return { rows: await run(text, values, method === 'all') }
  }, config)
}
