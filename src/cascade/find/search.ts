import type { Session } from '../../db/session.ts'
import { keptChanging } from '../refusals.ts'
import type { FoundRows, Search } from './found-rows.ts'
import { SearchQuery } from './search-query.ts'

const MAX_SEARCHES = 30

/**
 * Finds, and locks, the rows that deleting the roots will reach.
 *
 * A search sees one snapshot, and so misses a child that was committed before its parent got locked. It is complete if
 * no transaction ended while it ran, or if it found no more than the search before it, whose rows were all locked by
 * then: nobody can add a child to a locked row.
 */
export async function findRows(session: Session, request: Search): Promise<FoundRows> {
  let previous: string | undefined
  for (let round = 1; round <= MAX_SEARCHES; round++) {
    const query = new SearchQuery(session, request)
    const { sizes, quiet } = await query.run()
    if (quiet || sizes === previous) return query.foundRows
    previous = sizes
  }
  throw keptChanging()
}
