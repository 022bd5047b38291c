import { components } from '../base/components.ts'
import { groupBy } from '../base/group-by.ts'
import { quote, tableSql } from '../base/sql-names.ts'
import type { CatalogTable } from '../db/catalog-types.ts'
import type { Rows, Session } from '../db/session.ts'
import type { Query } from '../db/statement.ts'
import { accessOf } from '../read/access.ts'
import { filterSql, RuledStatement } from '../read/filter-sql.ts'
import type { Constraint } from './constraint.ts'
import type { FoundRows } from './find/found-rows.ts'
import type { Root } from './find/pending-delete.ts'
import type { RowSet } from './find/row-set.ts'
import type { Graph } from './graph.ts'

/** One statement may change a row only once, so all the keys that clear a table share one UPDATE. */
function clearSql(node: CatalogTable, clears: readonly [Constraint, RowSet][]): string {
  const ways = clears.map(([, rowSet], i) => `select *, ${i} as way from (${rowSet.rows}) s`)
  const rows = `select rel, tid, array_agg(way) as ways from (${ways.join(' union all ')}) s group by rel, tid`
  const setters = clears.flatMap(([{ sets }], way) => sets.map((name) => ({ name, way })))
  const sets = [...groupBy(setters, ({ name }) => name)].map(([name, group]) => {
    const clearing = group.map(({ way }) => way)
    return `${quote(name)} = case when s.ways && array[${clearing.join(', ')}] then null else t.${quote(name)} end`
  })
  return `update ${node.sql} t set ${sets.join(', ')} from (${rows}) s where t.tableoid = s.rel and t.ctid = s.tid`
}

export interface Deletion {
  readonly queries: readonly Query[]
  /** Reads how many rows each root lost from the results. */
  counts(results: readonly Rows[]): number[]
}

/** What the config asks for in place of foreign keys, with each child ahead of its parents. */
function ownWrites(graph: Graph, foundRows: FoundRows | undefined): { node: CatalogTable; text: string }[] {
  if (!foundRows) return []
  const { ownClears, ownDeletes: deletes, request } = foundRows
  const clears = groupBy(ownClears, ([{ child }]) => graph.node(child))
  const cleared = [...clears].map(([node, own]) => ({ node, text: clearSql(node, own) }))
  const childrenOf = (node: CatalogTable): CatalogTable[] =>
    request.reach.outOf(node).flatMap(({ child, effect }) => (effect === 'delete' ? [graph.node(child)] : []))
  const order = deletes.size > 1 ? components(deletes.keys(), childrenOf).flat() : [...deletes.keys()]
  const deleted = order.flatMap((node) => {
    const rowSet = deletes.get(node)
    return rowSet ? [{ node, text: `delete from ${node.sql} t where ${rowSet.holds('t')}` }] : []
  })
  return [...cleared, ...deleted]
}

/**
 * The one statement that deletes the roots. What the config asks for in place of a foreign key is part of it, so
 * that those rows are gone or cleared by the time Postgres checks the key. Only a table with a rule takes a statement
 * for each part, since Postgres refuses to write to it inside WITH.
 */
export async function deleteQueries(
  session: Session,
  graph: Graph,
  roots: readonly Root[],
  foundRows?: FoundRows,
): Promise<Deletion> {
  const [catalog, access] = [await session.catalog(), accessOf(session)]
  const deleteSql = (statement: RuledStatement, { table, filter }: Root): string => {
    const alias = statement.alias()
    return `delete from ${tableSql(table)} ${alias} where ${filterSql(statement, table, alias, filter)}`
  }
  const own = ownWrites(graph, foundRows)
  const planAfresh = foundRows !== undefined && !(foundRows.request.hasOneRoot && own.length === 0)
  const nodes = [...own.map(({ node }) => node), ...roots.map(({ table }) => catalog.table(table))]
  const hasRule = ({ triggers }: CatalogTable): boolean =>
    triggers.some(({ isRule, onDelete, onUpdate }) => isRule && (onDelete || onUpdate))
  if (nodes.length === 1 || nodes.some(hasRule)) {
    const deletes = roots.map((root) => {
      const statement = new RuledStatement(catalog, access)
      return { ...statement.query(deleteSql(statement, root)), planAfresh }
    })
    return {
      queries: [...own.map(({ text }) => ({ text, params: [], planAfresh })), ...deletes],
      counts: (results) => results.slice(own.length).map(({ count }) => count),
    }
  }
  const statement = new RuledStatement(catalog, access)
  const ctes = [
    ...roots.map((root, i) => `r${i} as (${deleteSql(statement, root)} returning 1)`),
    ...own.toReversed().map(({ text }, i) => `o${i} as (${text})`),
  ]
  const text = `with ${ctes.join(', ')} select ${roots.map((_, i) => `(select count(*) from r${i})`).join(', ')}`
  return {
    queries: [{ ...statement.query(text), planAfresh }],
    counts: ([rows]) => (rows?.[0] ?? []).map(Number),
  }
}
