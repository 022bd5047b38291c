import { groupBy } from '../../base/group-by.ts'
import { quote, tableSql } from '../../base/sql-names.ts'
import type { Catalog } from '../../db/catalog.ts'
import { columnSql, InputRows, type Query, Statement, sizedFor } from '../../db/statement.ts'
import type { Column, Table } from '../../model/model.ts'
import { NO_RULES } from '../../read/access.ts'
import { RuledStatement, rowAt } from '../../read/filter-sql.ts'
import type { WriteRules } from '../access/write-rules.ts'
import { keyColumnsOf, knownKey, type Row } from '../plan/row.ts'
import { trackingOf } from '../plan/tracking.ts'
import { valuesSql } from './values-sql.ts'

const POSITION_SETTING = 'cascadeql.position'

/** The access rules' verdict on each row, as one more column of a RETURNING. */
export type Verdict = ReturnType<WriteRules['verdictSql']>

export function writtenColumns(table: Table, rows: readonly Row[]): Column[] {
  return table.columns.filter((column) => rows.some(({ values }) => values.has(column)))
}

/** The SQL for what `rows` give a column, with `fallback` for those that give it nothing. */
export function columnOf(
  statement: Statement,
  input: InputRows,
  rows: readonly Row[],
  column: Column,
  fallback: string,
): string {
  const cells = rows.map(({ values }) => values.get(column))
  return valuesSql(input, cells, statement.typeOf((rows[0] as Row).table, column), fallback)
}

/** A row that omits a column that others give gets the catalog's default, since DEFAULT is not allowed in a SELECT. */
function newValuesSql(
  statement: Statement,
  input: InputRows,
  rows: readonly Row[],
  columns: readonly Column[],
): string {
  const { table } = rows[0] as Row
  const defaultOf = (column: Column): string => statement.catalog.column(table, column).default ?? 'null'
  return columns.map((column) => columnOf(statement, input, rows, column, defaultOf(column))).join(', ')
}

/** Up to its FROM item. Postgres stores the rows, and returns them, in the order in which unnest yields them. */
export function insertSelectSql(statement: Statement, input: InputRows, rows: readonly Row[]): string {
  const { table } = rows[0] as Row
  const columns = writtenColumns(table, rows)
  const target = columns.length > 0 ? ` (${columns.map(({ sqlName }) => quote(sqlName)).join(', ')})` : ''
  // A key that was drawn beforehand may belong to an identity column.
  const overriding = columns.some(({ writable }) => !writable) ? ' overriding system value' : ''
  const values = newValuesSql(statement, input, rows, columns)
  return `insert into ${tableSql(table)}${target}${overriding} select ${values} from ${input.from()}`
}

function insertSql(
  statement: RuledStatement,
  rows: readonly Row[],
  returns: boolean,
  skipping = false,
  verdict?: Verdict,
): string {
  const { table } = rows[0] as Row
  // An insert has only one plan, whatever its size.
  const input = new InputRows(statement, rows.length, Number.POSITIVE_INFINITY)
  const insert = insertSelectSql(statement, input, rows)
  const tracked = trackingOf(statement.catalog, table).columns.map(({ sqlName }) => quote(sqlName))
  const returning = `returning ${tracked.join(', ')}${verdict ? `, ${verdict(statement, tableSql(table))}` : ''}`
  if (!skipping) return returns ? `${insert} ${returning}` : insert
  // RETURNING cannot see the input, but it runs for each row before the next is read, so a setting can carry the place.
  return `${insert} where set_config('${POSITION_SETTING}', ${input.position}::text, true) is not null
    on conflict do nothing ${returning}, current_setting('${POSITION_SETTING}')`
}

/** Returns the tracked columns where a row needs them, and any verdict. For skippable rows their position follows. */
export function insertQuery(catalog: Catalog, rows: readonly Row[], verdict?: Verdict): Query {
  const statement = new RuledStatement(catalog, NO_RULES)
  return statement.query(
    insertSql(
      statement,
      rows,
      rows.some(({ needed }) => needed),
      rows[0]?.skippable,
      verdict,
    ),
  )
}

/**
 * Inserts into several tables at once. Foreign keys are checked when the statement ends, so they need not be deferrable.
 * The n-th result row has, for each table, n (or NULL past its last row) and the tracked columns of its n-th row.
 */
export function cycleQuery(catalog: Catalog, rows: readonly Row[]): Query {
  const statement = new RuledStatement(catalog, NO_RULES)
  const groups = [...groupBy(rows, ({ table }) => table).values()]
  const inserts = groups.map((group, i) => `"#i${i}" as (${insertSql(statement, group, true)})`)
  const results = groups.map(
    (_, i) => `left join (select row_number() over () as "#", * from "#i${i}") r${i} on r${i}."#" = n`,
  )
  const longest = statement.cast(String(Math.max(...groups.map(({ length }) => length))), 'int4')
  const text = `with ${inserts.join(', ')} select ${groups.map((_, i) => `r${i}.*`).join(', ')}
    from generate_series(1, ${longest}) n ${results.join(' ')} order by n`
  return { ...statement.query(text), planAfresh: true }
}

/** Works out the value that a column would get in each row, by its default or its expression. */
export function drawQuery(catalog: Catalog, rows: readonly Row[], column: Column): Query {
  const statement = new Statement(catalog)
  const input = new InputRows(statement, rows.length)
  return statement.query(`select ${newValuesSql(statement, input, rows, [column])} from ${input.from()}`)
}

// In an UPDATE the table has no alias, since an expression from the schema may name a column by its table.

/** The condition that pairs each of the input's rows with the stored row that it stands for. */
export function sameRowSql(input: InputRows, rows: readonly Row[]): string {
  const [first] = rows as [Row]
  const key = keyColumnsOf(first)
  const given = input.keys(
    first.table,
    key,
    rows.map((row) => knownKey(row)),
  )
  return key.map((column) => `${columnSql(tableSql(first.table), column)} = ${given(column)}`).join(' and ')
}

/** Gives each row its own values. Returns the tracked columns, any verdict, and then the row's position. */
export function updateQuery(catalog: Catalog, rows: readonly Row[], returns: boolean | Verdict = true): Query {
  const { table } = rows[0] as Row
  const statement = new RuledStatement(catalog, NO_RULES)
  const input = new InputRows(statement, rows.length)
  const own = rowAt(tableSql(table))
  const sets = writtenColumns(table, rows).map(
    (column) => `${quote(column.sqlName)} = ${columnOf(statement, input, rows, column, own(column))}`,
  )
  const matches = sameRowSql(input, rows)
  const verdict = typeof returns === 'function' ? [returns(statement, tableSql(table))] : []
  const returned = [...trackingOf(catalog, table).columns.map(own), ...verdict, input.position]
  const returning = returns ? ` returning ${returned.join(', ')}` : ''
  const text = `update ${tableSql(table)} set ${sets.join(', ')} from ${input.from()} where ${matches}${returning}`
  return sizedFor(rows, statement.query(text))
}

/** The statement for each kind of step. */
export const QUERIES = { insert: insertQuery, update: updateQuery, cycle: cycleQuery }
