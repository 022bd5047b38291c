import { quote, tableSql } from '../base/sql-names.ts'
import type { Catalog, CatalogTable } from '../db/catalog.ts'
import type { Rows } from '../db/session.ts'
import { type Query, Statement } from '../db/statement.ts'
import { filterSql } from '../read/filter-sql.ts'
import type { FoundRows } from './find/found-rows.ts'
import type { Root } from './find/pending-delete.ts'
import type { RowSet } from './find/row-set.ts'
import type { Constraint, Graph } from './graph.ts'

/** One statement may change a row only once, so all the keys that clear a table share one UPDATE. */
function clearSql(node: CatalogTable, clears: readonly [Constraint, RowSet][]): string {
  const ways = clears.map(([, rowSet], i) => `select *, ${i} as way from (${rowSet.rows}) s`)
  const rows = `select rel, tid, array_agg(way) as ways from (${ways.join(' union all ')}) s group by rel, tid`
  const sets = [...new Set(clears.flatMap(([constraint]) => constraint.sets))].map((name) => {
    const clearing = clears.flatMap(([constraint], i) => (constraint.sets.includes(name) ? [i] : []))
    return `${quote(name)} = case when s.ways && array[${clearing.join(', ')}] then null else t.${quote(name)} end`
  })
  return `update ${node.sql} t set ${sets.join(', ')} from (${rows}) s where t.tableoid = s.rel and t.ctid = s.tid`
}

/**
 * The one statement that deletes the roots. What the config asks for in place of a foreign key is part of it, so
 * that those rows are gone or cleared by the time Postgres checks the key. `counts` reads how many rows each root lost.
 */
export function deleteQuery(
  catalog: Catalog,
  graph: Graph,
  roots: readonly Root[],
  foundRows?: FoundRows,
): Query & { counts: (result: Rows) => number[] } {
  const statement = new Statement(catalog)
  const deletes = roots.map(({ table, filter }) => {
    const alias = statement.alias()
    return `delete from ${tableSql(table)} ${alias} where ${filterSql(statement, table, alias, filter)}`
  })
  const own = [...(foundRows?.ownDeletes ?? [])].map(
    ([node, rowSet]) => `delete from ${node.sql} t where ${rowSet.holds('t')}`,
  )
  const clears = [...(foundRows?.ownClears ?? [])]
  for (const node of new Set(clears.map(([constraint]) => graph.node(constraint.child)))) {
    own.push(
      clearSql(
        node,
        clears.filter(([constraint]) => graph.node(constraint.child) === node),
      ),
    )
  }
  const planAfresh = foundRows !== undefined
  if (deletes.length === 1 && own.length === 0) {
    return { ...statement.query(deletes[0] as string), planAfresh, counts: ({ count }) => [count] }
  }
  const ctes = [
    ...deletes.map((text, i) => `r${i} as (${text} returning 1)`),
    ...own.map((text, i) => `o${i} as (${text})`),
  ]
  const text = `with ${ctes.join(', ')} select ${deletes.map((_, i) => `(select count(*) from r${i})`).join(', ')}`
  return { ...statement.query(text), planAfresh, counts: ([row = []]) => row.map(Number) }
}
