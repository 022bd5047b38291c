import { isDueNow, pause } from '../../base/pause.ts'
import type { Rows } from '../../db/session.ts'
import { type Query, SMALL_BATCH } from '../../db/statement.ts'
import type { Column } from '../../model/model.ts'
import type { FieldWrite } from '../field.ts'
import { changes, type Row } from '../plan/row.ts'
import type { Step } from '../plan/schedule.ts'
import { trackingOf } from '../plan/tracking.ts'
import { drawKeys, takeKeys } from './keys.ts'
import type { Look } from './looks.ts'
import { PassedKeys, type PassedValue, passedColumns, passedRows } from './passed-keys.ts'
import { parentLooks } from './visible-parents.ts'
import { cycleQuery, insertQuery, updateQuery } from './write-sql.ts'

// For a small write, the trips to Postgres cost more than its statements, and its locks are held across them. So the
// steps of a plan go together, and a child finds its new parent's key inside Postgres.

const MAX_STEPS = 8

/** A step that is ready to be sent. */
export interface Prepared {
  readonly step: Step
  readonly looks: readonly Look[]
  readonly query: Query
  /** Takes the parents' keys back from rows that were not written after all. */
  readonly giveBack: () => void
}

/** Whether it is small, and its statement does just what it says, row for row. */
function isPlain({ catalog }: FieldWrite, step: Step): boolean {
  if (step.kind === 'cycle' || step.rows.length > SMALL_BATCH) return false
  const { isView, triggers } = catalog.table(step.table)
  if (isView || triggers.some(({ isRule }) => isRule) || trackingOf(catalog, step.table).sharesIdentity) return false
  if (step.rows.some(({ skippable, later }) => skippable || later)) return false
  if (step.kind === 'insert') return true
  const keys = passedColumns(catalog, step.table)
  return step.table.identity.length > 0 && !step.rows.some((row) => changes(row, keys))
}

/** Whether the keys that it takes from new parents need not be compared with anything, which only Node could do. */
function takesKeysUnseen(row: Row): boolean {
  const taken = [...row.parents.keys()].flatMap(({ columns }) => columns)
  const isOpen = (column: Column): boolean =>
    !row.values.has(column) && taken.indexOf(column) === taken.lastIndexOf(column)
  return [...row.parents].every(
    ([{ columns }, { parent }]) => parent.state !== 'new' || (row.state === 'new' && columns.every(isOpen)),
  )
}

/** The steps from `start` on that can share a round trip. The first always goes. */
export function nextTrip(write: FieldWrite, steps: readonly Step[], start: number): Step[] {
  const some = steps.slice(start, start + MAX_STEPS)
  const end = some.findIndex((step, i) => !isPlain(write, step) || (i > 0 && !step.rows.every(takesKeysUnseen)))
  return end < 0 ? some : some.slice(0, Math.max(1, end))
}

export function stepQuery({ catalog, rules }: FieldWrite, kind: Step['kind'], rows: readonly Row[]): Query {
  if (kind === 'cycle') return cycleQuery(catalog, rows)
  return (kind === 'insert' ? insertQuery : updateQuery)(catalog, rows, rules.verdictSql(rows))
}

/** Puts the statements of a trip together. `isLast` lets the read of the field's records go along. */
export async function prepareTrip(
  write: FieldWrite,
  steps: readonly Step[],
  isLast: boolean,
): Promise<{ prepared: Prepared[]; reads: readonly Query[] }> {
  const { catalog, equality, stored, rules } = write
  const places = new Map<Row, [PassedKeys, number]>()
  const passed: PassedValue = (row, column) => {
    const [keys, index = 0] = places.get(row) ?? []
    return keys?.value(index, column)
  }
  const parts: (Prepared & { keys?: PassedKeys })[] = []
  for (const step of steps) {
    const { rows } = step
    if (step.kind === 'cycle') await drawKeys(write, step.inInputOrder)
    const giveBack = await takeKeys(equality, rows, passed)
    await stored.updateAddresses(rows)
    const looks = await parentLooks(write, rows)
    // Putting the statement together cannot pause, and so gets a turn of its own.
    if (isDueNow()) await pause()
    const query = stepQuery(write, step.kind, rows)
    let keys: PassedKeys | undefined
    if (step.kind === 'insert' && isPlain(write, step) && rows.some(({ needed }) => needed)) {
      keys = new PassedKeys(catalog, step.table, parts.length)
      for (const [i, row] of rows.entries()) places.set(row, [keys, i])
      rules.underWay.push({ table: step.table, rows: passedRows(catalog, step.table, keys, rows.length) })
    }
    parts.push({ step, looks, query, giveBack, keys })
  }
  rules.underWay.length = 0
  const reads = isLast ? write.readBack.ofPlan(passed) : []
  return {
    prepared: parts.map(({ keys, ...part }) => ({ ...part, query: keys?.storing(part.query) ?? part.query })),
    reads,
  }
}

/** Whether a step has done what those behind it counted on: written each row, and left the keys of stored ones alone. */
export function wentAsPlanned({ catalog }: FieldWrite, step: Step, result: Rows): boolean {
  if (result.count !== step.rows.length) return false
  if (step.kind !== 'update') return true
  const { places } = trackingOf(catalog, step.table)
  return passedColumns(catalog, step.table).every((column) =>
    result.every(
      (texts) => texts[places.get(column) as number] === step.rows[Number(texts.at(-1)) - 1]?.known.get(column),
    ),
  )
}
