import type { Catalog } from '../db/catalog.ts'
import type { Session } from '../db/session.ts'
import type { Key } from '../read/row-keys.ts'
import { rowsByKey, type Scope, type Slice, selectQuery, type TextRow } from '../read/select.ts'

/** The rest of a read whose first statement is queued. If nothing nests in its rows, this can wait until they are gone. */
export type FinishRead<T = void> = () => Promise<T>

/** As `selectRows`, with a statement that goes ahead of the next. Call it once the session has its catalog. */
export function queueRows(session: Session, scope: Scope, slice: Slice, keys: readonly Key[]): FinishRead<TextRow[][]> {
  if (scope.by && keys.length === 0) return async () => []
  const rows = session.queue(selectQuery(session, session.knownCatalog as Catalog, scope, slice, keys))
  return async () => rowsByKey(session, await rows(), scope, slice, keys)
}
