import type { Catalog } from '../db/catalog.ts'
import { Retry, sqlState } from '../db/errors.ts'
import type { Rows } from '../db/session.ts'
import type { Query } from '../db/statement.ts'
import { badInput, clientError } from '../model/errors.ts'
import type { Column, Link, Table, Value } from '../model/model.ts'
import { errorAt, findCulprit, isRowError } from './blame.ts'
import { locate } from './locate.ts'
import type { Plan } from './plan.ts'
import { type Assignment, groupBy, isAssigned, type Row, trackedColumns } from './row.ts'
import { type Step, schedule } from './schedule.ts'
import { drawQuery, insertQuery, knotQuery, updateQuery, writtenColumns } from './write-sql.ts'

/** Some rows of a `skipDuplicates` create were duplicates, and the plan counted on them. */
export class RowsSkipped extends Error {}

/** Applies `$defaultFn` and `$onUpdate`. */
export function addDefaults(row: Row): void {
  for (const column of row.table.columns) {
    const fill = row.state === 'new' ? column.onInsert : column.onUpdate
    if (fill && column.writable && !row.values.has(column) && !isAssigned(row, column)) row.values.set(column, fill())
  }
}

function sameValue(column: Column, a: Value, b: Value): boolean {
  if (a === b) return true
  return (
    typeof a === 'string' &&
    typeof b === 'string' &&
    JSON.stringify(column.decode(a)) === JSON.stringify(column.decode(b))
  )
}

/** Copies as much of the parent's key as is known. Returns whether that was all of it. */
function takeKey(row: Row, link: Link, { parent, path }: Assignment): boolean {
  const { type } = parent.table.names
  if (parent.state === 'gone') {
    throw clientError('NOT_FOUND', `this ${type} is deleted by the same mutation`, { path, table: parent.table.label })
  }
  const complete = link.columns.map((column, i) => {
    const reference = link.references[i] as Column
    const value = (parent.state === 'new' ? parent.values : parent.known).get(reference)
    if (value === undefined) return false
    if (value === null) throw badInput(path, `nothing can refer to this ${type}, since its ${reference.name} is null`)
    const given = row.values.get(column)
    if (given !== undefined && !sameValue(column, given, value)) {
      throw badInput(
        path,
        `the ${reference.name} of this ${type} is not the ${column.name} that the ${row.table.names.type} has been given`,
      )
    }
    row.values.set(column, value)
    return true
  })
  return !complete.includes(false)
}

/** In a knot a key may pass through several rows, so this goes round until all have arrived. */
function takeKeys(rows: readonly Row[]): void {
  const filled = (): number => rows.reduce((sum, { values }) => sum + values.size, 0)
  for (let waiting = rows; waiting.length > 0; ) {
    const before = filled()
    waiting = waiting.filter((row) => [...row.parents].map(([link, to]) => takeKey(row, link, to)).includes(false))
    if (waiting[0] && filled() === before)
      throw badInput(waiting[0].path, 'these rows take their key from each other. Give it in one.')
  }
}

async function drawKeys({ session }: Plan, rows: readonly Row[]): Promise<void> {
  const referenced = new Set<Column>()
  for (const row of rows) {
    for (const [link, { parent }] of row.parents)
      if (parent.state === 'new') for (const column of link.references) referenced.add(column)
  }
  const draws = [...groupBy(rows, ({ table }) => table)].flatMap(([table, group]) =>
    table.columns.flatMap((column) => {
      const isOpen = (row: Row): boolean =>
        !isAssigned(row, column) && row.values.get(column) !== null && typeof row.values.get(column) !== 'string'
      const open = referenced.has(column) ? group.filter(isOpen) : []
      return open.length > 0 ? [{ column, open }] : []
    }),
  )
  await Promise.all(
    draws.map(async ({ column, open }) => {
      const drawn = await session.run(drawQuery(await session.freshCatalog(), open, column))
      for (const [i, row] of open.entries()) row.values.set(column, drawn[i]?.[0] ?? null)
    }),
  )
}

/** Whether a look-up that missed would now find a row that is not ours. */
async function lostRace({ session, misses, stored, created }: Plan): Promise<boolean> {
  const found = await locate(
    session,
    misses.map((probe) => ({ ...probe, lock: false })),
  )
  return found.some((rows, i) =>
    rows.some((texts) => !created.has(stored.found((misses[i] as Plan['misses'][number]).table, texts))),
  )
}

async function run(
  plan: Plan,
  rows: readonly Row[],
  build: (catalog: Catalog, rows: readonly Row[]) => Query,
): Promise<Rows> {
  const { session, context } = plan
  const needsDefaults = [
    ...groupBy(
      rows.filter(({ state }) => state === 'new'),
      ({ table }) => table,
    ),
  ].some(([table, group]) => {
    const { length } = writtenColumns(table, group)
    return group.some(({ values }) => values.size < length)
  })
  const catalog = await (needsDefaults ? session.freshCatalog() : session.catalog())
  try {
    return await session.attempt(build(catalog, rows))
  } catch (error) {
    if (!isRowError(error)) throw error
    const raced = sqlState(error) === '23505' && (await lostRace(plan))
    const culprit = raced ? (rows[0] as Row) : await findCulprit(session, error, rows, (some) => build(catalog, some))
    const answer = await errorAt(session, context.model, error, culprit)
    throw raced ? new Retry(answer as Error) : answer
  }
}

function declined(table: Table, rows: readonly Row[]): Error {
  const path = rows.length === 1 ? rows[0]?.path : undefined
  return clientError('FORBIDDEN', `a trigger on "${table.label}" declined to store a row`, { path, table: table.label })
}

async function insert(plan: Plan, table: Table, rows: readonly Row[]): Promise<void> {
  const result = await run(plan, rows, insertQuery)
  if (rows[0]?.skippable) {
    for (const texts of result) plan.stored.learn(rows[Number(texts.at(-1)) - 1] as Row, texts)
    for (const row of rows) if (row.known.size === 0) row.state = 'gone'
    if (result.length < rows.length && !plan.standalone) throw new RowsSkipped()
  } else if (rows.some(({ needed }) => needed)) {
    if (result.length !== rows.length) throw declined(table, rows)
    for (const [i, row] of rows.entries()) if (row.needed) plan.stored.learn(row, result[i] ?? [])
  }
}

async function insertKnot(plan: Plan, rows: readonly Row[]): Promise<void> {
  const result = await run(plan, rows, knotQuery)
  let start = 0
  for (const [table, group] of groupBy(rows, (row) => row.table)) {
    if (!result[group.length - 1]?.[start]) throw declined(table, group)
    for (const [i, row] of group.entries()) plan.stored.learn(row, result[i]?.slice(start + 1) ?? [])
    start += trackedColumns(table).length + 1
  }
}

async function update(plan: Plan, table: Table, rows: readonly Row[]): Promise<void> {
  const before = new Map(rows.map((row) => [row, new Map(row.known)]))
  for (const texts of await run(plan, rows, updateQuery))
    plan.stored.learn(rows[Number(texts.at(-1)) - 1] as Row, texts)
  plan.stored.followRenames(table, before)
  for (const link of table.links) {
    if (link.child !== table || !link.rules.orphanedParents) continue
    for (const [row, known] of before) {
      const key = link.columns.map((column) => known.get(column) ?? null)
      if (link.columns.some((column, i) => row.known.get(column) !== key[i])) plan.formerParents.push({ link, key })
    }
  }
}

async function runStep(plan: Plan, step: Step): Promise<void> {
  if (step.kind === 'knot') await drawKeys(plan, step.inInputOrder)
  takeKeys(step.rows)
  if (step.kind === 'knot') await insertKnot(plan, step.rows)
  else await (step.kind === 'insert' ? insert : update)(plan, step.table, step.rows)
  for (const row of step.rows) {
    if (row.state === 'new') row.state = 'stored'
    row.values.clear()
    row.parents.clear()
  }
}

/** Writes whatever is still to be written of these rows. */
export async function writeRows(plan: Plan, given: Iterable<Row>): Promise<void> {
  const rows = [...given].filter(
    (row) => row.state === 'new' || (row.state === 'stored' && row.values.size + row.parents.size > 0),
  )
  if (rows.length === 0) return
  for (const row of rows) addDefaults(row)
  const catalog = await plan.session.catalog()
  for (const step of schedule(rows, (table, column) => catalog.column(table, column).default !== null))
    await runStep(plan, step)
}
