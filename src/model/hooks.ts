import type { Table as DrizzleTable, InferInsertModel, InferSelectModel } from 'drizzle-orm'
import type { SchemaExports } from './config.ts'
import type { DrizzleDatabase } from './drizzle-database.ts'
import type { Caller } from './server-config.ts'

export const HOOK_NAMES = [
  'beforeCreate',
  'afterCreate',
  'beforeUpdate',
  'afterUpdate',
  'beforeDelete',
  'afterDelete',
  'beforeCommit',
] as const

/** A stored row, as Drizzle's own queries return it. */
export type HookRecord<T> = T extends DrizzleTable ? InferSelectModel<T> : Record<string, unknown>

/** The columns to write, as Drizzle's own queries take them. */
export type HookData<T> = T extends DrizzleTable ? Partial<InferInsertModel<T>> : Record<string, unknown>

/** What the input says about one row. A hook may change both parts. */
interface HookInput<T> {
  data: HookData<T>
  /** Under each relation's GraphQL name, its nested input. These names are not in the schema's types. */
  relations: Record<string, Record<string, unknown> | undefined>
}

interface HookChange<T> extends HookInput<T> {
  readonly record: HookRecord<T>
  /** The amounts that the update adds. */
  readonly increment: Readonly<HookData<T>>
}

export interface HookContext<S extends SchemaExports = SchemaExports> {
  /** Drizzle, inside the request's transaction. What it writes sets off no hooks. */
  db: DrizzleDatabase<S>
  request: Request | undefined
  /** The role and the claims of whoever is asking. Undefined without `auth`. */
  caller: Caller | undefined
  /** Fails the request with this message. `row`, one of the rows that the hook got, gives the error its inputPath. */
  refuse(message: string, options?: { code?: string; row?: object }): never
}

type Hook<Rows, S extends SchemaExports> = (rows: Rows, context: HookContext<S>) => unknown

/** Each hook is called with many rows at once, inside the transaction, for nested writes too. */
export interface TableHooks<T = unknown, S extends SchemaExports = SchemaExports> {
  beforeCreate?: Hook<HookInput<T>[], S>
  afterCreate?: Hook<HookRecord<T>[], S>
  beforeUpdate?: Hook<HookChange<T>[], S>
  afterUpdate?: Hook<{ record: HookRecord<T>; previous: HookRecord<T> }[], S>
  beforeDelete?: Hook<HookRecord<T>[], S>
  afterDelete?: Hook<HookRecord<T>[], S>
  /** Called once for the request, after its last write, if it wrote to this table. */
  beforeCommit?: Hook<{ created: HookRecord<T>[]; updated: HookRecord<T>[]; deleted: HookRecord<T>[] }, S>
}
