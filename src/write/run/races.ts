import { groupBy } from '../../base/group-by.ts'
import { sqlState } from '../../db/errors.ts'
import { locate, type Probe } from '../plan/locate.ts'
import type { Plan } from '../plan/plan.ts'
import type { Row } from '../plan/row.ts'
import { readAgain } from '../plan/stored-rows.ts'

/** Whether a look-up that missed would now find a row that is not of our making. */
async function missIsFilled({ session, misses, stored, created, updated, passedOver }: Plan): Promise<boolean> {
  const found = await locate(
    session,
    misses.map((probe) => ({ ...probe, lock: false })),
  )
  return found.some((rows, i) =>
    rows.some((texts) => {
      const row = stored.found((misses[i] as Probe).table, texts)
      return !created.has(row) && !updated.has(row) && !passedOver.has(row)
    }),
  )
}

/** Whether a parent that a look-up found, and did not lock, has been deleted since. */
async function parentIsGone({ session, created }: Plan, rows: readonly Row[]): Promise<boolean> {
  const parents = new Set(rows.flatMap((row) => [...row.parents.values()].map(({ parent }) => parent)))
  const found = [...parents].filter((parent) => !created.has(parent))
  const now = await Promise.all(
    [...groupBy(found, ({ table }) => table)].map(([table, group]) => readAgain(session, table, group)),
  )
  return now.some((group) => group.includes(undefined))
}

/** Whether writing `rows` failed only because another request has changed the answer to one of the plan's look-ups. */
export async function lostRace(plan: Plan, error: unknown, rows: readonly Row[]): Promise<boolean> {
  const code = sqlState(error)
  if (code === '23505') return missIsFilled(plan)
  return code === '23503' && parentIsGone(plan, rows)
}
