import type { Path } from '../../base/errors.ts'
import type { CatalogTable } from '../../db/catalog-types.ts'
import type { Rows, Session } from '../../db/session.ts'
import type { Query } from '../../db/statement.ts'
import type { Constraint } from '../constraint.ts'
import { namedRow } from '../find/constraint-sql.ts'
import type { FoundRows } from '../find/found-rows.ts'
import { orphanedOn, type PendingDelete } from '../find/pending-delete.ts'
import { hides } from '../find/privileges.ts'
import { ACTIONS, type Action, byNode, isDeletion, type StepImpact, total } from '../impact.ts'
import { doubtfulOrphans, keptInPart } from '../refusals.ts'
import type { Counted } from './counters.ts'

// Checks made after the DELETE, where a trigger or a policy keeps the search from being the whole truth.

/** Rows that a search counted under an action, and that the delete then left just as they were. */
export interface Untouched {
  readonly node: CatalogTable
  readonly action: Action
  readonly count: number
}

/**
 * Counts can agree while the rows differ: a trigger may keep one row and delete another. These statements follow the
 * DELETE, and tell the two apart.
 */
export function untouchedQueries({ addresses }: FoundRows): Query[] {
  return [...addresses].map(([node, rowSet]) => ({
    text: `select s.fate, count(*) from (${rowSet.rows}) s
      join ${node.sql} t on t.tableoid = s.rel and t.ctid = s.tid group by s.fate`,
    params: [],
    planAfresh: true,
  }))
}

export function untouchedOf({ addresses }: FoundRows, results: readonly Rows[]): Untouched[] {
  return [...addresses.keys()].flatMap((node, i) =>
    (results[i] ?? []).map(([fate, count]) => ({
      node,
      action: ACTIONS[Number(fate)] as Action,
      count: Number(count),
    })),
  )
}

/**
 * Whether another transaction must have deleted or moved the untouched rows. Our snapshot still shows such a row,
 * while the database's cascade looks at the present.
 */
export function lostToAnother(
  { foundRows, reach, privileges, triggered }: PendingDelete,
  untouched: readonly Untouched[],
): boolean {
  const { graph } = foundRows.request
  const ours = new Set([
    ...foundRows.ownDeletes.keys(),
    ...[...foundRows.ownClears.keys()].map(({ child }) => graph.node(child)),
  ])
  const policyMaySpare = ({ node, action }: Untouched): boolean =>
    privileges.filtered.has(node) && (action === 'DELETED' || action === 'ORPHANED' || ours.has(node))
  return (
    untouched.length > 0 && triggered.length === 0 && !untouched.some(policyMaySpare) && reach.overlapping.size === 0
  )
}

/** Under a DO INSTEAD rule, the count that Postgres gives may be that of the rule's own DELETE, from another table. */
export function reallyDeleted(
  { roots }: PendingDelete,
  counts: readonly number[],
  changes: Counted['changes'],
): number[] {
  return roots.map(({ node }, i) => {
    const count = counts[i] ?? 0
    return changes && node.rules.includes('delete') ? Math.min(count, changes.get(node)?.deleted ?? 0) : count
  })
}

/**
 * The config's cascade is part of the statement, and so takes the children of a parent that a trigger, a rule or a
 * policy then keeps. Such a delete must not stand.
 */
export async function checkParentsWent(
  session: Session,
  { ownParents, request }: FoundRows,
  path: Path,
): Promise<void> {
  for (const [{ parent, references }, rowSet] of ownParents) {
    const key = references.map(namedRow('t')).join(', ')
    const text = `select from ${parent.sql} t where (${key}) in (${rowSet.rows}) limit 1`
    const kept = await session.run({ text, params: [], planAfresh: true })
    if (kept.length > 0) throw keptInPart(request.graph, request.graph.node(parent), path)
  }
}

/** In the same way, a parent goes as an orphan in the statement that is to take its last child, which may then be kept. */
export function checkChildrenWent(
  { foundRows, roots }: PendingDelete,
  rootCounts: readonly number[],
  untouched: readonly Untouched[],
  path: Path,
): void {
  const { graph } = foundRows.request
  const foundIn = byNode(foundRows.effects)
  for (const { child, parent } of orphanedOn(graph, roots)) {
    const node = graph.node(child)
    if (!foundIn(graph.node(parent)).some(({ action }) => action === 'ORPHANED')) continue
    // The orphan's own cascade may have taken a root that a policy kept, so its address tells nothing.
    const deleted = roots.reduce((sum, root, i) => sum + (root.node === node ? (rootCounts[i] ?? 0) : 0), 0)
    const found = total(foundIn(node).filter(({ action }) => action === 'DELETED' || action === 'ORPHANED'))
    const isKept = deleted < found || untouched.some((one) => one.node === node && isDeletion(one.action))
    if (isKept) throw keptInPart(graph, node, path)
  }
}

/** A parent is no orphan while it has a child that a policy hides. Only the database's own key can show such a child. */
export function checkOrphans({ foundRows, privileges, roots }: PendingDelete, changes: Counted['changes']): void {
  const { graph } = foundRows.request
  const foundIn = byNode(foundRows.effects)
  for (const foreignKey of orphanedOn(graph, roots)) {
    const [child, parent] = [graph.node(foreignKey.child), graph.node(foreignKey.parent)]
    if (!hides(privileges, child) || !foundIn(parent).some(({ action }) => action === 'ORPHANED')) continue
    const columns = foreignKey.columns.map(({ sqlName }) => sqlName)
    const enforced = graph.catalog.foreignKeys.some(
      (key) =>
        graph.node(key.child) === child &&
        graph.node(key.parent) === parent &&
        columns.every((name) => key.columns.includes(name)),
    )
    const seen = foundIn(child)
    const { deleted = 0, updated = 0 } = changes?.get(child) ?? {}
    const gone = total(seen.filter(({ action }) => isDeletion(action)))
    if (!changes || !enforced || deleted > gone || updated > total(seen) - gone) throw doubtfulOrphans(foreignKey)
  }
}

/** The keys to tables that lost rows, where the search may not have seen all the rows that referred to those. */
export function unseenConstraints(
  { foundRows, privileges }: PendingDelete,
  { effects, caveats }: StepImpact,
): Constraint[] {
  const { graph } = foundRows.request
  const losing = new Set(effects.flatMap(({ node, action }) => (isDeletion(action) ? [node] : [])))
  return [...losing]
    .flatMap((node) => graph.outOf(node))
    .filter(({ child }) => caveats.length > 0 || hides(privileges, graph.node(child)))
}
