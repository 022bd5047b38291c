import type { Path } from '../base/errors.ts'
import type { Model } from '../model/model.ts'
import type { Filter } from '../read/filter.ts'
import type { Loaders } from '../read/loaders.ts'
import type { Guards } from './refusals.ts'
import type { LateGuard } from './report/late-guards.ts'

export interface DeleteOptions extends Guards {
  readonly path: Path
  /** Called with the settled rows of the first root, while they are still there. */
  readonly beforehand?: (rows: Filter) => Promise<void>
  /** Whether that reads other rows than theirs. */
  readonly readsRelations?: boolean
}

/** What a request remembers of its deletes until it commits. */
export interface DeleteContext {
  readonly model: Model
  readonly loaders: Loaders
  /** For each deferred key that rows still hold, the error to give if the commit fails on it. */
  readonly deferredBlocks: Map<string, Error>
  readonly lateGuards: LateGuard[]
}
