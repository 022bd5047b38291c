import type { Model } from '../model/model.ts'
import type { Loaders } from '../read/loaders.ts'
import { findPendingDelete, type PendingDelete, type Root } from './find/pending-delete.ts'
import { hides } from './find/privileges.ts'
import { type Constraint, changesRows, newValues } from './graph.ts'
import { type Blocker, type Impact, isDeletion, sampleSize, type Wanted } from './impact.ts'
import { dependsOnOrder } from './predict/depths.ts'
import { predictFailure } from './predict/firing-order.ts'
import { blockingConstraints, readBlockers, readSamples } from './report/samples.ts'
import { ImpactTotals } from './report/totals.ts'
import { graphFor } from './session-graph.ts'

export interface Preview {
  readonly allowed: boolean
  readonly blockers: readonly Blocker[]
  readonly impact: Impact
}

/** Whether the search saw all that the delete would do, and all that could refuse it. */
function isComplete({ foundRows, reach, privileges, roots, triggered }: PendingDelete): boolean {
  const { graph } = foundRows.request
  const losing = new Set(foundRows.effects.flatMap(({ node, action }) => (isDeletion(action) ? [node] : [])))
  const leadsOutOfSight = (constraint: Constraint): boolean =>
    losing.has(graph.node(constraint.parent)) && hides(privileges, graph.node(constraint.child))
  if (triggered.length > 0 || reach.constraints.some(leadsOutOfSight)) return false
  // A DELETE policy may allow less than the SELECT policy shows.
  if (roots.some(({ node }) => privileges.filtered.has(node))) return false

  return [...foundRows.constraints].every(([constraint, { surviving, toDelete, blocking }]) => {
    if (!changesRows(constraint) || surviving + toDelete === 0) return true
    const { checked, unique } = graph.node(constraint.child)
    const values = newValues(constraint)
    const constrained = (name: string): boolean =>
      checked.includes(name) || (unique.includes(name) && values?.get(name) !== null)
    if (!values || constraint.sets.some(constrained) || graph.disturbsOtherKeys(reach, constraint)) return false
    // A row to delete with a dangling key may or may not be gone by the time that is checked.
    return blocking.surviving > 0 || blocking.toDelete === 0
  })
}

/** Says what deleting the rows of `root` would do. It takes no row locks and writes nothing. */
export async function previewDelete(loaders: Loaders, model: Model, root: Root, wanted: Wanted): Promise<Preview> {
  const { session } = loaders
  const graph = await graphFor(session, model, [root.table])
  const samples = sampleSize(wanted)
  const pendingDelete = await findPendingDelete(session, graph, [root], {
    locks: false,
    keyed: wanted.fingerprint || samples + wanted.blockerKeys > 0,
    hashed: wanted.fingerprint,
    samples,
    blockerSamples: wanted.blockerKeys,
    counted: () => false,
    keepsPossibleOrphans: false,
  })
  const { foundRows, roots, privileges } = pendingDelete
  const blocking = blockingConstraints(foundRows)
  let exact = isComplete(pendingDelete)
  if (blocking.length === 0 && dependsOnOrder(foundRows)) {
    const { constraint, certain } = await predictFailure(session, foundRows)
    if (constraint) blocking.push(constraint)
    exact &&= certain
  }
  await readSamples(loaders, foundRows, wanted)
  const impact = new ImpactTotals()
  impact.add({ effects: foundRows.effects, exact })
  const ours = [...roots.map(({ node }) => node), ...foundRows.ownDeletes.keys()]
  const allowed = blocking.length === 0 && !ours.some((node) => privileges.undeletable.has(node))
  return { allowed, blockers: await readBlockers(loaders, foundRows, blocking), impact }
}
