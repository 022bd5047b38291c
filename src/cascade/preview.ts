import type { Model } from '../model/model.ts'
import type { Loaders } from '../read/loaders.ts'
import { type Caveat, type CaveatReason, caveat } from './caveats.ts'
import { type Constraint, changesRows, newValues } from './constraint.ts'
import type { ConstraintRows } from './find/found-rows.ts'
import { deletable, findPendingDelete, type PendingDelete, type Root, triggeredCaveats } from './find/pending-delete.ts'
import { hides, readPrivileges } from './find/privileges.ts'
import type { Graph } from './graph.ts'
import { type Blocker, type Impact, isDeletion, sampleSize, type Wanted } from './impact.ts'
import { dependsOnOrder } from './predict/depths.ts'
import { predictFailure } from './predict/firing-order.ts'
import type { Reach } from './reach.ts'
import { blockingConstraints, queueSamples, readBlockers } from './report/samples.ts'
import { ImpactTotals } from './report/totals.ts'
import { graphFor } from './session-graph.ts'
import { checkNoViews, findViewRows, viewCaveats } from './views.ts'

export interface Preview {
  readonly allowed: boolean
  readonly blockers: readonly Blocker[]
  readonly impact: Impact
  /** What the search found along each foreign key. A view has none. */
  readonly constraints?: ReadonlyMap<Constraint, ConstraintRows>
}

/** Why a constraint that changes rows may do more than the search saw, or be refused. */
function doubtAbout(
  constraint: Constraint,
  { blocking }: ConstraintRows,
  graph: Graph,
  reach: Reach,
): CaveatReason | undefined {
  const child = graph.node(constraint.child)
  const values = newValues(constraint)
  if (!values) return 'COMPUTED_DEFAULT'
  if (reach.overlapping.has(constraint)) return 'OVERLAPPING_KEYS'
  // A key that this delete does not reach still checks the column's new value.
  const inOtherKey = (name: string): boolean =>
    graph.into(child).some((other) => other !== constraint && other.columns.includes(name))
  const constrained = (name: string): boolean =>
    child.checked.includes(name) || (values.get(name) !== null && (child.unique.includes(name) || inOtherKey(name)))
  if (constraint.sets.some(constrained)) return 'CONSTRAINED_COLUMN'
  // A row to delete with a dangling key may or may not be gone by the time that is checked.
  return blocking.surviving === 0 && blocking.toDelete > 0 ? 'ROW_ORDER' : undefined
}

/** What keeps the search from having seen all that the delete would do, and all that could refuse it. */
function caveatsOf(pendingDelete: PendingDelete): Caveat[] {
  const { foundRows, reach, privileges, roots } = pendingDelete
  const { graph } = foundRows.request
  const losing = new Set(foundRows.effects.flatMap(({ node, action }) => (isDeletion(action) ? [node] : [])))
  const outOfSight = [
    ...reach.constraints.flatMap(({ parent, child }) =>
      losing.has(graph.node(parent)) && hides(privileges, graph.node(child)) ? [graph.node(child)] : [],
    ),
    // A DELETE policy may allow less than the SELECT policy shows.
    ...roots.flatMap(({ node }) => (privileges.filtered.has(node) ? [node] : [])),
  ]
  const doubts = [...foundRows.constraints].flatMap(([constraint, rows]) => {
    const acts = changesRows(constraint) && rows.surviving + rows.toDelete > 0
    const reason = acts && doubtAbout(constraint, rows, graph, reach)
    return reason ? [caveat(graph, reason, graph.node(constraint.child))] : []
  })
  return [
    ...triggeredCaveats(pendingDelete),
    ...outOfSight.map((node) => caveat(graph, 'HIDDEN_ROWS', node)),
    ...doubts,
    // The counts are those of a delete under the same setting, which the connection that deletes need not have.
    ...(graph.catalog.contents.isReplica ? [{ reason: 'REPLICATION_ROLE' } as const] : []),
  ]
}

async function previewView(loaders: Loaders, graph: Graph, root: Root, wanted: Wanted): Promise<Preview> {
  const effect = await findViewRows(loaders, graph, root, wanted)
  const { undeletable } = await readPrivileges(loaders.session, [effect.node])
  const impact = new ImpactTotals()
  impact.add({ effects: [effect], caveats: viewCaveats(graph, effect.node) })
  return { allowed: undeletable.size === 0, blockers: [], impact }
}

/** Says what deleting the rows of `root` would do. It takes no row locks and writes nothing. */
export async function previewDelete(loaders: Loaders, model: Model, given: Root, wanted: Wanted): Promise<Preview> {
  const root = deletable(given)
  const { session } = loaders
  const graph = await graphFor(session, model, [root.table])
  checkNoViews(graph, graph.reach([root.table]), null)
  if (graph.node(root.table).isView) return previewView(loaders, graph, root, wanted)
  const samples = sampleSize(wanted)
  const pendingDelete = await findPendingDelete(session, graph, [root], {
    locks: false,
    keyed: wanted.fingerprint || samples + wanted.blockerKeys > 0,
    hashed: wanted.fingerprint,
    samples: (action) => sampleSize(wanted, action),
    blockerSamples: wanted.blockerKeys,
    counted: () => false,
    keepsPossibleOrphans: false,
  })
  const { foundRows, roots, privileges } = pendingDelete
  const blocking = blockingConstraints(foundRows)
  const caveats = caveatsOf(pendingDelete)
  if (blocking.length === 0 && dependsOnOrder(foundRows)) {
    const { constraint, certain } = await predictFailure(session, foundRows)
    if (constraint) blocking.push(constraint)
    if (!certain)
      caveats.push(constraint ? caveat(graph, 'ROW_ORDER', graph.node(constraint.child)) : { reason: 'ROW_ORDER' })
  }
  await queueSamples(loaders, foundRows, wanted)()
  const impact = new ImpactTotals()
  impact.add({ effects: foundRows.effects, caveats })
  const ours = [...roots.map(({ node }) => node), ...foundRows.ownDeletes.keys()]
  const allowed = blocking.length === 0 && !ours.some((node) => privileges.undeletable.has(node))
  return {
    allowed,
    blockers: await readBlockers(loaders, foundRows, blocking),
    impact,
    constraints: foundRows.constraints,
  }
}
