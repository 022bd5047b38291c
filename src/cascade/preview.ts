import type { Model } from '../model/model.ts'
import type { Loaders } from '../read/loaders.ts'
import { dependsOnOrder, predictFailure } from './firing-order.ts'
import { changesRows, type Edge, graphOf, unpredictable } from './graph.ts'
import { type Blocker, type Impact, ImpactLedger, type Wanted } from './impact.ts'
import { blockingEdges, readBlockers, readSamples } from './samples.ts'
import { type Root, type Survey, survey } from './survey.ts'
import { constantDefaults } from './walk.ts'

export interface Preview {
  readonly allowed: boolean
  readonly blockers: readonly Blocker[]
  readonly impact: Impact
}

/** Whether the walk saw all that the delete would do, and all that could refuse it. */
function isComplete(surveyed: Survey): boolean {
  const { walk, reach, access } = surveyed
  const { graph } = walk.request
  const touched = new Set(walk.effects.map(({ node }) => node))
  const losing = (edge: Edge): boolean => touched.has(graph.node(edge.parent))
  const hidden = (edge: Edge): boolean =>
    [access.unreadable, access.filtered].some((tables) => tables.has(graph.node(edge.child)))
  if (
    unpredictable(reach).some((node) => touched.has(node)) ||
    reach.edges.some((edge) => losing(edge) && hidden(edge))
  )
    return false
  // A DELETE policy may allow less than the SELECT policy shows.
  if (surveyed.roots.some(({ node }) => access.filtered.has(node))) return false

  return [...walk.edges].every(([edge, { surviving, doomed }]) => {
    if (!changesRows(edge) || surviving + doomed === 0) return true
    const { checked, unique } = graph.node(edge.child)
    const constrained = edge.effect === 'default' ? [...checked, ...unique] : checked
    if (edge.sets.some((name) => constrained.includes(name)) || graph.disturbsOtherKeys(reach, edge)) return false
    return (
      edge.effect === 'null' || (constantDefaults(edge) !== undefined && (surviving > 0 || !walk.badDefaults.has(edge)))
    )
  })
}

/** Says what deleting the rows of `root` would do. It takes no row locks and writes nothing. */
export async function previewDelete(loaders: Loaders, model: Model, root: Root, wanted: Wanted): Promise<Preview> {
  const { session } = loaders
  const graph = graphOf(await session.freshCatalog(), model)
  const samples = Math.max(wanted.keys, ...wanted.records.map(({ limit }) => limit))
  const surveyed = await survey(session, graph, [root], {
    locks: false,
    keyed: wanted.fingerprint || samples + wanted.blockerKeys > 0,
    samples,
    blockerSamples: wanted.blockerKeys,
    listsHashes: () => false,
    keepsBereaved: false,
  })
  const { walk } = surveyed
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
  return { allowed: blocking.length === 0, blockers: await readBlockers(loaders, walk, blocking), impact }
}
