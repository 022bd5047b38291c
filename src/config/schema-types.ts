import type { Column, Table, View } from 'drizzle-orm'

// What the type of a Drizzle schema says about the names that a config may use.

export type SchemaExports = Record<string, unknown>

export type TableKey<S> = string extends keyof S
  ? string & keyof S
  : { [K in keyof S]: S[K] extends Table | View ? K : never }[keyof S]

export type ColumnsOf<T> = T extends Table
  ? T['_']['columns']
  : T extends View
    ? T['_']['selectedFields']
    : Record<string, Column>

export type ColumnKey<T> = keyof ColumnsOf<T> & string
