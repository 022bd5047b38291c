import { tableSql } from '../../base/sql-names.ts'
import type { CatalogTable } from '../../db/catalog.ts'
import type { Session } from '../../db/session.ts'
import { Statement } from '../../db/statement.ts'
import type { Link, Table } from '../../model/model.ts'
import type { Filter } from '../../read/filter.ts'
import { filterSql } from '../../read/filter-sql.ts'
import { type Graph, type Reach, triggered, unpredictable } from '../graph.ts'
import type { Action } from '../impact.ts'
import { unreadableLink } from '../refusals.ts'
import type { Walk, WalkRequest } from './found-rows.ts'
import { type Access, readAccess } from './privileges.ts'
import { Stash } from './row-set.ts'
import { walk } from './search.ts'

/** Rows that we delete ourselves, because a client asked or because they are orphans. */
export interface Root {
  readonly table: Table
  readonly action: Extract<Action, 'DELETED' | 'ORPHANED'>
  readonly filter: Filter
}

/** A root whose rows are settled: a row that comes to match the filter later is not among them. */
export interface PinnedRoot extends Root {
  readonly node: CatalogTable
  readonly stash: Stash
}

export interface Survey {
  readonly roots: readonly PinnedRoot[]
  readonly walk: Walk
  /** What the delete can touch, tables that the walk could not read included. */
  readonly reach: Reach
  readonly access: Access
  /** The tables whose triggers or rules the delete sets off. */
  readonly triggered: readonly CatalogTable[]
  /** Those of `leaves` that did go without locks. */
  readonly leaves: ReadonlySet<CatalogTable>
}

export type SurveyOptions = Pick<
  WalkRequest,
  'keyed' | 'hashed' | 'samples' | 'blockerSamples' | 'marks' | 'keepsBereaved'
> & {
  readonly locks: boolean
  /** Tables that may go without locks, where the role sees and could lock every row of the cascade. */
  readonly leaves?: ReadonlySet<CatalogTable>
}

/** The links on which some of the roots may be orphans. */
export function orphanedOn(graph: Graph, roots: readonly Root[]): Link[] {
  return graph.orphanLinks.filter(({ parent }) =>
    roots.some(({ table, action }) => table === parent && action === 'ORPHANED'),
  )
}

/** The tables of `roots`, and all those whose rows can be orphaned on the way. */
function withOrphanTables(graph: Graph, roots: readonly Table[]): Table[] {
  const tables = new Set([...roots, ...graph.reach(roots).orphanLinks.map(({ parent }) => parent)])
  return tables.size > new Set(roots).size ? withOrphanTables(graph, [...tables]) : [...tables]
}

async function pin(session: Session, graph: Graph, root: Root, lock: boolean): Promise<PinnedRoot> {
  const statement = new Statement(graph.catalog)
  const alias = statement.alias()
  const stash = new Stash(session)
  const rows = `select ${alias}.tableoid as rel, ${alias}.ctid as tid from ${tableSql(root.table)} ${alias}
    where ${filterSql(statement, root.table, alias, root.filter)}${lock ? ' for update' : ''}`
  await session.run({ ...statement.query(`select ${stash.fill(rows)}`), planAfresh: true })
  return { ...root, filter: stash.filter, node: graph.node(root.table), stash }
}

/** The database's cascade needs no privilege. A rule from the config is ours to carry out, and does. */
function checkRules(graph: Graph, { edges, orphanLinks }: Reach, { unreadable }: Access): void {
  for (const link of [...edges.flatMap(({ link }) => link ?? []), ...orphanLinks]) {
    const closed = [link.child, link.parent].find((table) => unreadable.has(graph.node(table)))
    if (closed) throw unreadableLink(link, closed.label)
  }
}

/** Adds orphans to the roots. Each table has one root for them, so that the walk does not grow with every round. */
async function withOrphans(
  session: Session,
  { request, orphans }: Walk,
  roots: readonly PinnedRoot[],
): Promise<PinnedRoot[]> {
  const all = [...roots]
  for (const { link, stash: found } of orphans) {
    const known = all.find(({ table, action }) => table === link.parent && action === 'ORPHANED')
    const stash = known?.stash ?? found
    if (known)
      await session.run({
        text: `select ${stash.fill(`${stash.rows} union ${found.rows}`)}`,
        params: [],
        planAfresh: true,
      })
    else
      all.push({
        table: link.parent,
        action: 'ORPHANED',
        filter: stash.filter,
        node: request.graph.node(link.parent),
        stash,
      })
  }
  return all
}

/** Works out what deleting the roots would do, and deletes nothing. */
export async function survey(
  session: Session,
  graph: Graph,
  given: readonly Root[],
  options: SurveyOptions,
): Promise<Survey> {
  const possible = graph.reach(
    withOrphanTables(
      graph,
      given.map(({ table }) => table),
    ),
  )
  const access = await readAccess(session, [
    ...possible.tables,
    ...orphanedOn(graph, given).map(({ child }) => graph.node(child)),
  ])
  checkRules(graph, possible, access)
  const locks = (node: CatalogTable): boolean => options.locks && !access.unlockable.has(node)
  // An address holds only while its row is locked, or within one snapshot.
  const unlocked = [...possible.doomed, ...possible.changed].some(
    (node) => !locks(node) && !access.unreadable.has(node),
  )
  if (options.locks && unlocked) session.requireSnapshot()
  const audits = options.locks && (unlocked || unpredictable(possible).length > 0)
  const leaves = (access.unlockable.size + access.unreadable.size === 0 && options.leaves) || new Set<CatalogTable>()
  const locksRows = (node: CatalogTable): boolean => locks(node) && !leaves.has(node)
  let roots = await Promise.all(given.map((root) => pin(session, graph, root, locks(graph.node(root.table)))))

  // One row past the budget shows that it is spent.
  const cap = session.budget.limits.rowsRead + 1
  const sizes = { samples: Math.min(options.samples, cap), blockerSamples: Math.min(options.blockerSamples, cap) }

  // Orphans become roots in their turn, since what they take with them may leave further orphans.
  for (;;) {
    const tables = roots.map(({ table }) => table)
    const visible = graph.reach(tables, access.unreadable)
    const found = await walk(session, { ...options, ...sizes, graph, reach: visible, roots, locks: locksRows, audits })
    if (found.orphans.length === 0) {
      const reach = graph.reach(tables)
      return { roots, walk: found, reach, access, leaves, triggered: triggered(graph, reach, tables, found.effects) }
    }
    roots = await withOrphans(session, found, roots)
  }
}
