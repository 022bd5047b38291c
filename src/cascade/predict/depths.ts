import { groupBy } from '../../base/group-by.ts'
import type { CatalogTable } from '../../db/catalog-types.ts'
import { type Constraint, changesRows } from '../constraint.ts'
import type { FoundRows } from '../find/found-rows.ts'
import { byNode, isDeletion, total } from '../impact.ts'

// Postgres deletes level by level: the roots are at depth 0, and a row's keys act one level below it.

interface Depths {
  earliest: number
  latest: number
}

/** Bounds on the depth at which the rows of each table go, from the search's counts alone. */
function depthsOf({
  request: { graph, reach },
  effects,
  constraints,
  ownDeletes,
}: FoundRows): Map<CatalogTable, Depths> {
  const deletions = effects.filter(({ action }) => isDeletion(action))
  const depths = new Map(deletions.map(({ node }) => [node, { earliest: Infinity, latest: Infinity }]))
  const below = (constraint: Constraint, bound: keyof Depths): number =>
    (depths.get(graph.node(constraint.parent))?.[bound] ?? Infinity) + 1
  const deletionsIn = byNode(deletions)

  // A table is looked at again when the bounds of a parent have moved. A Set's iterator visits what is added on the way.
  const unsettled = new Set(depths.keys())
  for (const node of unsettled) {
    unsettled.delete(node)
    const bounds = depths.get(node)
    if (!bounds) continue
    const size = total(deletionsIn(node))
    const cascaded = ownDeletes.has(node) ? 0 : total(deletionsIn(node).filter(({ action }) => action === 'CASCADED'))
    const ways = reach.into(node).flatMap((constraint) => {
      const toDelete = constraints.get(constraint)?.toDelete ?? 0
      return constraint.effect === 'delete' && toDelete > 0 ? [[constraint, toDelete] as const] : []
    })
    const earliest = cascaded < size ? 0 : Math.min(...ways.map(([constraint]) => below(constraint, 'earliest')))
    // A key that reaches all the rows to delete of a table is a bound by itself, even in a cycle.
    const covering = ways.flatMap(([constraint, toDelete]) =>
      toDelete === size && !constraint.foreignKey ? [below(constraint, 'latest')] : [],
    )
    const latest =
      cascaded === 0 ? 0 : Math.min(Math.max(...ways.map(([constraint]) => below(constraint, 'latest'))), ...covering)
    if (earliest === bounds.earliest && latest === bounds.latest) continue
    Object.assign(bounds, { earliest, latest })
    for (const { child } of reach.outOf(node)) unsettled.add(graph.node(child))
  }
  return depths
}

/** Whether a delete with no surviving blocker might still fail by the order of events, for all that counts can tell. */
export function dependsOnOrder(foundRows: FoundRows): boolean {
  const { graph } = foundRows.request
  const depths = depthsOf(foundRows)
  const at = (table: CatalogTable): Depths => depths.get(graph.node(table)) ?? { earliest: 0, latest: Infinity }
  const active = [...foundRows.constraints]
    .filter(([, rows]) => rows.surviving + rows.toDelete > 0)
    .map(([constraint]) => constraint)

  return [...groupBy(active, ({ child }) => graph.node(child))].some(([node, keys]) => {
    const changing = keys.filter(changesRows)
    // Two of them may be ruled out below, so the three that act last will do.
    const last = keys
      .filter(({ checkedLate }) => !checkedLate)
      .sort((a, b) => at(b.parent).latest - at(a.parent).latest || 0)
      .slice(0, 3)
    return keys.some((constraint) => {
      const { earliest } = at(constraint.parent)
      if (constraint.effect === 'block') return !constraint.deferred && at(node).latest > earliest
      if (!changesRows(constraint)) return false
      // A row's second change has all its keys checked again, and one whose action is still to come fails that check.
      const pending = last.filter((other) => other !== constraint && at(other.parent).latest > earliest)
      return pending.some((third) => changing.some((first) => first !== constraint && first !== third))
    })
  })
}
