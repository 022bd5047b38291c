import type { CatalogTable } from '../../db/catalog-types.ts'
import type { ForeignKey } from '../../model/model.ts'
import type { Filter } from '../../read/filter.ts'
import type { Key } from '../../read/row-keys.ts'
import type { Constraint } from '../constraint.ts'
import type { Action, Effect } from '../impact.ts'
import type { RowSet } from './row-set.ts'
import type { SearchShape } from './search-sql.ts'

export interface Search extends SearchShape {
  /** Whether it starts from at most one row. */
  readonly hasOneRoot: boolean
  /** How many rows to name for each effect, and for each key that blocks. */
  readonly samples: (action: Action) => number
  readonly blockerSamples: number
  /** The tables whose rows another step of the same field may reach too. */
  readonly counted: (node: CatalogTable) => boolean
  /** Whether to keep the address of every affected row, to see afterwards if the delete passed any by. */
  readonly addresses: boolean
  /**
   * Whether to keep every parent that loses a child on a key whose orphans are deleted, and not only those that lose
   * their last.
   */
  readonly keepsPossibleOrphans: boolean
}

/** A row's address, its key, and the hash of that. */
export interface Located {
  readonly address: Key
  readonly key: Key
  readonly hash: string
}

/** The rows that a constraint leads to, split by whether they outlive the delete. */
export interface ConstraintRows {
  surviving: number
  toDelete: number
  /** Those of each kind that the key objects to: all where it blocks, or else those that it would leave dangling. */
  blocking: { surviving: number; toDelete: number; samples: Located[] }
}

export interface FoundRows {
  readonly request: Search
  readonly effects: Effect[]
  readonly samples: Map<Effect, Located[]>
  readonly counted: Map<CatalogTable, RowSet>
  readonly addresses: Map<CatalogTable, RowSet>
  readonly constraints: Map<Constraint, ConstraintRows>
  /** The rows that we must delete or clear ourselves. */
  readonly ownDeletes: Map<CatalogTable, RowSet>
  readonly ownClears: Map<Constraint, RowSet>
  /** With `addresses`: by their keys, the parents of those rows, which a trigger or a policy may yet keep. */
  readonly ownParents: Map<Constraint, RowSet>
  readonly orphans: { foreignKey: ForeignKey; rowSet: RowSet }[]
  /** With `keepsPossibleOrphans`, in place of the orphans. They are known by key, since later steps may move them. */
  readonly possibleOrphans: PossibleOrphans[]
}

export interface PossibleOrphans {
  readonly foreignKey: ForeignKey
  readonly filter: Filter
  /** The set behind the filter, where a search has made it. */
  readonly rowSet?: RowSet
}

export function nothingFound(request: Search): FoundRows {
  const none = (): ConstraintRows => ({
    surviving: 0,
    toDelete: 0,
    blocking: { surviving: 0, toDelete: 0, samples: [] },
  })
  return {
    request,
    effects: [],
    samples: new Map(),
    counted: new Map(),
    addresses: new Map(),
    constraints: new Map(request.reach.constraints.map((constraint) => [constraint, none()])),
    ownDeletes: new Map(),
    ownClears: new Map(),
    ownParents: new Map(),
    orphans: [],
    possibleOrphans: [],
  }
}

/** Releases all its sets but `counted` and `possibleOrphans`, which outlive the delete. */
export function releaseFound({ addresses, ownDeletes, ownClears, ownParents, orphans }: FoundRows): void {
  for (const sets of [addresses, ownDeletes, ownClears, ownParents])
    for (const rowSet of sets.values()) rowSet.release()
  for (const { rowSet } of orphans) rowSet.release()
}
