import type { ObjectRef } from '@pothos/core'
import type { HookContext, HookData, HookRecord } from './hooks.ts'
import type { SchemaExports, TableKey } from './schema-types.ts'

/** Columns, and under the names of relations their nested input. */
type Data<T> = HookData<T> & Record<string, unknown>

/** A whole unique key. */
type Where<T> = Partial<HookRecord<T>>

export interface ExtendContext<S extends SchemaExports> extends HookContext<S> {
  /** One row by a unique key. Calls that are made together share one statement. */
  load<K extends TableKey<S>>(table: K, where: Where<S[K]>): Promise<HookRecord<S[K]> | undefined>
  writer: {
    create<K extends TableKey<S>>(table: K, data: Data<S[K]>): Promise<HookRecord<S[K]>>
    update<K extends TableKey<S>>(table: K, where: Where<S[K]>, data: Data<S[K]>): Promise<HookRecord<S[K]>>
    delete<K extends TableKey<S>>(table: K, where: Where<S[K]>): Promise<DeleteReport>
  }
}

type SchemaTypes<S extends SchemaExports> = PothosSchemaTypes.ExtendDefaultTypes<{ Context: ExtendContext<S> }>

/** `types` has each table's GraphQL type, by export name. To the user's resolvers, a record is Drizzle's row. */
export type Extend<S extends SchemaExports = SchemaExports> = (
  builder: PothosSchemaTypes.SchemaBuilder<SchemaTypes<S>>,
  types: { [K in TableKey<S>]: ObjectRef<SchemaTypes<S>, HookRecord<S[K]>> },
) => void

export interface DeleteReport {
  deletedCount: number
  exact: boolean
  effects: { table: string; action: string; count: number }[]
}
