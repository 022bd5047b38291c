import { getTableColumns, is } from 'drizzle-orm'
import { getTableConfig, PgTable } from 'drizzle-orm/pg-core'
import { quote } from '../base/sql-names.ts'
import type { Column, Model, Table } from '../model/model.ts'
import { elementOf } from './versions/columns.ts'
import { renderSql } from './versions/sql.ts'

/** What Drizzle knows of the values that a column takes, beyond what the model keeps. */
export interface ColumnHints {
  /** In lower case, such as `varchar(20)`. */
  readonly sqlType: string
  /** The list of a `text({ enum })`. */
  readonly allowed: readonly string[] | undefined
  /** The SQL of each check that mentions it. */
  readonly checks: readonly string[]
}

export function columnHints({ drizzle }: Model, table: Table, column: Column): ColumnHints {
  const source = drizzle.schema[table.key]
  const declared = is(source, PgTable) ? getTableColumns(source)[column.key] : undefined
  if (!declared) return { sqlType: '', allowed: undefined, checks: [] }
  const { element } = elementOf(declared)
  const checks = getTableConfig(source as PgTable)
    .checks.map(({ value }) => renderSql(value, drizzle.casing).parts.join('?'))
    .filter((text) => text.includes(quote(column.sqlName)) || text.split(/\W+/).includes(column.sqlName))
  return { sqlType: element.getSQLType().toLowerCase(), allowed: element.enumValues, checks }
}
