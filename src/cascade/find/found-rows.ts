import type { CatalogTable } from '../../db/catalog.ts'
import type { Link } from '../../model/model.ts'
import type { Filter } from '../../read/filter.ts'
import type { Key } from '../../read/row-keys.ts'
import type { Edge } from '../graph.ts'
import type { Effect } from '../impact.ts'
import type { Stash } from './row-set.ts'
import type { WalkShape } from './search-sql.ts'

export interface WalkRequest extends WalkShape {
  /** How many rows to name for each effect, and for each key that blocks. */
  readonly samples: number
  readonly blockerSamples: number
  /** The tables whose rows another step of the same field may reach too. */
  readonly marks: (node: CatalogTable) => boolean
  /** Whether to keep the address of every affected row, to see afterwards if the delete passed any by. */
  readonly audits: boolean
  /** Whether to keep every parent that loses a child on an orphan link, and not only those that lose their last. */
  readonly keepsBereaved: boolean
}

/** A row's address, its key, and the hash of that. */
export interface Located {
  readonly address: Key
  readonly key: Key
  readonly hash: string
}

/** The rows that an edge leads to, split by whether they outlive the delete. */
export interface EdgeRows {
  surviving: number
  doomed: number
  /** Those of each kind that the key objects to: all where it blocks, or else those that it would leave dangling. */
  blocking: { surviving: number; doomed: number; samples: Located[] }
}

export interface Walk {
  readonly request: WalkRequest
  readonly effects: Effect[]
  readonly samples: Map<Effect, Located[]>
  readonly marks: Map<CatalogTable, Stash>
  readonly audits: Map<CatalogTable, Stash>
  readonly edges: Map<Edge, EdgeRows>
  /** The rows that we must delete or clear ourselves. */
  readonly ownDeletes: Map<CatalogTable, Stash>
  readonly ownClears: Map<Edge, Stash>
  readonly orphans: { link: Link; stash: Stash }[]
  /** With `keepsBereaved`, in place of the orphans. They are known by key, since later steps may move them. */
  readonly bereaved: { link: Link; filter: Filter }[]
}
