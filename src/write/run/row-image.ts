import { quote, tableSql } from '../../base/sql-names.ts'
import { InputRows, type Statement } from '../../db/statement.ts'
import type { Column } from '../../model/model.ts'
import type { Value } from '../../values/value.ts'
import { storedSql } from '../plan/equality.ts'
import { Row } from '../plan/row.ts'
import { columnOf, sameRowSql } from './write-sql.ts'

/** The same row with other values to write, for a statement that is not the row's own. */
export function standIn(row: Row, values: Iterable<readonly [Column, Value]>): Row {
  const copy = Object.assign(new Row(row.table, row.path, row.state), { known: row.known, needed: true })
  for (const [column, value] of values) copy.setValue(column, value)
  return copy
}

/**
 * A query for what some columns will hold once the rows are written, short of what triggers do. The rows are of one
 * table, and all new or all stored. It has the column "#" for a row's position, and `more` for whatever else is wanted.
 */
export function imageSql(
  statement: Statement,
  rows: readonly Row[],
  names: readonly string[],
  more: readonly string[] = [],
): string {
  const { table, state } = rows[0] as Row
  const input = new InputRows(statement, rows.length)
  const values = names.map((name) => {
    const stored = statement.catalog.table(table).columns.get(name)
    // A value that is yet to be drawn from a sequence is one that no row has.
    const omitted =
      state === 'new'
        ? (!stored?.sequence && stored?.default) || `null::${stored?.type}`
        : `${tableSql(table)}.${quote(name)}`
    const column = table.columns.find(({ sqlName }) => sqlName === name)
    const value = column && stored ? storedSql(columnOf(statement, input, rows, column, omitted), stored) : omitted
    return `${value} as ${quote(name)}`
  })
  const list = [`${input.position} as "#"`, ...values, ...more].join(', ')
  if (state === 'new') return `select ${list} from ${input.from()}`
  const matches = sameRowSql(input, rows)
  return `select ${list} from ${input.from()}, ${tableSql(table)} where ${matches}`
}
