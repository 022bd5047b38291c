import type { Session } from '../../db/session.ts'
import { keptChanging } from '../refusals.ts'
import type { Walk, WalkRequest } from './found-rows.ts'
import { WalkQuery } from './search-query.ts'

const MAX_WALKS = 30

/**
 * Finds, and locks, the rows that deleting the roots will reach.
 *
 * A walk sees one snapshot, and so misses a child that was committed before its parent got locked. It is complete if
 * no transaction ended while it ran, or if it found no more than the walk before it, whose rows were all locked by
 * then: nobody can add a child to a locked row.
 */
export async function walk(session: Session, request: WalkRequest): Promise<Walk> {
  let previous: string | undefined
  for (let round = 1; round <= MAX_WALKS; round++) {
    const query = new WalkQuery(session, request)
    const { sizes, quiet } = await query.run()
    if (quiet || sizes === previous) return query.walk
    previous = sizes
  }
  throw keptChanging()
}
