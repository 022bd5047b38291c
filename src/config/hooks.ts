import type { Table as DrizzleTable, InferInsertModel, InferSelectModel } from 'drizzle-orm'
import type { Caller } from './auth.ts'
import type { DrizzleDatabase } from './database-type.ts'
import { callback, type Options } from './declare.ts'
import type { SchemaExports } from './schema-types.ts'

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

export const hookKeys = <T, S extends SchemaExports>() => ({
  beforeCreate: callback<Hook<HookInput<T>[], S>>(),
  afterCreate: callback<Hook<HookRecord<T>[], S>>(),
  beforeUpdate: callback<Hook<HookChange<T>[], S>>(),
  afterUpdate: callback<Hook<{ record: HookRecord<T>; previous: HookRecord<T> }[], S>>(),
  beforeDelete: callback<Hook<HookRecord<T>[], S>>(),
  afterDelete: callback<Hook<HookRecord<T>[], S>>(),
  /** Called once for the request, after its last write, if it wrote to this table. */
  beforeCommit: callback<Hook<{ created: HookRecord<T>[]; updated: HookRecord<T>[]; deleted: HookRecord<T>[] }, S>>(),
})

/** Each hook is called with many rows at once, inside the transaction, for nested writes too. */
export interface TableHooks<T = unknown, S extends SchemaExports = SchemaExports>
  extends Options<ReturnType<typeof hookKeys<T, S>>> {}

export const HOOK_NAMES = Object.keys(hookKeys()) as (keyof TableHooks)[]
