import { tableSql } from '../../base/sql-names.ts'
import type { CatalogTable } from '../../db/catalog-types.ts'
import type { Session } from '../../db/session.ts'
import type { ForeignKey, Table } from '../../model/model.ts'
import { allowedTo, type Filter, unruled } from '../../read/filter.ts'
import { filterSql } from '../../read/filter-sql.ts'
import { type Caveat, triggerCaveats } from '../caveats.ts'
import { type Graph, triggered } from '../graph.ts'
import { type Action, isDeletion } from '../impact.ts'
import type { Reach } from '../reach.ts'
import { unreadableForeignKey } from '../refusals.ts'
import { withOrphanTables } from '../session-graph.ts'
import { type FoundRows, releaseFound, type Search } from './found-rows.ts'
import { namesOneRow } from './kept-plan.ts'
import { followOrphans } from './orphan-chain.ts'
import { type Privileges, withPrivileges } from './privileges.ts'
import { RowSet } from './row-set.ts'
import { searchStatement } from './ruled-rows.ts'
import { findRows } from './search.ts'
import { SEARCH_SIZES } from './search-sizes.ts'

/** Rows that we delete ourselves, because a client asked or because they are orphans. */
export interface Root {
  readonly table: Table
  readonly action: Extract<Action, 'DELETED' | 'ORPHANED'>
  readonly filter: Filter
}

/** Narrows a root to the rows that the access rules let the caller delete. What goes with those obeys no rule. */
export const deletable = (root: Root): Root => ({ ...root, filter: allowedTo('delete', root.filter) })

/** A root whose rows are settled: a row that comes to match the filter later is not among them. */
export interface PinnedRoot extends Root {
  readonly node: CatalogTable
  readonly rowSet: RowSet
}

export interface PendingDelete {
  readonly roots: readonly PinnedRoot[]
  readonly foundRows: FoundRows
  /** What the delete can touch, tables that the search could not read included. */
  readonly reach: Reach
  readonly privileges: Privileges
  /** The tables whose triggers or rules the delete sets off. */
  readonly triggered: readonly CatalogTable[]
  /** Those of `leaves` that did go without locks. */
  readonly leaves: ReadonlySet<CatalogTable>
}

export type FindOptions = Pick<
  Search,
  'keyed' | 'hashed' | 'samples' | 'blockerSamples' | 'counted' | 'keepsPossibleOrphans'
> & {
  readonly locks: boolean
  /** Tables that may go without locks, where the role sees and could lock every row of the cascade. */
  readonly leaves?: ReadonlySet<CatalogTable>
}

/** The triggers and rules that the delete sets off, by what the search has found. */
export function triggeredCaveats({ foundRows, reach, triggered }: PendingDelete): Caveat[] {
  const losing = new Set(foundRows.effects.flatMap(({ node, action }) => (isDeletion(action) ? [node] : [])))
  return triggered.flatMap((node) => {
    const deletes = losing.has(node) || (node.perStatement && reach.toDelete.has(node))
    // A row may be set to NULL on its way to being deleted.
    return triggerCaveats(foundRows.request.graph, node, deletes, reach.changed.has(node))
  })
}

/** The foreign keys on which some of the roots may be orphans. */
export function orphanedOn(graph: Graph, roots: readonly Root[]): ForeignKey[] {
  const tables = new Set(roots.flatMap(({ table, action }) => (action === 'ORPHANED' ? [table] : [])))
  return graph.orphanForeignKeys.filter(({ parent }) => tables.has(parent))
}

/** Its statement goes ahead of the search, in the same round trip. */
function pin(session: Session, graph: Graph, root: Root, lock: boolean): PinnedRoot {
  const statement = searchStatement(session)
  const alias = statement.alias()
  const rowSet = new RowSet(session)
  const rows = `select ${alias}.tableoid as rel, ${alias}.ctid as tid from ${tableSql(root.table)} ${alias}
    where ${filterSql(statement, root.table, alias, root.filter)}${lock ? ' for update' : ''}`
  session.queue({
    ...statement.query(`select ${rowSet.fill(rows)}`),
    planAfresh: !namesOneRow(root),
  })
  return { ...root, filter: unruled(rowSet.filter), node: graph.node(root.table), rowSet }
}

/** The database's cascade needs no privilege. A rule from the config is ours to carry out, and does. */
function checkRules(graph: Graph, { constraints, orphanForeignKeys }: Reach, { unreadable }: Privileges): void {
  for (const foreignKey of [...constraints.flatMap(({ foreignKey }) => foreignKey ?? []), ...orphanForeignKeys]) {
    const closed = [foreignKey.child, foreignKey.parent].find((table) => unreadable.has(graph.node(table)))
    if (closed) throw unreadableForeignKey(foreignKey, closed.label)
  }
}

/** Adds orphans to the roots. Each table has one root for them, so that the search does not grow with every round. */
async function withOrphans(
  session: Session,
  graph: Graph,
  roots: readonly PinnedRoot[],
  orphans: Iterable<readonly [Table, RowSet]>,
): Promise<PinnedRoot[]> {
  const all = [...roots]
  const known = new Map(
    roots.flatMap(({ table, action, rowSet }) => (action === 'ORPHANED' ? [[table, rowSet] as const] : [])),
  )
  for (const [table, found] of orphans) {
    const rowSet = known.get(table)
    if (rowSet) {
      await session.run({ text: `select ${rowSet.append(found.rows)}`, params: [], planAfresh: true })
      found.release()
    } else {
      known.set(table, found)
      all.push({ table, action: 'ORPHANED', filter: unruled(found.filter), node: graph.node(table), rowSet: found })
    }
  }
  return all
}

/** Call it once the delete is over. */
export function releasePending({ roots, foundRows }: PendingDelete): void {
  for (const { rowSet } of roots) rowSet.release()
  releaseFound(foundRows)
}

/** Works out what deleting the roots would do, and deletes nothing. */
export function findPendingDelete(
  session: Session,
  graph: Graph,
  given: readonly Root[],
  options: FindOptions,
): Promise<PendingDelete> {
  const possibleRoots = withOrphanTables(
    graph,
    given.map(({ table }) => table),
  )
  const tables = [
    ...graph.reach(possibleRoots).tables,
    ...orphanedOn(graph, given).map(({ child }) => graph.node(child)),
  ]
  return withPrivileges(session, tables, (privileges) =>
    find(session, graph, given, possibleRoots, privileges, options),
  )
}

async function find(
  session: Session,
  graph: Graph,
  given: readonly Root[],
  possibleRoots: readonly Table[],
  privileges: Privileges,
  options: FindOptions,
): Promise<PendingDelete> {
  const possible = graph.reach(possibleRoots)
  checkRules(graph, possible, privileges)
  const locks = (node: CatalogTable): boolean => options.locks && !privileges.unlockable.has(node)
  // An address holds only while its row is locked, or within one snapshot.
  const unlocked = [...possible.toDelete, ...possible.changed].some(
    (node) => !locks(node) && !privileges.unreadable.has(node),
  )
  if (options.locks && unlocked) session.requireSnapshot()
  const addresses = options.locks && (unlocked || possible.unpredictable.length > 0)
  const leaves =
    (privileges.unlockable.size + privileges.unreadable.size === 0 && options.leaves) || new Set<CatalogTable>()
  const locksRows = (node: CatalogTable): boolean => locks(node) && !leaves.has(node)
  let roots = given.map((root) => pin(session, graph, root, locks(graph.node(root.table))))

  // One row past the budget shows that it is spent.
  const cap = session.budget.limits.rowsRead + 1
  const sizes = {
    samples: (action: Action) => Math.min(options.samples(action), cap),
    blockerSamples: Math.min(options.blockerSamples, cap),
  }

  // Orphans become roots in their turn, since what they take with them may leave further orphans.
  for (let generation = 0; ; generation++) {
    const tables = roots.map(({ table }) => table)
    const visible = graph.reach(tables, privileges.unreadable)
    const request: Search = {
      ...options,
      ...sizes,
      graph,
      reach: visible,
      roots,
      hasOneRoot: generation === 0 && given.length === 1 && given.every(namesOneRow),
      locks: locksRows,
      addresses,
    }
    const found = await findRows(session, request)
    if (found.orphans.length === 0) {
      const reach = graph.reach(tables)
      return {
        roots,
        foundRows: found,
        reach,
        privileges,
        leaves,
        triggered: triggered(graph, reach, tables, found.effects),
      }
    }
    if (generation < SEARCH_SIZES.generations) {
      const orphans = found.orphans.splice(0).map(({ foreignKey, rowSet }) => [foreignKey.parent, rowSet] as const)
      roots = await withOrphans(session, graph, roots, orphans)
    } else {
      const chain = await followOrphans(session, request, graph.reach(possibleRoots, privileges.unreadable))
      roots = await withOrphans(session, graph, roots, chain)
    }
    releaseFound(found)
  }
}
