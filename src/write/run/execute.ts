import { at, badInput, clientError } from '../../base/errors.ts'
import { groupBy } from '../../base/group-by.ts'
import type { Catalog } from '../../db/catalog.ts'
import { Retry, sqlState } from '../../db/errors.ts'
import type { Rows } from '../../db/session.ts'
import type { Query } from '../../db/statement.ts'
import type { Column, Table } from '../../model/model.ts'
import type { Value } from '../../values/value.ts'
import type { Plan } from '../plan/plan.ts'
import { isAssigned, type Row, trackedColumns } from '../plan/row.ts'
import { type Step, schedule } from '../plan/schedule.ts'
import { keysInTheWay, parentsInTheWay } from '../plan/split-updates.ts'
import { errorAt, findFailedRow, isRowError } from './failed-row.ts'
import { drawKeys, takeKeys } from './keys.ts'
import { lostRace } from './races.ts'
import { checkParents } from './visible-parents.ts'
import { cycleQuery, insertQuery, updateQuery, writtenColumns } from './write-sql.ts'

/** Some rows of a `skipDuplicates` create were duplicates, and the plan counted on them. */
export class RowsSkipped extends Error {}

type Build = (catalog: Catalog, rows: readonly Row[]) => Query

/** Applies `$defaultFn` and `$onUpdate`. */
export function addDefaults(row: Row): void {
  for (const column of row.table.columns) {
    const fill = row.state === 'new' ? column.onInsert : column.onUpdate
    if (fill && column.writable && !row.values.has(column) && !isAssigned(row, column)) row.values.set(column, fill())
  }
}

/** A unique or an exclusion constraint: two rows want the same place. */
const isClash = (error: unknown): boolean => /^(23505|23P01)$/.test(sqlState(error) ?? '')

/** What to throw for a batch that Postgres refused. */
async function failureOf(plan: Plan, error: unknown, rows: readonly Row[], build: Build): Promise<unknown> {
  const { session, context } = plan
  if (sqlState(error) === '55000' && rows[0]?.skippable) {
    const problem = `Postgres cannot skip duplicates in "${rows[0].table.label}", which has a deferrable unique constraint`
    return badInput(at(null, 'skipDuplicates'), problem)
  }
  if (!isRowError(error)) return error
  if (await lostRace(plan, error, rows)) {
    return new Retry(
      clientError('CONFLICT', 'Other requests kept changing the rows that this one needs. Send it again.'),
    )
  }
  const catalog = await session.freshCatalog()
  const failed = await findFailedRow(session, error, rows, (some) => build(catalog, some))
  // A cycle cannot give way to a duplicate by itself, since its rows hold each other's keys.
  if (failed.skippable && isClash(error)) {
    failed.state = 'gone'
    return new RowsSkipped()
  }
  return errorAt(session, context.model, error, failed)
}

async function runInsert(plan: Plan, rows: readonly Row[], build: Build, isLast = false): Promise<Rows> {
  const { session } = plan
  const needsDefaults = [...groupBy(rows, ({ table }) => table)].some(([table, group]) => {
    const { length } = writtenColumns(table, group)
    return group.some(({ values }) => values.size < length)
  })
  const catalog = await (needsDefaults ? session.freshCatalog() : session.catalog())
  return session
    .attempt(build(catalog, rows), isLast ? plan.readBack?.(catalog) : undefined)
    .catch(async (error: unknown) => {
      throw await failureOf(plan, error, rows, build)
    })
}

function declined(table: Table, rows: readonly Row[]): Error {
  const path = rows.length === 1 ? rows[0]?.path : undefined
  return clientError('FORBIDDEN', `a trigger on "${table.label}" declined to store a row`, { path, table: table.label })
}

async function insert(plan: Plan, table: Table, rows: readonly Row[], isLast: boolean): Promise<void> {
  const result = await runInsert(plan, rows, insertQuery, isLast)
  if (rows[0]?.skippable) {
    for (const texts of result) plan.stored.learn(rows[Number(texts.at(-1)) - 1] as Row, texts)
    for (const row of rows) if (row.known.size === 0) row.state = 'gone'
    if (result.length < rows.length && !plan.standalone) throw new RowsSkipped()
    return
  }
  if (result.count !== rows.length) throw declined(table, rows)
  // Where the batch returns its rows, all are noted: a later look-up must know them for ours.
  for (const [i, texts] of result.entries()) plan.stored.learn(rows[i] as Row, texts)
}

async function insertCycle(plan: Plan, rows: readonly Row[]): Promise<void> {
  const result = await runInsert(plan, rows, cycleQuery)
  let start = 0
  for (const [table, group] of groupBy(rows, (row) => row.table)) {
    if (!result[group.length - 1]?.[start]) throw declined(table, group)
    for (const [i, row] of group.entries()) plan.stored.learn(row, result[i]?.slice(start + 1) ?? [])
    start += trackedColumns(table).length + 1
  }
}

function noteUpdates(plan: Plan, table: Table, rows: readonly Row[], result: Rows): void {
  const before = new Map(rows.map((row) => [row, new Map(row.known)]))
  for (const texts of result) plan.stored.learn(rows[Number(texts.at(-1)) - 1] as Row, texts)
  plan.stored.followRenames(table, before)
  for (const foreignKey of table.foreignKeys) {
    if (foreignKey.child !== table || !foreignKey.rules.orphanedParents) continue
    for (const [row, known] of before) {
      const key = foreignKey.columns.map((column) => known.get(column) ?? null)
      if (foreignKey.columns.some((column, i) => row.known.get(column) !== key[i]))
        plan.formerParents.push({ foreignKey, key })
    }
  }
}

async function update(plan: Plan, table: Table, rows: readonly Row[]): Promise<void> {
  const catalog = await plan.session.catalog()
  let result: Rows
  try {
    result = await plan.session.attempt(updateQuery(catalog, rows))
  } catch (error) {
    if (rows.length === 1 || !isClash(error)) throw await failureOf(plan, error, rows, updateQuery)
    // Postgres checks a unique key row by row, in an order of its own. Halving the batch brings in that of the input,
    // in which a row may take a value that an earlier one gave up.
    await update(plan, table, rows.slice(0, rows.length >> 1))
    return update(plan, table, rows.slice(rows.length >> 1))
  }
  // A trigger may skip a row, as suppress_redundant_updates_trigger does. Otherwise the row has moved.
  if (result.length < rows.length && !catalog.table(table).onUpdate) {
    const found = new Set(result.map((texts) => Number(texts.at(-1)) - 1))
    const message = `this ${table.names.type} cannot be updated: a cascade, a trigger or a hook has removed it or changed its key`
    throw clientError('NOT_FOUND', message, { path: rows.find((_, i) => !found.has(i))?.path, table: table.label })
  }
  noteUpdates(plan, table, rows, result)
}

async function runStep(plan: Plan, step: Step, isLast: boolean): Promise<void> {
  if (step.kind === 'cycle') await drawKeys(plan.session, step.inInputOrder)
  takeKeys(step.rows)
  await checkParents(plan, step.rows)
  if (step.kind === 'cycle') await insertCycle(plan, step.rows)
  else if (step.kind === 'insert') await insert(plan, step.table, step.rows, isLast)
  else await update(plan, step.table, step.rows)
  for (const row of step.rows) row.markWritten()
}

const unwritten = (rows: Iterable<Row>): Row[] => [...rows].filter((row) => row.unwritten)

async function runSchedule(plan: Plan, given: Iterable<Row>, isLast = false): Promise<void> {
  const rows = unwritten(given)
  if (rows.length === 0) return
  for (const row of rows) addDefaults(row)
  const catalog = await plan.session.catalog()
  const steps = schedule(rows, (table, column) => catalog.column(table, column).default !== null)
  for (const step of steps) await runStep(plan, step, isLast && step === steps.at(-1))
}

/** Updates rows now: each with the values given for it, or in full where there are none. The rest stays to be written. */
export async function writeAhead(
  plan: Plan,
  parts: ReadonlyMap<Row, ReadonlyMap<Column, Value> | undefined>,
): Promise<void> {
  const held = [...parts].flatMap(([row, now]) => {
    if (!now) return []
    const values = [...row.values].filter(([column, value]) => now.get(column) !== value)
    const parents = [...row.parents]
    row.values.clear()
    row.parents.clear()
    for (const [column, value] of now) row.values.set(column, value)
    return [{ row, values, parents }]
  })
  await runSchedule(plan, parts.keys())
  for (const { row, values, parents } of held) {
    for (const [column, value] of values) row.values.set(column, value)
    for (const [foreignKey, assignment] of parents) row.parents.set(foreignKey, assignment)
  }
}

/** Writes whatever is still to be written of the plan. */
export async function writeRows(plan: Plan): Promise<void> {
  await writeAhead(plan, keysInTheWay(unwritten(plan.rows())))
  const last = parentsInTheWay(unwritten(plan.rows()))
  for (const [row, foreignKey] of last) row.parents.delete(foreignKey)
  await runSchedule(plan, plan.rows(), last.length === 0)
  for (const [row, foreignKey, assignment] of last) row.parents.set(foreignKey, assignment)
  await runSchedule(plan, new Set(last.map(([row]) => row)))
}
