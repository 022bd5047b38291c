import type { Session } from '../db/session.ts'
import { columnSql, InputRows, Statement } from '../db/statement.ts'
import { shown } from '../model/exposure.ts'
import type { Column, Relation, Table, Text } from '../model/model.ts'
import { tableSql } from '../model/sql-names.ts'
import type { Filter } from './filter.ts'
import { filterSql, relationSql } from './filter-sql.ts'
import { orderSql, type Sort } from './order.ts'
import { type Key, VIEW_ROW } from './row-keys.ts'

/** Which rows a read is about: all that pass the filter, or for each key those that it leads to. */
export interface Scope {
  readonly table: Table
  readonly filter: Filter
  /** The keys are the source columns of a relation, or columns of the table itself. */
  readonly by?: Relation | readonly Column[]
}

export interface Slice {
  readonly columns: readonly Column[]
  readonly order: readonly Sort[]
  /** A cursor's condition. Unlike the scope's filter it may mention VIEW_ROW. */
  readonly bounds?: Filter
  readonly limit?: number
  readonly offset?: number
}

export type TextRow = readonly Text[]

interface Source {
  statement: Statement
  alias: string
  /** `from ... where ...` */
  rows: string
  keys: InputRows | undefined
}

async function sourceOf(session: Session, scope: Scope, keys: readonly Key[], slice: Partial<Slice>): Promise<Source> {
  const { table, by } = scope
  const statement = new Statement(await session.catalog())
  const alias = statement.alias()
  const input = by && new InputRows(statement, keys.length)
  const conditions = [filterSql(statement, table, alias, scope.filter)]
  if (input && 'kind' in by) {
    conditions.unshift(relationSql(statement, by, input.keys(by.source, by.sourceColumns, keys), alias))
  } else if (input && !('kind' in by)) {
    const key = input.keys(table, by, keys)
    conditions.unshift(...by.map((column) => `${columnSql(alias, column)} = ${key(column)}`))
  }
  let rows = `from ${tableSql(table)} ${alias} where ${conditions.join(' and ')}`
  if (slice.order?.some(({ column }) => column === VIEW_ROW)) {
    const hash = `hashtextextended(row(${shown(table.columns).map((column) => columnSql(alias, column))})::text, 0)`
    const place = `${hash} || ':' || row_number() over (partition by ${hash})`
    rows = `from (select ${alias}.*, ${place} as "${VIEW_ROW.sqlName}" ${rows}) ${alias} where true`
  }
  if (slice.bounds) rows += ` and ${filterSql(statement, table, alias, slice.bounds)}`
  return { statement, alias, rows, keys: input }
}

/** One statement for all keys, with the limit and offset applied to each. Returns the rows of each key. */
export async function selectRows(
  session: Session,
  scope: Scope,
  slice: Slice,
  keys: readonly Key[],
): Promise<TextRow[][]> {
  const { statement, alias, rows, keys: input } = await sourceOf(session, scope, keys, slice)
  const list = (columns: Iterable<Column>): string[] => [...columns].map((column) => columnSql(alias, column))
  const order = orderSql(alias, slice.order)
  // One row past the budget shows that it is spent. As a constant, the cap has no say in the plan of a smaller read.
  const cap = session.budget.limits.rowsRead + 1
  const limit = slice.limit === undefined ? '' : ` limit ${statement.cast(String(Math.min(slice.limit, cap)), 'int8')}`
  const run = async (text: string): Promise<readonly TextRow[]> => {
    const found = await session.run(statement.query(text))
    session.budget.fetched(found.length, 0)
    return found
  }
  const offset = slice.offset ? ` offset ${statement.cast(String(slice.offset), 'int8')}` : ''
  if (!input) {
    const text = `select ${list(slice.columns).join(', ')} ${rows}${order}${limit || ` limit ${cap}`}${offset}`
    return [(await run(text)) as TextRow[]]
  }

  // With no limit, Postgres flattens the lateral subquery into a plain join.
  const inner = list(new Set([...slice.columns, ...slice.order.map(({ column }) => column)])).join(', ')
  const perKey = `select ${inner} ${rows}${limit || offset ? order : ''}${limit}${offset}`
  const outer = [...list(slice.columns), input.position].join(', ')
  const found = await run(`select ${outer} from ${input.from()}, lateral (${perKey}) ${alias}${order} limit ${cap}`)
  const groups = keys.map((): TextRow[] => [])
  for (const row of found) groups[Number(row[slice.columns.length]) - 1]?.push(row)
  return groups
}

export async function countRows(session: Session, scope: Scope, keys: readonly Key[]): Promise<number[]> {
  const { statement, rows, keys: input } = await sourceOf(session, scope, keys, {})
  const count = `select count(*) ${rows}`
  const text = input ? `select (${count}) from ${input.from()} order by ${input.position}` : count
  return (await session.run(statement.query(text))).map((row) => Number(row[0]))
}
