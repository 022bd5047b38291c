import { quote, tableSql } from '../../base/sql-names.ts'
import type { Query } from '../../db/statement.ts'
import { allowedTo, type Filter, unruled } from '../../read/filter.ts'
import { filterSql, RuledStatement, rowAt } from '../../read/filter-sql.ts'
import { rowKey } from '../../read/row-keys.ts'
import { notAllowedAsWritten } from '../access/write-rules.ts'
import type { Asked, FieldWrite } from '../field.ts'
import { checkOneRow } from '../find/searches.ts'
import type { RowInput } from '../input/row-input.ts'
import { type Outcome, outcomeOf, type Target } from '../outcome.ts'
import type { Row } from '../plan/row.ts'
import { trackingOf } from '../plan/tracking.ts'
import { isClash } from '../run/clashes.ts'
import { errorAt, isRewriteError, isRowError } from '../run/failed-row.ts'
import { attemptAfterLooks } from '../run/looks.ts'
import { PassedKeys } from '../run/passed-keys.ts'
import { parentLooksWhere } from '../run/visible-parents.ts'
import { isColumnsOnly, rowOf } from './row.ts'

export function updateWhereSql(statement: RuledStatement, { table, values }: Row, filter: Filter): string {
  const name = tableSql(table)
  const sets = [...values].map(
    ([column, value]) => `${quote(column.sqlName)} = ${statement.value(value, statement.typeOf(table, column))}`,
  )
  return `update ${name} set ${sets.join(', ')} where ${filterSql(statement, table, name, filter)}`
}

/**
 * Gives the same values to all rows that pass a filter. Returns the tracked columns of the first `returned`, by key.
 * Under a `rule`, it returns at least one, which ends with how many rows now break the rule and how many were updated.
 */
function updateWhereQuery(
  statement: RuledStatement,
  row: Row,
  filter: Filter,
  returned: number,
  rule: Filter | undefined,
  passed: PassedKeys,
): Query {
  const { table } = row
  const name = tableSql(table)
  const update = updateWhereSql(statement, row, filter)
  if (returned === 0 && !rule) return statement.query(update)
  const { columns } = trackingOf(statement.catalog, table)
  const order = rowKey(table).map((column) => columns.indexOf(column) + 1)
  const returning = columns.map(rowAt(name))
  if (rule) returning.push(`(${filterSql(statement, table, name, unruled(rule))}) is not true as "#refused"`)
  const totals = rule ? ', (select count(*) from "#u" where "#refused"), (select count(*) from "#u")' : ''
  return statement.query(`with "#u" as (${update} returning ${returning.join(', ')})
    select *${totals} from "#u"${passed.storeSql('"#u"')} order by ${order.join(', ')} limit ${returned || 1}`)
}

/** Brings no rows into Node unless they are asked for. Returns undefined, with nothing written, where it takes a plan. */
export async function updateDirectly(
  write: FieldWrite,
  target: Target,
  data: RowInput,
  asked: Asked,
): Promise<Outcome | undefined> {
  const { session, context, catalog, stored, rules, readBack } = write
  const { table } = data
  if (data.values.size === 0 || !isColumnsOnly(data)) return undefined
  // What a rule or a view's trigger makes of a row does not show in the count.
  const { isView, onUpdate, triggers } = catalog.table(table)
  if ('key' in target && onUpdate && (isView || triggers.some(({ isRule }) => isRule))) return undefined
  const row = rowOf(data, 'stored')
  const filter = allowedTo('update', target.filter)
  const rule = rules.ruleOf(row)
  const returned = asked.records.length > 0 ? session.budget.limits.rowsWritten + 1 : 0
  const passed = new PassedKeys(catalog, table)
  const reads = 'key' in target ? readBack.ofRow(passed) : []
  const query = updateWhereQuery(new RuledStatement(catalog, rules.access), row, filter, returned, rule, passed)
  const looks = parentLooksWhere(write, row, filter)
  const result = await attemptAfterLooks(session, looks, query, reads).catch(async (error: unknown) => {
    // Under `position + 1`, each row takes the value of the next, which may not have been updated yet.
    const shifts = isClash(error) && Boolean(data.increments?.size) && !('key' in target)
    // Under a rule, the plan finds out whether the caller may even be told what is wrong.
    if (shifts || isRewriteError(error) || (rule && isRowError(error))) return undefined
    throw isRowError(error) ? await errorAt(session, context.model, error, row) : error
  })
  if (!result) return undefined
  const [refused = 0, count = 0] = rule ? (result[0]?.slice(-2).map(Number) ?? []) : [0, result.count]
  if (refused > 0) throw notAllowedAsWritten(table, data.path)
  // The row may be there, and not the caller's to update, or a trigger may have skipped it.
  if (count === 0 && 'key' in target && (rule || onUpdate)) {
    await session.undoAttempt()
    return undefined
  }
  if ('key' in target) checkOneRow(target, count)
  session.budget.written(count)
  const rows = result.slice(0, returned).map((texts) => stored.found(table, trackingOf(catalog, table), texts))
  return { ...(await outcomeOf(write, rows, asked)), count }
}
