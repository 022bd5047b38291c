import type { Model } from '../model/model.ts'
import type { Loaders } from '../read/loaders.ts'
import { type Root, type Survey, survey } from './find/pending-delete.ts'
import { hides } from './find/privileges.ts'
import { changesRows, type Edge, graphOf, newValues } from './graph.ts'
import { type Blocker, type Impact, isDeletion, sampleSize, type Wanted } from './impact.ts'
import { dependsOnOrder } from './predict/depths.ts'
import { predictFailure } from './predict/firing-order.ts'
import { blockingEdges, readBlockers, readSamples } from './report/samples.ts'
import { ImpactLedger } from './report/totals.ts'

export interface Preview {
  readonly allowed: boolean
  readonly blockers: readonly Blocker[]
  readonly impact: Impact
}

/** Whether the walk saw all that the delete would do, and all that could refuse it. */
function isComplete({ walk, reach, access, roots, triggered }: Survey): boolean {
  const { graph } = walk.request
  const losing = new Set(walk.effects.flatMap(({ node, action }) => (isDeletion(action) ? [node] : [])))
  const leadsOutOfSight = (edge: Edge): boolean =>
    losing.has(graph.node(edge.parent)) && hides(access, graph.node(edge.child))
  if (triggered.length > 0 || reach.edges.some(leadsOutOfSight)) return false
  // A DELETE policy may allow less than the SELECT policy shows.
  if (roots.some(({ node }) => access.filtered.has(node))) return false

  return [...walk.edges].every(([edge, { surviving, doomed, blocking }]) => {
    if (!changesRows(edge) || surviving + doomed === 0) return true
    const { checked, unique } = graph.node(edge.child)
    const values = newValues(edge)
    const constrained = (name: string): boolean =>
      checked.includes(name) || (unique.includes(name) && values?.get(name) !== null)
    if (!values || edge.sets.some(constrained) || graph.disturbsOtherKeys(reach, edge)) return false
    // A doomed row with a dangling key may or may not be gone by the time that is checked.
    return blocking.surviving > 0 || blocking.doomed === 0
  })
}

/** Says what deleting the rows of `root` would do. It takes no row locks and writes nothing. */
export async function previewDelete(loaders: Loaders, model: Model, root: Root, wanted: Wanted): Promise<Preview> {
  const { session } = loaders
  const graph = graphOf(await session.freshCatalog(), model)
  const samples = sampleSize(wanted)
  const surveyed = await survey(session, graph, [root], {
    locks: false,
    keyed: wanted.fingerprint || samples + wanted.blockerKeys > 0,
    hashed: wanted.fingerprint,
    samples,
    blockerSamples: wanted.blockerKeys,
    marks: () => false,
    keepsBereaved: false,
  })
  const { walk, roots, access } = surveyed
  const blocking = blockingEdges(walk)
  let exact = isComplete(surveyed)
  if (blocking.length === 0 && dependsOnOrder(walk)) {
    const { edge, certain } = await predictFailure(session, walk)
    if (edge) blocking.push(edge)
    exact &&= certain
  }
  await readSamples(loaders, walk, wanted)
  const impact = new ImpactLedger()
  impact.add({ effects: walk.effects, exact })
  const ours = [...roots.map(({ node }) => node), ...walk.ownDeletes.keys()]
  const allowed = blocking.length === 0 && !ours.some((node) => access.undeletable.has(node))
  return { allowed, blockers: await readBlockers(loaders, walk, blocking), impact }
}
