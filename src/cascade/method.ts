import type { CatalogTable } from '../db/catalog-types.ts'
import { refusesLate } from './constraint.ts'
import { orphanedOn, type Root } from './find/pending-delete.ts'
import type { Graph } from './graph.ts'
import { nestsRecords, type Wanted } from './impact.ts'
import type { Reach } from './reach.ts'
import type { Guards } from './refusals.ts'

/** What the caller needs of a delete, besides that its rows go. */
export interface DeleteNeeds {
  readonly wanted: Wanted
  readonly guards: Guards
  /** What the payload reads of the roots before they go. */
  readonly reads: 'nothing' | 'rows' | 'relations'
  /** In a nested write, which may delete in several steps: the tables whose rows an earlier step has changed. */
  readonly earlierSteps?: { watches(node: CatalogTable): boolean }
}

export type SearchReason =
  | 'names rows'
  | 'rule from the config'
  | 'instead rule'
  | 'deferred key'
  | 'trigger'
  | 'overlapping keys'
  | 'several steps'
  | 'several paths'

/**
 * The ways to delete, from the cheapest:
 *
 *   bare       the DELETE alone
 *   counted    the DELETE between two readings of Postgres's own counters
 *   searched   first a query that finds and locks the rows, and then as `counted`
 *
 * The first two fall back on a search if Postgres refuses the DELETE, or if the counters turn out ambiguous.
 */
export type DeleteMethod = (
  | { readonly kind: 'bare' | 'counted' }
  | { readonly kind: 'searched'; readonly because: SearchReason }
) & {
  /** Whether a search must also lock the rows at the ends of the cascade, which are most of them. */
  readonly locksLeaves: boolean
}

/** Why the rows must be found first, even if nobody asks how many went. */
function reasonToFind(
  graph: Graph,
  reach: Reach,
  roots: readonly Root[],
  { wanted, guards, reads }: DeleteNeeds,
): SearchReason | undefined {
  const isReported = wanted.fingerprint || wanted.keys > 0 || wanted.records.length > 0
  if (isReported || guards.expect !== undefined || reads !== 'nothing') return 'names rows'
  const hasOrphans = reach.orphanForeignKeys.length + orphanedOn(graph, roots).length > 0
  if (hasOrphans || reach.constraints.some(({ foreignKey }) => foreignKey)) return 'rule from the config'
  // The count that Postgres gives for the statement may be that of the rule's own.
  if (roots.some(({ table }) => graph.node(table).rules.includes('delete'))) return 'instead rule'
  return reach.constraints.some(refusesLate) ? 'deferred key' : undefined
}

/** Why the counters, which give only a sum for each table, cannot make the report. */
function reasonToDoubtCounters(
  graph: Graph,
  reach: Reach,
  { wanted, earlierSteps }: DeleteNeeds,
): SearchReason | undefined {
  if (reach.unpredictable.length > 0) return 'trigger'
  if (reach.overlapping.size > 0) return 'overlapping keys'
  // A row that one step sets to NULL and another deletes would count twice.
  if (earlierSteps && [...reach.tables].some((node) => reach.changed.has(node) || earlierSteps.watches(node)))
    return 'several steps'
  const cascades = reach.constraints.filter(({ effect }) => effect === 'delete').map(({ child }) => graph.node(child))
  return wanted.via && new Set(cascades).size < cascades.length ? 'several paths' : undefined
}

/** A row that is not locked may still change, so each must be locked whose values go into the answer unchecked. */
function mustLockLeaves(reach: Reach, { wanted, guards, reads, earlierSteps }: DeleteNeeds): boolean {
  const hashes = wanted.fingerprint || guards.expect !== undefined || earlierSteps !== undefined
  return hashes || nestsRecords(wanted) || reads === 'relations' || reach.constraints.some(refusesLate)
}

/** The cheapest way to delete that gives the caller what it needs. */
export function chooseMethod(graph: Graph, reach: Reach, roots: readonly Root[], needs: DeleteNeeds): DeleteMethod {
  const counts = needs.wanted.counts || needs.guards.maxAffected !== undefined
  const because =
    reasonToFind(graph, reach, roots, needs) ?? (counts ? reasonToDoubtCounters(graph, reach, needs) : undefined)
  const locksLeaves = mustLockLeaves(reach, needs)
  return because ? { kind: 'searched', because, locksLeaves } : { kind: counts ? 'counted' : 'bare', locksLeaves }
}
