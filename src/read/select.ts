import type { Limits } from '../base/limits.ts'
import { quote, tableSql } from '../base/sql-names.ts'
import type { Catalog } from '../db/catalog.ts'
import type { Rows, Session } from '../db/session.ts'
import { columnSql, InputRows, type Query, type Statement } from '../db/statement.ts'
import { shown } from '../model/exposure.ts'
import type { Column, Relation, Table } from '../model/model.ts'
import type { Text } from '../values/value.ts'
import { accessOf } from './access.ts'
import { EVERY_ROW, type Filter, unruled } from './filter.ts'
import { filterSql, narrowingSql, type RowSql, RuledStatement, relationSql, rowAt, valuesAt } from './filter-sql.ts'
import { orderSql, type Sort } from './order.ts'
import { type Key, VIEW_ROW } from './row-keys.ts'

/** Which rows a read is about: all that pass the filter, or for each key those that it leads to. */
export interface Scope {
  readonly table: Table
  readonly filter: Filter
  /** The keys are the source columns of a relation, or columns of the table itself. */
  readonly by?: Relation | readonly Column[]
  /** Set where every row that the keys lead to is known to pass the table's read rule. */
  readonly isReadable?: boolean
}

export interface Slice {
  readonly columns: readonly Column[]
  readonly order: readonly Sort[]
  /** A cursor's condition. Unlike the scope's filter it may mention VIEW_ROW. */
  readonly bounds?: Filter
  readonly limit?: number
  readonly offset?: number
  /** The places of the columns that go into the answer, if every row does. */
  readonly shown?: readonly number[]
}

export type TextRow = readonly Text[]

/** Up to here, looking each key up in an index is about as good as any plan. */
const FEW_KEYS = 5000

/** The keys of a read, as a table in its statement. */
export interface KeyTable {
  readonly key: RowSql
  /** The FROM item. */
  readonly from: string
  /** Tells which key a row belongs to. */
  readonly tag: string
}

export function givenKeys(statement: Statement, { table, by }: Scope, keys: readonly Key[]): KeyTable | undefined {
  if (!by) return undefined
  const input = new InputRows(statement, keys.length, FEW_KEYS)
  const key = 'kind' in by ? input.keys(by.source, by.sourceColumns, keys) : input.keys(table, by, keys)
  return { key, from: input.from(), tag: input.position }
}

/** `from ... where ...` */
export function rowsSql(
  statement: RuledStatement,
  alias: string,
  scope: Scope,
  slice: Partial<Slice>,
  keys?: KeyTable,
): string {
  const { table, by } = scope
  // Looked up even where no type is needed, so that the session checks it.
  statement.catalog.find(table)
  const conditions = [(scope.isReadable ? narrowingSql : filterSql)(statement, table, alias, scope.filter)]
  if (keys && by && 'kind' in by) conditions.unshift(relationSql(statement, by, keys.key, alias))
  else if (keys && by)
    conditions.unshift(...(by as Column[]).map((column) => `${columnSql(alias, column)} = ${keys.key(column)}`))
  let rows = `from ${tableSql(table)} ${alias} where ${conditions.join(' and ')}`
  if (slice.order?.some(({ column }) => column === VIEW_ROW)) {
    const hash = `hashtextextended(row(${shown(table.columns).map((column) => columnSql(alias, column))})::text, 0)`
    const place = `${hash} || ':' || row_number() over (partition by ${hash})`
    rows = `from (select ${alias}.*, ${place} as "${VIEW_ROW.sqlName}" ${rows}) ${alias} where true`
  }
  return slice.bounds ? `${rows} and ${narrowingSql(statement, table, alias, slice.bounds)}` : rows
}

/** Selects the slice's columns and then the key's tag. The limit and the offset apply to each key. */
export function selectSql(
  statement: RuledStatement,
  scope: Scope,
  slice: Slice,
  { rowsRead }: Limits,
  keys?: KeyTable,
): string {
  const alias = statement.alias()
  const rows = rowsSql(statement, alias, scope, slice, keys)
  const own = valuesAt(statement, alias)
  // One row past the budget shows that it is spent. As a constant, the cap has no say in the plan of a smaller read.
  const cap = rowsRead + 1
  const limit = slice.limit === undefined ? '' : ` limit ${statement.cast(String(Math.min(slice.limit, cap)), 'int8')}`
  const offset = slice.offset ? ` offset ${statement.cast(String(slice.offset), 'int8')}` : ''
  if (!keys) {
    const list = slice.columns.map(own).join(', ')
    return `select ${list} ${rows}${orderSql(own, slice.order)}${limit || ` limit ${cap}`}${offset}`
  }

  // With no limit, Postgres flattens the lateral subquery into a plain join.
  const byName = new Map(
    [...slice.columns, ...slice.order.map(({ column }) => column)].map((one) => [one.sqlName, one]),
  )
  const inner = [...byName].map(([name, column]) => own(column) + (column.derived ? ` as ${quote(name)}` : ''))
  const perKey = `select ${inner.join(', ')} ${rows}${limit || offset ? orderSql(own, slice.order) : ''}${limit}${offset}`
  const outer = [...slice.columns.map(rowAt(alias)), keys.tag].join(', ')
  return `select ${outer} from ${keys.from}, lateral (${perKey}) ${alias}${orderSql(rowAt(alias), slice.order)} limit ${cap}`
}

/** Selects the count and then the key's tag. */
export function countSql(statement: RuledStatement, scope: Scope, keys?: KeyTable): string {
  const count = `select count(*) ${rowsSql(statement, statement.alias(), scope, {}, keys)}`
  return keys ? `select (${count}), ${keys.tag} from ${keys.from}` : count
}

export function selectQuery(
  session: Session,
  catalog: Catalog,
  scope: Scope,
  slice: Slice,
  keys: readonly Key[],
): Query {
  const statement = new RuledStatement(catalog, accessOf(session))
  const text = selectSql(statement, scope, slice, session.budget.limits, givenKeys(statement, scope, keys))
  return { text, params: statement.params, planAfresh: keys.length > FEW_KEYS, shown: slice.shown }
}

/** One statement for all keys. Returns the rows of each. */
export async function selectRows(
  session: Session,
  scope: Scope,
  slice: Slice,
  keys: readonly Key[],
): Promise<TextRow[][]> {
  const found = await session.run(selectQuery(session, await session.catalog(), scope, slice, keys))
  return rowsByKey(session, found, scope, slice, keys)
}

/** Counts the rows of a `selectQuery` against the budget, and returns those of each key. */
export function rowsByKey(
  session: Session,
  found: Rows,
  scope: Scope,
  slice: Slice,
  keys: readonly Key[],
): TextRow[][] {
  session.budget.fetched(found.length, 0)
  if (!scope.by) return [found as unknown as TextRow[]]
  const groups = keys.map((): TextRow[] => [])
  for (const row of found) groups[Number(row[slice.columns.length]) - 1]?.push(row)
  return groups
}

export async function countRows(session: Session, scope: Scope, keys: readonly Key[]): Promise<number[]> {
  const statement = new RuledStatement(await session.catalog(), accessOf(session))
  const counts = keys.map(() => 0)
  const text = countSql(statement, scope, givenKeys(statement, scope, keys))
  for (const [count, place = 1] of await session.run(statement.query(text))) counts[Number(place) - 1] = Number(count)
  return counts
}

/** For each key, whether a row that passes `filter` has it in its `by` columns, be that row hidden by a rule or not. */
export async function rowsExist(
  session: Session,
  table: Table,
  by: readonly Column[],
  keys: readonly Key[],
  filter: Filter = EVERY_ROW,
): Promise<boolean[]> {
  if (keys.length === 0) return []
  const groups = await selectRows(session, { table, filter: unruled(filter), by }, { columns: [], order: [] }, keys)
  return groups.map((rows) => rows.length > 0)
}
