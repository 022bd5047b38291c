import { TABLE_LIST_STAMP } from '../db/catalog-stamps.ts'
import type { Session } from '../db/session.ts'
import type { Model, Table } from '../model/model.ts'
import { type Graph, graphOf } from './graph.ts'
import type { Reach } from './reach.ts'

const orphanTables = new WeakMap<Reach, Table[]>()

function findOrphanTables(graph: Graph, { toDelete }: Reach): Table[] {
  const tables = new Set<Table>()
  const losing = new Set(toDelete)
  // A Set's iterator also visits what is added along the way.
  for (const node of losing) {
    for (const { child, effect } of graph.outOf(node)) if (effect === 'delete') losing.add(graph.node(child))
    for (const { parent } of graph.orphanKeysOf(node)) {
      tables.add(parent)
      losing.add(graph.node(parent))
    }
  }
  return [...tables]
}

/** The tables of `roots`, and all those whose rows can be orphaned on the way. */
export function withOrphanTables(graph: Graph, roots: readonly Table[]): Table[] {
  const reach = graph.reach(roots)
  const tables = orphanTables.get(reach) ?? findOrphanTables(graph, reach)
  orphanTables.set(reach, tables)
  return [...new Set([...roots, ...tables])]
}

/** Whether the check of the catalog, ahead of the commit, will look at the past. */
export const isInSnapshot = (session: Session): boolean => session.connection.hasSnapshot

/** Whether a delete may go beyond its reach. In a snapshot, it may meet a key or a trigger that the catalog does not show. */
export const mayLeave = (session: Session, reach: Reach): boolean => reach.spreads || isInSnapshot(session)

/** Takes the value of TABLE_LIST_STAMP, and starts the request again if the graph lacks a table. */
export function checkTableList(session: Session, { catalog }: Graph, stamp: unknown): void {
  if (Number(stamp) !== [...catalog.tables.keys()].reduce((sum, oid) => sum + oid, 0)) session.catalogChanged()
}

/** The graph for a delete from `roots`. The session will check that no table within their reach has changed. */
export async function graphFor(session: Session, model: Model, roots: readonly Table[]): Promise<Graph> {
  const catalog = await session.freshCatalog()
  const graph = graphOf(catalog, model)
  const tables = withOrphanTables(graph, roots)
  catalog.relyOn([...tables.map((table) => catalog.table(table)), ...graph.reach(tables).tables])
  if (graph.lacksTables) {
    const [[stamp] = []] = await session.run({ text: `select ${TABLE_LIST_STAMP}`, params: [] })
    checkTableList(session, graph, stamp)
  }
  return graph
}
