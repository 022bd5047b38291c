import DataLoader from 'dataloader'
import { sqlState } from '../db/errors.ts'
import { faultOf } from '../db/faults.ts'
import type { Session } from '../db/session.ts'
import type { Step } from './ahead-steps.ts'
import { readAhead } from './read-ahead.ts'
import type { Sized } from './read-plan.ts'
import type { Making } from './records.ts'

/** As for the reads of one tree, all their statements run before their rows are counted against `rowsRead`. */
const MAX_ROOTS = 8

/** Asks for a query to run again, with a round trip for each root field, which shows whose statement has failed. */
export class ReadApart extends Error {
  override name = 'ReadApart'
}

/** Sends the root fields that are asked for at one time in one round trip. If that has all `count`, it is the last. */
export function rootsTogether(session: Session, making: Making, count: number): DataLoader<Step, Sized> {
  const read = (roots: readonly Step[]): Promise<Sized[]> =>
    readAhead(session, roots, making, roots.length === count).catch((error: unknown) => {
      // A driver gives no rows of a batch that has failed, and the fields before the one at fault have an answer.
      throw sqlState(error) && !faultOf(error) ? new ReadApart() : error
    })
  return new DataLoader(read, { cache: false, maxBatchSize: MAX_ROOTS })
}
