import type { Column as DrizzleColumn, Table as DrizzleTable, SQL, SQLWrapper, View } from 'drizzle-orm'
import type { Sql } from 'postgres'
import type { TableHooks } from './hooks.ts'
import type { Operation } from './model.ts'
import type { ScalarName } from './scalar-types.ts'
import type { ServerConfig } from './server-config.ts'

export type Casing = 'snake_case' | 'camelCase' | undefined

export type SchemaExports = Record<string, unknown>

export interface ColumnConfig {
  /** The GraphQL field name. */
  name?: string
  /** How a `customType`, or a computed column of a view, travels. */
  scalar?: ScalarName
}

export interface RelationRules {
  /** The GraphQL field name. */
  name?: string
  /** Deletes a related row that is left without its owner. */
  orphans?: 'delete'
  /** What happens to the children when their parent is deleted, where the database's key does not say so. */
  onDelete?: 'cascade' | 'setNull'
}

/** Rows of `to` whose `references` hold this table's `fields`, with no foreign key to say so. */
export type KeyRelationConfig<T = unknown, S = SchemaExports> = {
  [K in TableKey<S>]: RelationRules & {
    to: K
    fields: ColumnKey<T>[]
    references: ColumnKey<S[K]>[]
    /** Values that further columns of `to` must hold, such as the table name of a (table name, id) pair. */
    match?: { [C in ColumnKey<S[K]>]?: string | number | boolean }
    one?: boolean
  }
}[TableKey<S>]

/** Rows of `to` for which a SQL condition holds. */
export type JoinRelationConfig<T = unknown, S = SchemaExports> = {
  [K in TableKey<S>]: {
    to: K
    on: (source: ColumnsOf<T>, target: ColumnsOf<S[K]>) => SQL | undefined
    orderBy?: (target: ColumnsOf<S[K]>) => SQLWrapper | SQLWrapper[]
    limit?: number
    one?: boolean
  }
}[TableKey<S>]

export type RelationConfig<T = unknown, S = SchemaExports> =
  RelationRules | KeyRelationConfig<T, S> | JoinRelationConfig<T, S>

export type TableKey<S> = string extends keyof S
  ? string & keyof S
  : { [K in keyof S]: S[K] extends DrizzleTable | View ? K : never }[keyof S]

type ColumnsOf<T> = T extends DrizzleTable
  ? T['_']['columns']
  : T extends View
    ? T['_']['selectedFields']
    : Record<string, DrizzleColumn>

type ColumnKey<T> = keyof ColumnsOf<T> & string

export interface TableConfig<T = unknown, S extends SchemaExports = SchemaExports> {
  /** The GraphQL type name, from which the query and mutation names follow. */
  name?: string
  /** Columns that clients can neither read, filter, sort by nor write. */
  hide?: ColumnKey<T>[]
  /** Columns that clients cannot write, not through a relation either. */
  readOnly?: ColumnKey<T>[]
  /** What clients may do with the table, in nested writes too. */
  operations?: Operation[]
  columns?: { [K in ColumnKey<T>]?: ColumnConfig }
  /** `false` leaves a relation out. */
  relations?: Record<string, false | RelationConfig<T, S>>
  hooks?: TableHooks<T, S>
}

export interface EnumConfig {
  name?: string
  /** Postgres label -> GraphQL value name */
  values?: Record<string, string>
}

type TablesConfig<S extends SchemaExports> = { [K in TableKey<S>]?: false | TableConfig<S[K], S> }

export interface ModelConfig<S extends SchemaExports = SchemaExports> extends ServerConfig {
  /** The Drizzle schema's exports, or the paths and globs of its files. */
  schema?: S | string | string[]
  casing?: Casing
  databaseUrl?: string
  /** A postgres.js instance to use in place of `databaseUrl`. It stays open when the API closes. */
  client?: Sql
  /** For `cascadeql serve`: the folder of drizzle-kit migrations. */
  migrations?: string
  /** For `cascadeql serve`: a SQL file of sample rows, loaded once. */
  seed?: string
  graphiql?: false | { examples?: string }
  /** By export name. `false` leaves a table out. */
  tables?: TablesConfig<NoInfer<S>>
  /** By SQL name, with the schema unless that is public. */
  enums?: Record<string, EnumConfig>
}

export { parseConfig } from './check-config.ts'
