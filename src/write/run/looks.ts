import { failedIndex } from '../../db/drivers/driver.ts'
import type { Rows, Session } from '../../db/session.ts'
import type { Query } from '../../db/statement.ts'
import type { TextRow } from '../../read/select.ts'
import { isRowError } from './failed-row.ts'

/** A query that must find nothing, or the write that it stands before is refused. */
export interface Look {
  readonly query: Query
  readonly refusal: (found: TextRow) => Error
}

/** Fails where the look finds a row, so that a write behind it in the same round trip does not run. */
export function guardOf({ query }: Look): Query {
  // Plain SQL has no RAISE, and a cast that fails stands in.
  return {
    ...query,
    text: `select concat('a key leads to no row that the caller can see')::int4 from (${query.text}) s`,
  }
}

/** Attempts a write in one round trip with the looks before it, and with the `reads` that follow it. */
export async function attemptAfterLooks(
  session: Session,
  looks: readonly Look[],
  query: Query,
  reads?: readonly Query[],
): Promise<Rows> {
  try {
    return (await session.attemptAll([...looks.map(guardOf), query], reads)).at(-1) as Rows
  } catch (error) {
    if (!isRowError(error) || !looks[failedIndex(error)]) throw error
  }
  for (const look of looks) {
    const [found] = await session.run(look.query)
    if (found) throw look.refusal(found)
  }
  // Another request has brought the parent into sight in between.
  return attemptAfterLooks(session, [], query, reads)
}
