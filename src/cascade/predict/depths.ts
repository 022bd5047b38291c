import type { CatalogTable } from '../../db/catalog-types.ts'
import type { FoundRows } from '../find/found-rows.ts'
import { type Constraint, changesRows } from '../graph.ts'
import { isDeletion, total } from '../impact.ts'

// Postgres deletes level by level: the roots are at depth 0, and a row's keys act one level below it.

interface Depths {
  earliest: number
  latest: number
}

/** Bounds on the depth at which the rows of each table go, from the search's counts alone. */
function depthsOf({ request: { graph }, effects, constraints, ownDeletes }: FoundRows): Map<CatalogTable, Depths> {
  const deletions = effects.filter(({ action }) => isDeletion(action))
  const depths = new Map(deletions.map(({ node }) => [node, { earliest: Infinity, latest: Infinity }]))
  const below = (constraint: Constraint, bound: keyof Depths): number =>
    (depths.get(graph.node(constraint.parent))?.[bound] ?? Infinity) + 1
  const tables = [...depths].map(([node, bounds]) => {
    const own = deletions.filter((effect) => effect.node === node)
    const cascaded = ownDeletes.has(node) ? 0 : total(own.filter(({ action }) => action === 'CASCADED'))
    const ways = [...constraints].filter(
      ([constraint, { toDelete }]) =>
        constraint.effect === 'delete' && toDelete > 0 && graph.node(constraint.child) === node,
    )
    return { bounds, ways, cascaded, size: total(own) }
  })

  for (let settled = false; !settled; ) {
    settled = true
    for (const { bounds, ways, cascaded, size } of tables) {
      const earliest = cascaded < size ? 0 : Math.min(...ways.map(([constraint]) => below(constraint, 'earliest')))
      // A key that reaches all the rows to delete of a table is a bound by itself, even in a cycle.
      const covering = ways.flatMap(([constraint, { toDelete }]) =>
        toDelete === size && !constraint.foreignKey ? [below(constraint, 'latest')] : [],
      )
      const latest =
        cascaded === 0 ? 0 : Math.min(Math.max(...ways.map(([constraint]) => below(constraint, 'latest'))), ...covering)
      settled &&= earliest === bounds.earliest && latest === bounds.latest
      Object.assign(bounds, { earliest, latest })
    }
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

  return active.some((constraint) => {
    if (constraint.effect === 'block')
      return !constraint.deferred && at(constraint.child).latest > at(constraint.parent).earliest
    if (!changesRows(constraint)) return false
    // A row's second change has all its keys checked again, and one whose action is still to come fails that check.
    const others = active.filter(
      (other) => other !== constraint && graph.node(other.child) === graph.node(constraint.child),
    )
    const pending = others.filter(
      (other) => !other.checkedLate && at(other.parent).latest > at(constraint.parent).earliest,
    )
    return pending.some((third) => others.some((first) => first !== third && changesRows(first)))
  })
}
