import { TABLE_LIST_STAMP } from '../../db/catalog-stamps.ts'
import type { CatalogTable } from '../../db/catalog-types.ts'
import type { Session } from '../../db/session.ts'
import type { Query } from '../../db/statement.ts'
import { changesRows } from '../constraint.ts'
import type { Graph } from '../graph.ts'
import type { Reach } from '../reach.ts'
import { checkTableList, mayLeave } from '../session-graph.ts'

export interface Changes {
  deleted: number
  /** Counts each UPDATE, so a row that two keys set to NULL counts twice. */
  updated: number
}

export interface Counted<Result = unknown> {
  result: Result
  /** Only the tables that changed. Undefined where `track_counts` is off. */
  changes: Map<CatalogTable, Changes> | undefined
}

// A subquery hides the length of the list, so that Postgres keeps one plan for all. A function costs several times as
// much in FROM as in a select list.
const COUNTERS = `select current_setting('track_counts'), (
  select json_agg(array[oid::int8, deleted, updated, inserted]) from (
    select oid, pg_stat_get_xact_tuples_deleted(oid) deleted, pg_stat_get_xact_tuples_updated(oid) updated,
      pg_stat_get_xact_tuples_inserted(oid) inserted
    from unnest((select $1::text::oid[])) oid) s
  where deleted + updated + inserted > 0)`

type Reading = [oid: number, deleted: number, updated: number, inserted: number]

/** The statement that reads the counters of some tables, and the node that each oid counts for. */
interface Watch {
  readonly query: Query
  readonly owners: ReadonlyMap<number, CatalogTable>
}

const watches = { near: new WeakMap<Reach, Watch>(), far: new WeakMap<Reach, Watch>() }

function watchOf(graph: Graph, reach: Reach, spreads: boolean): Watch {
  const cache = spreads ? watches.far : watches.near
  const known = cache.get(reach)
  if (known) return known
  const owners = new Map<number, CatalogTable>()
  for (const table of [...reach.tables, ...(spreads ? graph.catalog.tables.values() : [])]) {
    for (const oid of table.members) if (!owners.has(oid)) owners.set(oid, graph.node(table))
  }
  const watch = { query: { text: COUNTERS, params: [`{${[...owners.keys()]}}`] }, owners }
  cache.set(reach, watch)
  return watch
}

/** The tables where a key's action can move a row to another partition, which counts as a delete and an insert. */
function movingTables(graph: Graph, { constraints }: Reach): Set<CatalogTable> {
  const moving = constraints.filter(
    (constraint) =>
      changesRows(constraint) &&
      constraint.sets.some((name) => graph.node(constraint.child).partitionKey.includes(name)),
  )
  return new Set(moving.map(({ child }) => graph.node(child)))
}

/**
 * Runs a delete between two readings of the transaction's own statistics. They count what really happened, whatever
 * a trigger did or a policy hid, and cost the same for any number of rows. If `run` takes `next` along, all of this is
 * one round trip.
 */
export async function countChanges<Result>(
  session: Session,
  graph: Graph,
  reach: Reach,
  run: (next: readonly Query[]) => Promise<Result>,
): Promise<Counted<Result>> {
  const spreads = mayLeave(session, reach)
  const { query, owners } = watchOf(graph, reach, spreads)
  // A trigger can reach any table, and one that is newer than the catalog would go uncounted.
  const tableList = spreads ? session.queue({ text: `select ${TABLE_LIST_STAMP}`, params: [] }) : undefined
  const first = session.queue(query)
  const next = [query]
  const result = await run(next)
  const [after = []] = session.earlyResults(next)?.[0] ?? (await session.run(query))
  const [before = []] = await first()
  if (tableList) checkTableList(session, graph, (await tableList())[0]?.[0])
  if (after[0] !== 'on') return { result, changes: undefined }

  const moving = movingTables(graph, reach)
  const changes = new Map<CatalogTable, Changes>()
  for (const [sign, reading] of [
    [-1, before],
    [1, after],
  ] as const) {
    for (const [oid, deleted, updated, inserted] of JSON.parse(reading[1] ?? '[]') as Reading[]) {
      const table = owners.get(oid) as CatalogTable
      const sum = changes.get(table) ?? { deleted: 0, updated: 0 }
      const moved = moving.has(table) ? inserted : 0
      changes.set(table, {
        deleted: sum.deleted + sign * (deleted - moved),
        updated: sum.updated + sign * (updated + moved),
      })
    }
  }
  for (const [table, { deleted, updated }] of changes) if (deleted + updated === 0) changes.delete(table)
  const catalog = await session.catalog()
  catalog.relyOn(changes.keys())
  return { result, changes }
}
