import { groupBy } from '../../base/group-by.ts'
import { tableSql } from '../../base/sql-names.ts'
import type { UniqueIndex } from '../../db/catalog-types.ts'
import { postgresError, sqlState } from '../../db/errors.ts'
import { Statement, sizedFor } from '../../db/statement.ts'
import type { Column, Table } from '../../model/model.ts'
import { rowAt } from '../../read/filter-sql.ts'
import type { FieldWrite } from '../field.ts'
import type { Clash } from '../plan/order.ts'
import { rowsOf } from '../plan/plan.ts'
import type { Row } from '../plan/row.ts'
import { willChange } from '../plan/row.ts'
import { trackingOf } from '../plan/tracking.ts'
import { isRowError } from './failed-row.ts'
import { imageSql } from './row-image.ts'

// Postgres checks a unique index row by row, so a row cannot take a value until the row that has it has let go. Most
// writes pass no value along, and so nobody looks for such pairs until a statement has failed. Postgres then finds them
// with the index's own expressions, predicate and collations, none of which Node could work out.

/** A unique or an exclusion constraint: two rows want the same place. */
export const isClash = (error: unknown): boolean => /^(23505|23P01)$/.test(sqlState(error) ?? '')

/** For each part of an index's key: its SQL, and the operator by which two entries conflict. And its predicate. */
const DEFINITION = `select json_agg(json_build_array(
    '(' || pg_get_indexdef(i.indexrelid, k, false) || ')' || coalesce(' collate ' || nullif(i.indcollation[k - 1], 0)::regcollation, ''),
    coalesce((select format('operator(%s.%s)', o.oprnamespace::regnamespace, o.oprname) from pg_constraint c
      join pg_operator o on o.oid = c.conexclop[k] where c.conindid = i.indexrelid and c.conrelid = i.indrelid), '='))),
    min(pg_get_expr(i.indpred, i.indrelid))
  from pg_index i join pg_class x on x.oid = i.indexrelid join pg_namespace n on n.oid = x.relnamespace,
    generate_series(1, i.indnkeyatts) k
  where n.nspname = $1 and x.relname = $2`

export const columnsUnder = (table: Table, { dependsOn }: UniqueIndex): Column[] =>
  table.columns.filter(({ sqlName }) => dependsOn.includes(sqlName))

/** The index that refused a statement, and those of its rows that are in the index's table. */
export function clashingIndex(
  { catalog }: FieldWrite,
  error: unknown,
  rows: readonly Row[],
): { index: UniqueIndex; rows: Row[] } | undefined {
  const { schema_name: sqlSchema, table_name: sqlName = '', constraint_name: name } = postgresError(error) ?? {}
  const named = isClash(error) ? catalog.find({ sqlSchema, sqlName }) : undefined
  const index = named?.uniqueIndexes.find((one) => one.name === name)
  const [, own] =
    [...groupBy(rows, ({ table }) => table)].find(([table]) => catalog.table(table).root === named?.root) ?? []
  return index && own && { index, rows: own }
}

/** Each of `takers` with each stored row that has the entry which it wants. */
async function findHolders(
  { session, catalog, stored }: FieldWrite,
  error: unknown,
  index: UniqueIndex,
  takers: readonly Row[],
): Promise<[Row, Row][]> {
  const { table } = takers[0] as Row
  const [[parts, predicate] = []] = await session.run({
    text: DEFINITION,
    params: [postgresError(error)?.schema_name ?? null, index.name],
  })
  const key: [sql: string, operator: string][] = JSON.parse(parts ?? '[]')
  if (key.length === 0) return []

  const statement = new Statement(catalog)
  const tracking = trackingOf(catalog, table)
  const wanted = `select "#", ${key.map(([sql], i) => `${sql} as "#${i}"`).join(', ')}
    from (${imageSql(statement, takers, index.dependsOn)}) image where ${predicate ?? 'true'}`
  const conflicts = key.map(([sql, operator], i) => {
    const bothNull = index.nullsNotDistinct ? ` or ${sql} is null and "#w"."#${i}" is null` : ''
    return `(${sql} ${operator} "#w"."#${i}"${bothNull})`
  })
  const text = `select ${tracking.columns.map(rowAt(tableSql(table))).join(', ')}, "#w"."#" from (${wanted}) "#w", ${tableSql(table)}
    where ${[...conflicts, predicate ?? 'true'].join(' and ')} limit ${session.budget.limits.rowsWritten}`
  // A bad value further down the batch, or a column that the role may not read, leaves the first error as it is.
  const found = await session.attempt(sizedFor(takers, statement.query(text))).catch((failure: unknown) => {
    if (isRowError(failure)) return []
    throw failure
  })
  return found.map((texts) => [takers[Number(texts.at(-1)) - 1] as Row, stored.found(table, tracking, texts)])
}

/**
 * The clashes behind a failed statement that another order of work may avoid. `deletesRemain` says whether rows of a
 * table may yet be deleted.
 */
export async function findClashes(
  write: FieldWrite,
  error: unknown,
  rows: readonly Row[],
  deletesRemain: (table: Table) => boolean,
): Promise<Clash[]> {
  const { index, rows: takers = [] } = clashingIndex(write, error, rows) ?? {}
  const [first] = takers
  if (!index || !first) return []
  const { table } = first
  const columns = columnsUnder(table, index)
  const letsGo = (row: Row): boolean => willChange(row, columns)
  const mayBeDeleted = deletesRemain(table)
  const hasHolder = rowsOf(write.plan).some(
    (row) => row.table === table && letsGo(row) && (row !== first || takers.length > 1),
  )
  if (!hasHolder && !mayBeDeleted) return []

  return (await findHolders(write, error, index, takers)).flatMap(([taker, holder]): Clash[] => {
    if (holder === taker) return []
    if (letsGo(holder) && !write.plan.deletions.has(holder)) return [{ taker, holder, index, error }]
    return mayBeDeleted ? [{ taker, holder: undefined, index, error }] : []
  })
}
