import type { Path } from '../base/errors.ts'
import type { CatalogTable } from '../db/catalog-types.ts'
import type { ForeignKey, Model } from '../model/model.ts'
import type { Filter } from '../read/filter.ts'
import type { Loaders } from '../read/loaders.ts'
import type { FinishRead } from './queued-rows.ts'
import type { Guards } from './refusals.ts'
import type { LateGuard } from './report/late-guards.ts'

export interface DeleteOptions extends Guards {
  readonly path: Path
  /** Queues a read of the settled rows of the first root, while they are still there. */
  readonly beforehand?: (rows: Filter) => FinishRead
  /** Whether that reads other rows than theirs. */
  readonly readsRelations?: boolean
}

/** The rows that a DELETE named itself in one table. */
export interface KeptRoot {
  readonly node: CatalogTable
  readonly action: 'DELETED' | 'ORPHANED'
  readonly count: number
}

/** What deletes tell the trash. `unlinking` are the keys that we set to NULL ourselves, for a parent that we delete. */
export interface Keeping {
  /** Says that rows may go from now on. Until the next call, they go from no tables but those `within`, if given. */
  expect(unlinking?: readonly ForeignKey[], within?: Iterable<CatalogTable>): void
  /** Comes before a DELETE. What it returns is told of the roots afterwards. */
  step(unlinking: readonly ForeignKey[]): (roots: readonly KeptRoot[]) => void
  /** Runs one mutation field. Returns its deletion's id too, or null where nothing was kept. */
  field<T>(permanent: boolean, run: () => Promise<T>): Promise<[T, string | null]>
}

/** What a request remembers of its deletes until it commits. */
export interface DeleteContext {
  readonly model: Model
  readonly loaders: Loaders
  /** For each deferred key that rows still hold, the error to give if the commit fails on it. */
  readonly deferredBlocks: Map<string, Error>
  readonly lateGuards: LateGuard[]
  /** Undefined in a query, and where the config has no `trash`. */
  readonly trash?: Keeping
}
