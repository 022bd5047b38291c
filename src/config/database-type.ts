import type * as orm from 'drizzle-orm'
import type { Relation, Table, View } from 'drizzle-orm'
import type { PgRemoteDatabase } from 'drizzle-orm/pg-proxy'
import type { SchemaExports } from './schema-types.ts'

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

/** The same question, asked of the types that the user has installed. */
export type IsDrizzle1 = 'defineRelations' extends keyof typeof orm ? true : false
