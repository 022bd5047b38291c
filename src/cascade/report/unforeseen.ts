import type { CatalogTable } from '../../db/catalog-types.ts'
import type { Session } from '../../db/session.ts'
import type { Reach } from '../reach.ts'
import { isInSnapshot } from '../session-graph.ts'
import type { Changes } from './counters.ts'

// At REPEATABLE READ, pg_catalog too is read from the snapshot, so no check can see a key or a trigger that has been
// committed since. Postgres runs it all the same. It shows in what it does: rows go that the catalog cannot explain.

/** Starts the request again, on a new snapshot and a new reading of the catalog, if the delete has left its reach. */
export function checkForeseen(
  session: Session,
  reach: Reach,
  changes: ReadonlyMap<CatalogTable, Changes> | undefined,
): void {
  if (reach.spreads || !isInSnapshot(session)) return
  for (const [node, { deleted, updated }] of changes ?? []) {
    if ((deleted > 0 && !reach.toDelete.has(node)) || (updated > 0 && !reach.changed.has(node)))
      session.catalogChanged()
  }
}
