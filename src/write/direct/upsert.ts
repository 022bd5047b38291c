import { tableSql } from '../../base/sql-names.ts'
import { InputRows, type Query } from '../../db/statement.ts'
import { allowedTo, type Filter, unruled } from '../../read/filter.ts'
import { filterSql, RuledStatement, rowAt } from '../../read/filter-sql.ts'
import type { Asked, FieldWrite } from '../field.ts'
import type { RowInput } from '../input/row-input.ts'
import { type Outcome, outcomeOf } from '../outcome.ts'
import type { Row } from '../plan/row.ts'
import { trackingOf } from '../plan/tracking.ts'
import { isRowError } from '../run/failed-row.ts'
import { guardOf } from '../run/looks.ts'
import { PassedKeys } from '../run/passed-keys.ts'
import { parentLooks, parentLooksWhere } from '../run/visible-parents.ts'
import { insertSelectSql } from '../run/write-sql.ts'
import { isColumnsOnly, rowOf } from './row.ts'
import { updateWhereSql } from './update.ts'

/**
 * Updates the row that is sought, or inserts one if the caller sees none. Each row that it returns has the tracked
 * columns, and then whether it passes its access rule. Unlike ON CONFLICT this needs no index, and takes any `where`.
 */
function upsertQuery(
  { catalog, rules }: FieldWrite,
  sought: Filter,
  fresh: Row,
  changed: Row,
  passed: PassedKeys,
): Query {
  const { table } = fresh
  const statement = new RuledStatement(catalog, rules.access)
  const name = tableSql(table)
  const returned = (rule: Filter | undefined): string =>
    `${trackingOf(catalog, table).columns.map(rowAt(name))}, ${rule ? filterSql(statement, table, name, unruled(rule)) : 'true'}`
  const updatable = allowedTo('update', sought)
  const update = changed.unwritten
    ? `${updateWhereSql(statement, changed, updatable)} returning ${returned(rules.access.rule(table, 'update'))}`
    : `select ${returned(undefined)} from ${name} where ${filterSql(statement, table, name, updatable)} for no key update`
  const alias = statement.alias()
  const insert = `${insertSelectSql(statement, new InputRows(statement, 1), [fresh])} where not exists (select from "#u")
    and not exists (select from ${name} ${alias} where ${filterSql(statement, table, alias, sought)})
    returning ${returned(rules.access.rule(table, 'create'))}`
  return statement.query(`with "#u" as (${update}), "#i" as (${insert}), "#w" as (table "#u" union all table "#i")
    select * from "#w"${passed.storeSql('"#w"')}`)
}

function isPlain({ catalog, rules }: FieldWrite, toCreate: RowInput, toUpdate: RowInput): boolean {
  const { table } = toCreate
  const { isView, perStatement } = catalog.table(table)
  const rule = rules.access.rule(table, 'create')
  // A statement trigger would fire for the half that writes nothing, and a rule on children has to wait for them.
  if (isView || perStatement || (rule && rules.soFar(rule, true) !== rule)) return false
  return isColumnsOnly(toCreate) && isColumnsOnly(toUpdate)
}

/** None where a `$defaultFn` or an `$onUpdate` throws, since it may be that of the half which is not needed. */
function bothRows(toCreate: RowInput, toUpdate: RowInput): Row[] {
  try {
    return [rowOf(toCreate, 'new'), rowOf(toUpdate, 'stored')]
  } catch {
    return []
  }
}

/**
 * Returns undefined, with nothing written, unless that is simply a success. Whatever else it is, be it an error, a
 * race or a refusal, the plan is there to find out.
 */
export async function upsertDirectly(
  write: FieldWrite,
  sought: Filter,
  toCreate: RowInput,
  toUpdate: RowInput,
  asked: Asked,
): Promise<Outcome | undefined> {
  const [fresh, changed] = isPlain(write, toCreate, toUpdate) ? bothRows(toCreate, toUpdate) : []
  if (!fresh || !changed) return undefined
  const { session, catalog, stored, readBack } = write
  const { table } = toCreate
  const looks = [...(await parentLooks(write, [fresh])), ...parentLooksWhere(write, changed, sought)]
  const passed = new PassedKeys(catalog, table)
  const reads = readBack.ofRow(passed)
  const queries = [...looks.map(guardOf), upsertQuery(write, sought, fresh, changed, passed)]
  const results = await session.attemptAll(queries, reads).catch((error: unknown) => {
    if (!isRowError(error)) throw error
  })
  if (!results) return undefined
  const [texts, second] = results.at(-1) ?? []
  if (texts?.at(-1) !== 't' || second) {
    await session.undoAttempt()
    return undefined
  }
  session.budget.written(1)
  return outcomeOf(
    write,
    [Object.assign(stored.found(table, trackingOf(catalog, table), texts), { path: toCreate.path })],
    asked,
  )
}
