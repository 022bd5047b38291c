import type { CatalogTable } from '../../db/catalog-types.ts'
import type { Session } from '../../db/session.ts'
import { sizedFor } from '../../db/statement.ts'
import type { Table } from '../../model/model.ts'
import { NO_RULES } from '../../read/access.ts'
import { filterSql, RuledStatement } from '../../read/filter-sql.ts'
import { ADDRESS, keyFilter } from '../../read/row-keys.ts'
import type { Graph } from '../graph.ts'
import { byNode, total } from '../impact.ts'
import type { Reach } from '../reach.ts'
import type { Changes } from '../report/counters.ts'
import type { FoundRows } from './found-rows.ts'
import type { Root } from './pending-delete.ts'

// Most rows of a cascade are at its ends, and locking one costs more than deleting it. Once their parents are locked,
// none can join them. So if the delete removes as many as the search found, it has removed those very rows.

/** The tables where a plain cascade ends. */
export function leavesOf(graph: Graph, reach: Reach, roots: readonly Root[]): Set<CatalogTable> {
  if (
    reach.unpredictable.length + reach.orphanForeignKeys.length > 0 ||
    reach.constraints.some(({ foreignKey }) => foreignKey)
  )
    return new Set()
  const leaves = new Set(reach.toDelete)
  for (const { table } of roots) leaves.delete(graph.node(table))
  for (const { parent, child, effect } of reach.constraints) {
    leaves.delete(graph.node(parent))
    if (effect !== 'delete') leaves.delete(graph.node(child))
  }
  return leaves
}

/**
 * Locks the leaves that the report will name, ahead of the next statement. What it returns tells whether all of them
 * were still as the search found them, and so as they have been read since.
 */
export function lockSamples(
  session: Session,
  { request: { graph }, samples }: FoundRows,
  leaves: ReadonlySet<CatalogTable>,
): () => Promise<boolean> {
  const checks = [...samples].flatMap(([{ node }, rows]) => {
    if (!leaves.has(node) || rows.length === 0) return []
    const table = graph.exposed(node) as Table
    const statement = new RuledStatement(graph.catalog, NO_RULES)
    const addresses = rows.map(({ address }) => address)
    const named = filterSql(statement, table, 't', keyFilter(table, ADDRESS, addresses))
    const text = `select count(*) from (select from ${node.sql} t where ${named} for update) s`
    const locked = session.queue(sizedFor(rows, statement.query(text)))
    return async () => Number((await locked())[0]?.[0]) === rows.length
  })
  return async () => (await Promise.all(checks.map((check) => check()))).every(Boolean)
}

export function lostAsFound(
  { effects }: FoundRows,
  leaves: ReadonlySet<CatalogTable>,
  changes: ReadonlyMap<CatalogTable, Changes> | undefined,
): boolean {
  const foundIn = byNode(effects)
  return [...leaves].every((leaf) => changes && (changes.get(leaf)?.deleted ?? 0) === total(foundIn(leaf)))
}
