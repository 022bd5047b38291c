import { at, badInput, clientError } from '../../base/errors.ts'
import { Retry, sqlState } from '../../db/errors.ts'
import type { Rows } from '../../db/session.ts'
import type { Query } from '../../db/statement.ts'
import type { Table } from '../../model/model.ts'
import type { FieldWrite } from '../field.ts'
import type { Clash } from '../plan/order.ts'
import type { Row } from '../plan/row.ts'
import type { Step } from '../plan/schedule.ts'
import { clashingIndex, findClashes, isClash } from './clashes.ts'
import { errorAt, findFailedRow, isRewriteError, isRowError, rewriteRefusal } from './failed-row.ts'
import { finishCycle, finishInsert, RowsSkipped } from './insert.ts'
import { attemptAfterLooks, guardOf } from './looks.ts'
import { lostRace } from './races.ts'
import { checkUnwritten } from './refused-rows.ts'
import { drawnColumns, sequenceBehind } from './sequences.ts'
import { type Prepared, prepareTrip, stepQuery, wentAsPlanned } from './trip.ts'
import { finishUpdate } from './update.ts'
import { QUERIES } from './write-sql.ts'

/** What to throw for a batch that Postgres refused. */
async function failureOf(
  write: FieldWrite,
  error: unknown,
  kind: Step['kind'],
  rows: readonly Row[],
): Promise<unknown> {
  const { session, context, catalog } = write
  const [first] = rows as [Row]
  if (isRewriteError(error)) return rewriteRefusal(error, first)
  if (sqlState(error) === '55000' && first.skippable) {
    const problem = `Postgres cannot skip duplicates in "${first.table.label}", which has a deferrable unique constraint`
    return badInput(at(null, 'skipDuplicates'), problem)
  }
  if (!isRowError(error)) return error
  if (kind !== 'cycle') await checkUnwritten(write, rows)
  if (await lostRace(write, error, rows)) {
    return new Retry(
      clientError('CONFLICT', 'Other requests kept changing the rows that this one needs. Send it again.'),
    )
  }

  // Each further try draws new ids, so the search for the row is of no use where all of them draw theirs.
  const { index, rows: own = [] } = clashingIndex(write, error, rows) ?? {}
  const drawnIn = (row: Row): ReturnType<typeof drawnColumns> =>
    index && own.includes(row) ? drawnColumns(write, row, [index]) : []
  const allDraw = index !== undefined && own.every((row) => drawnColumns(write, row, [index]).length > 0)
  const failed = allDraw
    ? (own[0] as Row)
    : await findFailedRow(session, error, rows, (some) => QUERIES[kind](catalog, some))
  const [drawn] = drawnIn(failed)
  if (drawn) return sequenceBehind(write, failed, drawn)
  // A cycle cannot give way to a duplicate by itself, since its rows hold each other's keys.
  if (failed.skippable && isClash(error)) {
    failed.state = 'gone'
    return new RowsSkipped()
  }
  return errorAt(session, context.model, error, failed)
}

export interface StepOptions {
  /** Whether nothing is written after them. */
  readonly isLast: boolean
  readonly deletesRemain: (table: Table) => boolean
}

const FINISH = { insert: finishInsert, update: finishUpdate, cycle: finishCycle }

async function finish(
  write: FieldWrite,
  kind: Step['kind'],
  rows: readonly Row[],
  sent: Promise<Rows>,
  options: StepOptions,
): Promise<Clash[]> {
  try {
    await FINISH[kind](write, rows, sent)
  } catch (error) {
    const clashes = await findClashes(write, error, rows, options.deletesRemain)
    if (clashes.length > 0) return clashes
    if (kind !== 'update' || rows.length === 1 || !isClash(error)) throw await failureOf(write, error, kind, rows)
    // A trigger or a generated column may pass values along where we cannot see it. Halving the batch brings in the order
    // of the input, in which a row may take a value that an earlier one gave up.
    const send = (half: readonly Row[]): Promise<Clash[]> =>
      finish(write, kind, half, write.session.attempt(stepQuery(write, kind, half)), options)
    const inFirst = await send(rows.slice(0, rows.length >> 1))
    return inFirst.length > 0 ? inFirst : send(rows.slice(rows.length >> 1))
  }
  for (const row of rows) row.markWritten()
  return []
}

/** The result of each step. Undefined, with nothing written, where any is not simply a success. */
async function attemptTogether(
  write: FieldWrite,
  prepared: readonly Prepared[],
  reads: readonly Query[],
): Promise<Rows[] | undefined> {
  const queries = prepared.flatMap(({ looks, query }) => [...looks.map(guardOf), query])
  const all = await write.session.attemptAll(queries, reads).catch((error: unknown) => {
    if (!isRowError(error)) throw error
  })
  if (!all) return undefined
  const results = prepared.map(({ query }) => all[queries.indexOf(query)] as Rows)
  if (prepared.every(({ step }, i) => wentAsPlanned(write, step, results[i] as Rows))) return results
  await write.session.undoAttempt()
  return undefined
}

/**
 * Runs steps of a plan in one round trip, and if that goes wrong, again one at a time to find the cause. Returns the
 * clashes that kept one from writing its rows, which then need a new order.
 */
export async function runSteps(write: FieldWrite, steps: readonly Step[], options: StepOptions): Promise<Clash[]> {
  const { prepared, reads } = await prepareTrip(write, steps, options.isLast)
  if (prepared.length === 1) {
    const [{ step, looks, query, giveBack }] = prepared as [Prepared]
    const sent = attemptAfterLooks(write.session, looks, query, reads)
    const clashes = await finish(write, step.kind, step.rows, sent, options)
    if (clashes.length > 0) giveBack()
    return clashes
  }
  const results = await attemptTogether(write, prepared, reads)
  if (!results) for (const { giveBack } of prepared) giveBack()
  for (const [i, step] of steps.entries()) {
    const clashes = await (results
      ? finish(write, step.kind, step.rows, Promise.resolve(results[i] as Rows), options)
      : runSteps(write, [step], { ...options, isLast: false }))
    if (clashes.length > 0) return clashes
  }
  return []
}
