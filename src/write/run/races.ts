import { groupBy } from '../../base/group-by.ts'
import { sqlState } from '../../db/errors.ts'
import type { FieldWrite } from '../field.ts'
import type { Row } from '../plan/row.ts'
import { readAgain } from '../plan/stored-rows.ts'

/** Whether a look-up that missed would now find a row that is not of our making. */
async function missIsFilled({ stored, plan }: FieldWrite): Promise<boolean> {
  const { misses, created, updated, passedOver } = plan
  const found = await stored.locate(misses.map((probe) => ({ ...probe, lock: false })))
  return found.flat().some((row) => !created.has(row) && !updated.has(row) && !passedOver.has(row))
}

/** Whether a parent that a look-up found, and did not lock, has been deleted since. */
async function parentIsGone({ session, plan }: FieldWrite, rows: readonly Row[]): Promise<boolean> {
  const parents = new Set(rows.flatMap((row) => [...row.parents.values()].map(({ parent }) => parent)))
  const found = [...parents].filter((parent) => !plan.created.has(parent))
  const now = await Promise.all(
    [...groupBy(found, ({ table }) => table).values()].map((group) => readAgain(session, group)),
  )
  return now.some((group) => group.includes(undefined))
}

/** Whether writing `rows` failed only because another request has changed the answer to one of the plan's look-ups. */
export async function lostRace(write: FieldWrite, error: unknown, rows: readonly Row[]): Promise<boolean> {
  const code = sqlState(error)
  if (code === '23505') return missIsFilled(write)
  return code === '23503' && parentIsGone(write, rows)
}
