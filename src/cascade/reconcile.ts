import type { CatalogTable } from '../db/catalog.ts'
import type { Changes } from './counters.ts'
import { changesRows, type Edge, type Graph, type Reach, unpredictable } from './graph.ts'
import { type Effect, type Impact, isDeletion, newEffect, total } from './impact.ts'
import type { Root, Survey } from './survey.ts'

export interface Outcome {
  readonly graph: Graph
  readonly reach: Reach
  readonly roots: readonly Root[]
  /** How many rows each root lost. */
  readonly rootCounts: readonly number[]
  readonly changes: ReadonlyMap<CatalogTable, Changes>
}

/** The edges into a table whose parents did lose rows. */
function activeEdges({ graph, reach, changes }: Outcome, node: CatalogTable): Edge[] {
  return reach.edges.filter((edge) => graph.node(edge.child) === node && changes.get(graph.node(edge.parent))?.deleted)
}

/** The deletions by the counters: the roots as Postgres counted them, and the rest of each table as cascaded. */
function deletions(outcome: Outcome): Effect[] {
  const { graph, reach, roots, rootCounts, changes } = outcome
  const effects: Effect[] = []
  for (const [i, { table, action }] of roots.entries()) {
    const node = graph.node(table)
    const known = effects.find((effect) => effect.node === node && effect.action === action)
    if (known) known.count += rootCounts[i] ?? 0
    else effects.push(newEffect(node, action, rootCounts[i] ?? 0))
  }
  for (const node of new Set([...reach.tables, ...changes.keys()])) {
    const count = (changes.get(node)?.deleted ?? 0) - total(effects.filter((effect) => effect.node === node))
    const via = activeEdges(outcome, node).filter(({ effect }) => effect === 'delete')
    effects.push(
      newEffect(
        node,
        'CASCADED',
        count,
        via.map(({ name }) => name),
      ),
    )
  }
  return effects.filter(({ count }) => count > 0)
}

/** What the counters say of a table's changed rows, or undefined where they may count a row twice or a deleted one. */
function alterations(outcome: Outcome, node: CatalogTable): Effect[] | undefined {
  const { deleted = 0, updated = 0 } = outcome.changes.get(node) ?? {}
  const [edge, ...others] = activeEdges(outcome, node).filter(changesRows)
  if (updated === 0) return []
  if (!edge || others.length > 0 || deleted > 0) return undefined
  return [newEffect(node, edge.effect === 'null' ? 'SET_NULL' : 'SET_DEFAULT', updated, [edge.name])]
}

/** The report of a delete that made no walk, or undefined where the counters alone do not settle it. */
export function fromCounters(outcome: Outcome): Impact | undefined {
  const altered = [...outcome.reach.changed].map((node) => alterations(outcome, node))
  if (!altered.every((effects) => effects !== undefined)) return undefined
  return { effects: [...deletions(outcome), ...altered.flat()], exact: true }
}

/** The report of a delete that made a walk. Where the counters disagree with the walk, they are right. */
export function reconcile(
  surveyed: Survey,
  rootCounts: readonly number[],
  changes: Outcome['changes'] | undefined,
): Impact {
  const { walk, reach, access, roots } = surveyed
  const { graph } = walk.request
  const touched = (node: CatalogTable): boolean => walk.effects.some((effect) => effect.node === node)
  const hidden = (node: CatalogTable): boolean => access.unreadable.has(node) || access.filtered.has(node)
  const triggered = unpredictable(reach).filter(touched)
  const changing = [...walk.edges].filter(([edge, rows]) => changesRows(edge) && rows.surviving + rows.doomed > 0)
  let exact =
    !triggered.some(({ atCommit }) => atCommit) && !changing.some(([edge]) => graph.disturbsOtherKeys(reach, edge))
  if (!changes)
    return { effects: walk.effects, exact: exact && triggered.length === 0 && ![...reach.tables].some(hidden) }

  const outcome: Outcome = { graph, reach, roots, rootCounts, changes }
  const correct = (counted: Effect): Effect => {
    const seen = walk.effects.find(({ node, action }) => node === counted.node && action === counted.action)
    if (seen?.count === counted.count) return seen
    exact = false
    return seen ? Object.assign(seen, { count: counted.count }) : counted
  }
  const effects = deletions(outcome).map(correct)

  for (const node of reach.changed) {
    const seen = walk.effects.filter((effect) => effect.node === node && !isDeletion(effect.action))
    const ways = changing.filter(([edge]) => graph.node(edge.child) === node).map(([, rows]) => rows)
    const least = ways.reduce((sum, { surviving }) => sum + surviving, 0)
    const most = ways.reduce((sum, { doomed }) => sum + doomed, least)
    const updated = changes.get(node)?.updated ?? 0
    // Rows may or may not be changed before they are deleted, so a hidden row can hide in that margin.
    const agrees = updated >= total(seen) && updated <= (hidden(node) ? least : most)
    exact &&= agrees
    effects.push(...(agrees || triggered.length > 0 ? seen : (alterations(outcome, node)?.map(correct) ?? seen)))
  }
  return { effects, exact: exact && walk.effects.every((effect) => effects.includes(effect)) }
}
