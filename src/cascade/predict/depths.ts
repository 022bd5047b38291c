import type { CatalogTable } from '../../db/catalog.ts'
import type { Walk } from '../find/found-rows.ts'
import { changesRows, type Edge } from '../graph.ts'
import { isDeletion, total } from '../impact.ts'

// Postgres deletes level by level: the roots are at depth 0, and a row's keys act one level below it.

interface Depths {
  earliest: number
  latest: number
}

/** Bounds on the depth at which the rows of each table go, from the walk's counts alone. */
function depthsOf({ request: { graph }, effects, edges, ownDeletes }: Walk): Map<CatalogTable, Depths> {
  const deletions = effects.filter(({ action }) => isDeletion(action))
  const depths = new Map(deletions.map(({ node }) => [node, { earliest: Infinity, latest: Infinity }]))
  const below = (edge: Edge, bound: keyof Depths): number =>
    (depths.get(graph.node(edge.parent))?.[bound] ?? Infinity) + 1
  const tables = [...depths].map(([node, bounds]) => {
    const own = deletions.filter((effect) => effect.node === node)
    const cascaded = ownDeletes.has(node) ? 0 : total(own.filter(({ action }) => action === 'CASCADED'))
    const ways = [...edges].filter(
      ([edge, { doomed }]) => edge.effect === 'delete' && doomed > 0 && graph.node(edge.child) === node,
    )
    return { bounds, ways, cascaded, size: total(own) }
  })

  for (let settled = false; !settled; ) {
    settled = true
    for (const { bounds, ways, cascaded, size } of tables) {
      const earliest = cascaded < size ? 0 : Math.min(...ways.map(([edge]) => below(edge, 'earliest')))
      // A key that reaches all the doomed rows of a table is a bound by itself, even in a cycle.
      const covering = ways.flatMap(([edge, { doomed }]) =>
        doomed === size && !edge.link ? [below(edge, 'latest')] : [],
      )
      const latest =
        cascaded === 0 ? 0 : Math.min(Math.max(...ways.map(([edge]) => below(edge, 'latest'))), ...covering)
      settled &&= earliest === bounds.earliest && latest === bounds.latest
      Object.assign(bounds, { earliest, latest })
    }
  }
  return depths
}

/** Whether a delete with no surviving blocker might still fail by the order of events, for all that counts can tell. */
export function dependsOnOrder(walk: Walk): boolean {
  const { graph } = walk.request
  const depths = depthsOf(walk)
  const at = (table: CatalogTable): Depths => depths.get(graph.node(table)) ?? { earliest: 0, latest: Infinity }
  const active = [...walk.edges].filter(([, rows]) => rows.surviving + rows.doomed > 0).map(([edge]) => edge)

  return active.some((edge) => {
    if (edge.effect === 'block') return !edge.deferred && at(edge.child).latest > at(edge.parent).earliest
    if (!changesRows(edge)) return false
    // A row's second change has all its keys checked again, and one whose action is still to come fails that check.
    const others = active.filter((other) => other !== edge && graph.node(other.child) === graph.node(edge.child))
    const pending = others.filter((other) => !other.checkedLate && at(other.parent).latest > at(edge.parent).earliest)
    return pending.some((third) => others.some((first) => first !== third && changesRows(first)))
  })
}
