import type { CatalogTable } from '../db/catalog.ts'
import type { Session } from '../db/session.ts'
import { Statement } from '../db/statement.ts'
import type { Link, Table } from '../model/model.ts'
import { tableSql } from '../model/sql-names.ts'
import type { Filter } from '../read/filter.ts'
import { filterSql } from '../read/filter-sql.ts'
import { type Access, readAccess } from './access.ts'
import type { Graph, Reach } from './graph.ts'
import type { Action } from './impact.ts'
import { Stash } from './stash.ts'
import { type Walk, type WalkRequest, walk } from './walk.ts'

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
  /** With `keepsBereaved`: the parents that lose a child on a link whose orphans are deleted. */
  readonly bereaved: readonly { link: Link; stash: Stash }[]
}

export type SurveyOptions = Pick<
  WalkRequest,
  'keyed' | 'samples' | 'blockerSamples' | 'listsHashes' | 'keepsBereaved'
> & {
  readonly locks: boolean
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
  // An address holds only while its row is locked, so a root that cannot be locked is deleted by its filter.
  return { ...root, filter: lock ? stash.filter : root.filter, node: graph.node(root.table), stash }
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
  const access = await readAccess(session, [...possible.tables])
  const locks = (node: CatalogTable): boolean => options.locks && !access.unlockable.has(node)
  const roots = await Promise.all(given.map((root) => pin(session, graph, root, locks(graph.node(root.table)))))

  // Orphans become roots in their turn, since what they take with them may leave further orphans.
  for (;;) {
    const tables = roots.map(({ table }) => table)
    const found = await walk(session, {
      ...options,
      graph,
      reach: graph.reach(tables, access.unreadable),
      roots,
      locks,
    })
    if (options.keepsBereaved || found.orphans.length === 0) {
      return { roots, walk: found, reach: graph.reach(tables), access, bereaved: found.orphans }
    }
    for (const { link, stash } of found.orphans) {
      roots.push({ table: link.parent, action: 'ORPHANED', filter: stash.filter, node: graph.node(link.parent), stash })
    }
  }
}
