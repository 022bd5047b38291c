import type { Catalog } from '../../db/catalog.ts'
import { InputRows, printedSql, type Query, type Statement } from '../../db/statement.ts'
import type { Column, Table } from '../../model/model.ts'
import type { Filter } from '../../read/filter.ts'
import { type RowSql, rowAt } from '../../read/filter-sql.ts'
import type { KeyTable } from '../../read/select.ts'
import type { Value } from '../../values/value.ts'
import type { Row } from '../plan/row.ts'
import { type Tracking, trackingOf } from '../plan/tracking.ts'
import { valuesSql } from './values-sql.ts'

/** A column of a new row whose insert goes earlier in the same round trip. Undefined for any other row. */
export type PassedValue = (row: Row, column: Column) => Value | undefined

/** The columns by which other statements get to a table's rows: its key, and those that foreign keys refer to. */
export function passedColumns(catalog: Catalog, table: Table): Column[] {
  const referenced = table.foreignKeys.flatMap(({ parent, references }) => (parent === table ? references : []))
  return [...new Set([...trackingOf(catalog, table).key, ...referenced])]
}

/**
 * The keys of the rows that one statement writes, for the statements behind it in the same round trip. They pass
 * through a setting of the transaction, as one array of the very texts that Node gets.
 */
export class PassedKeys {
  /** Whether any statement takes them. */
  isWanted = false
  readonly #tracking: Tracking
  readonly #columns: readonly Column[]
  readonly #setting: string

  /** `place` tells apart the statements of one trip. */
  constructor(catalog: Catalog, table: Table, place = 0) {
    this.#tracking = trackingOf(catalog, table)
    this.#columns = passedColumns(catalog, table)
    this.#setting = `'cascadeql.passed${place}'`
  }

  /** What a column holds in the `index`-th row that the statement returns. */
  value(index: number, column: Column): Value {
    this.isWanted = true
    const place = index * this.#columns.length + this.#columns.indexOf(column) + 1
    return {
      parts: [`(select current_setting(${this.#setting})::text[])[`, ']'],
      params: [{ text: String(place), type: 'int4' }],
    }
  }

  /** A WHERE that holds, and that stores the keys of `source` if they are wanted. Its rows begin with the tracked columns. */
  storeSql(source: string): string {
    if (!this.isWanted) return ''
    const names = this.#tracking.columns.map((_, i) => `c${i}`)
    const texts = this.#columns.map((column) => printedSql(`c${this.#tracking.columns.indexOf(column)}`))
    const keys = `array(select unnest(array[${texts}]) from ${source} s(${names}))`
    return ` where (select set_config(${this.#setting}, ${keys}::text, true) is not null)`
  }

  /** Makes an INSERT that returns the tracked columns store its keys, if they are wanted. */
  storing(query: Query): Query {
    if (!this.isWanted) return query
    return { ...query, text: `with "#w" as (${query.text}) select * from "#w"${this.storeSql('"#w"')}` }
  }
}

/** Keys, known or passed, as a table in a statement. Each is tagged with its place, from 1. */
export function keyTable(
  statement: Statement,
  table: Table,
  columns: readonly Column[],
  keys: readonly (readonly Value[])[],
): KeyTable {
  const input = new InputRows(statement, keys.length)
  const sql = columns.map((column, i) =>
    valuesSql(
      input,
      keys.map((key) => key[i]),
      statement.typeOf(table, column),
    ),
  )
  const key: RowSql = (column) => sql[columns.indexOf(column)] as string
  return { key, from: input.from(), tag: input.position }
}

/** The first `count` rows of the statement that passes `keys`. */
export function passedRows(catalog: Catalog, table: Table, keys: PassedKeys, count: number): Filter {
  const columns = trackingOf(catalog, table).key
  const render = (statement: Statement, alias: string): string => {
    const values = Array.from({ length: count }, (_, i) => columns.map((column) => keys.value(i, column)))
    const { key, from } = keyTable(statement, table, columns, values)
    return `(${columns.map(rowAt(alias))}) in (select ${columns.map(key)} from ${from})`
  }
  return { kind: 'sql', render }
}
