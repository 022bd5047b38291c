import type { CatalogTable } from '../../db/catalog.ts'
import type { Root, Survey } from '../find/pending-delete.ts'
import { hides } from '../find/privileges.ts'
import { changesRows, type Edge, type Graph, type Reach } from '../graph.ts'
import { type Effect, type Impact, isDeletion, newEffect, total } from '../impact.ts'
import type { Changes } from './counters.ts'
import type { Untouched } from './verify.ts'

export interface Outcome {
  readonly graph: Graph
  readonly reach: Reach
  readonly roots: readonly Root[]
  /** How many rows each root lost. */
  readonly rootCounts: readonly number[]
  readonly changes: ReadonlyMap<CatalogTable, Changes>
}

export interface Report extends Impact {
  /** How many more rows than it counts may have been changed. */
  readonly margin: number
  /** Whether a trigger has yet to run, at the commit. */
  readonly pending?: boolean
}

const namesOf = (edges: readonly Edge[]): string[] => edges.map(({ name }) => name)

/** The edges into a table whose parents did lose rows. */
function activeEdges({ graph, changes }: Outcome, node: CatalogTable): Edge[] {
  return graph.edges.filter((edge) => graph.node(edge.child) === node && changes.get(graph.node(edge.parent))?.deleted)
}

/** The deletions by the counters: the roots as Postgres counted them, and the rest of each table as cascaded. */
function deletions(outcome: Outcome): Effect[] {
  const { graph, roots, rootCounts, changes } = outcome
  const effects: Effect[] = []
  for (const [i, { table, action }] of roots.entries()) {
    const node = graph.node(table)
    const known = effects.find((effect) => effect.node === node && effect.action === action)
    if (known) known.count += rootCounts[i] ?? 0
    else effects.push(newEffect(node, action, rootCounts[i] ?? 0))
  }
  for (const [node, { deleted }] of changes) {
    const count = deleted - total(effects.filter((effect) => effect.node === node))
    const via = activeEdges(outcome, node).filter(({ effect }) => effect === 'delete')
    effects.push(newEffect(node, 'CASCADED', count, namesOf(via)))
  }
  return effects.filter(({ count }) => count > 0)
}

const alteration = (node: CatalogTable, edges: readonly Edge[], count: number): Effect =>
  newEffect(node, edges.some(({ effect }) => effect === 'null') ? 'SET_NULL' : 'SET_DEFAULT', count, namesOf(edges))

/** The report of a delete that made no walk, or undefined where the counters may count a row twice or a deleted one. */
export function fromCounters(outcome: Outcome): Impact | undefined {
  const effects = deletions(outcome)
  for (const [node, { deleted, updated }] of outcome.changes) {
    if (updated === 0) continue
    const edges = activeEdges(outcome, node).filter(changesRows)
    if (edges.length !== 1 || deleted > 0) return undefined
    effects.push(alteration(node, edges, updated))
  }
  return { effects, exact: true }
}

/** What a delete changed in one table without deleting it, from the walk and the number of updates there. */
function alterations(
  outcome: Outcome,
  { walk, access }: Survey,
  untouched: readonly Untouched[],
  node: CatalogTable,
): Report {
  const { graph, changes } = outcome
  const { updated = 0, deleted = 0 } = changes.get(node) ?? {}
  const deletedBy = (table: CatalogTable): number =>
    total(walk.effects.filter((effect) => effect.node === table && isDeletion(effect.action)))
  const effects = walk.effects.filter((effect) => effect.node === node && !isDeletion(effect.action))
  const ways = [...walk.edges].filter(([edge]) => changesRows(edge) && graph.node(edge.child) === node)
  // Each key updates a row once. A doomed row may or may not be updated before it goes.
  const least = ways.reduce((sum, [, { surviving }]) => sum + surviving, 0)
  const most = ways.reduce((sum, [, { doomed }]) => sum + doomed, least)
  const edges = activeEdges(outcome, node).filter(changesRows)
  const lostMore = ({ parent }: Edge): boolean =>
    (changes.get(graph.node(parent))?.deleted ?? 0) > deletedBy(graph.node(parent))
  const mayHaveMissed = edges.length > 0 && (hides(access, node) || edges.some(lostMore))

  let passedBy = 0
  for (const effect of effects) {
    const count = untouched.find((rows) => rows.node === node && rows.action === effect.action)?.count ?? 0
    effect.count -= count
    passedBy += count
  }
  if (passedBy === 0 && updated >= total(effects) && updated <= (mayHaveMissed ? least : most)) {
    return { effects, exact: true, margin: 0 }
  }
  if (!mayHaveMissed) return { effects, exact: false, margin: 0 }

  // The updates that the walk cannot account for are taken to be one row each.
  const missed = Math.max(0, updated - (most - passedBy) - Math.max(0, deleted - deletedBy(node)))
  const extra = alteration(node, edges, missed)
  const known = effects.find(({ action }) => action === extra.action)
  if (known) known.count += missed
  else effects.push(extra)
  return { effects, exact: false, margin: Math.max(0, updated - (least - passedBy) - missed) }
}

/** The report of a delete that made a walk. Where the counters disagree with the walk, they are right. */
export function reconcile(
  surveyed: Survey,
  rootCounts: readonly number[],
  changes: Outcome['changes'] | undefined,
  untouched: readonly Untouched[],
): Report {
  const { walk, reach, access, roots, triggered } = surveyed
  const { graph } = walk.request
  const disturbed = [...walk.edges].some(
    ([edge, rows]) => changesRows(edge) && rows.surviving + rows.doomed > 0 && graph.disturbsOtherKeys(reach, edge),
  )
  let exact = !disturbed && untouched.length === 0
  if (!changes) {
    exact &&= triggered.length === 0 && ![...reach.tables].some((node) => hides(access, node))
    return { effects: walk.effects, exact, margin: 0 }
  }

  const outcome: Outcome = { graph, reach, roots, rootCounts, changes }
  const altered = [...new Set([...reach.changed, ...changes.keys()])].map((node) =>
    alterations(outcome, surveyed, untouched, node),
  )
  const effects = deletions(outcome).map((counted) => {
    const seen = walk.effects.find(({ node, action }) => node === counted.node && action === counted.action)
    exact &&= seen?.count === counted.count
    return seen ? Object.assign(seen, { count: counted.count }) : counted
  })
  effects.push(...altered.flatMap((report) => report.effects))
  // What a deferred trigger does comes after the last reading of the counters.
  const pending = [...changes].some(
    ([node, { deleted, updated }]) =>
      node.atCommit && ((node.onDelete && deleted > 0) || (node.onUpdate && updated > 0)),
  )
  return {
    effects: effects.filter(({ count }) => count > 0),
    exact:
      exact &&
      !pending &&
      altered.every((report) => report.exact) &&
      walk.effects.every((effect) => effects.includes(effect)),
    pending,
    margin: altered.reduce((sum, { margin }) => sum + margin, 0),
  }
}
