import { quote } from '../base/sql-names.ts'
import { hides, readPrivileges } from '../cascade/find/privileges.ts'
import { type Action, isDeletion } from '../cascade/impact.ts'
import { concealedTables } from '../cascade/report/samples.ts'
import type { CatalogTable } from '../db/catalog-types.ts'
import { printedSql } from '../db/statement.ts'
import { shown } from '../model/exposure.ts'
import type { Table } from '../model/model.ts'
import { accessOf } from '../read/access.ts'
import type { Filter } from '../read/filter.ts'
import { rowAt } from '../read/filter-sql.ts'
import type { Loaders } from '../read/loaders.ts'
import { type Answer, plainSelection } from '../read/read-plan.ts'
import { formatArray } from '../values/array-text.ts'
import { AsRestored } from './as-restored.ts'
import { asServer } from './as-server.ts'
import { callerId } from './caller-id.ts'
import type { Deletion, KeptEffect, Visitor } from './deletions.ts'

/** Some of a table's kept rows: those of one action, or those that a blocker lists. */
export type Which = { readonly action: Action } | { readonly rows: readonly string[] }

/** The changed rows of a table, each once, less those that were then deleted. `key` are the columns that tell them apart. */
function changedRowsSql(statement: AsRestored, node: CatalogTable, action: Action, key: readonly string[]): string {
  const list = key.map(quote).join(', ')
  const links = statement.kept(node, true)
  const outranked = action === 'SET_DEFAULT' ? ` except select ${list} from ${links} where "#action" = 'SET_NULL'` : ''
  return `(select ${list} from ${links} where "#action" = '${action}'${outranked} except select ${list} from ${statement.kept(node)})`
}

/** A row counts once, however many of its keys were changed. In a table with no primary key, each change counts. */
export async function withExactCounts({ session }: Visitor, deletion: Deletion): Promise<KeptEffect[]> {
  const catalog = await session.catalog()
  const counting = deletion.effects.map(async (effect) => {
    const { node, action } = effect
    if (!node || isDeletion(action) || node.primaryKey.length === 0) return effect
    const statement = new AsRestored(catalog, deletion)
    const query = statement.query(`select count(*) from ${changedRowsSql(statement, node, action, node.primaryKey)} k`)
    const [[[count] = []] = []] = await asServer(session, [query])
    return { ...effect, count: Number(count) }
  })
  return (await Promise.all(counting)).filter(({ count }) => count > 0)
}

/**
 * A policy cannot be put to a row that is gone. So where one applies, only the rows that this very caller named in the
 * delete are known to be theirs to see.
 */
async function mayName({ session }: Visitor, deletion: Deletion, node: CatalogTable, which: Which): Promise<boolean> {
  const { graph, effects, knowsRoots, owner } = deletion
  const privileges = await readPrivileges(session, [node])
  const areOwnRoots =
    'action' in which && which.action === 'DELETED' && knowsRoots && owner === callerId(session.caller)
  if (areOwnRoots) return !privileges.unreadable.has(node)
  const roots = effects.flatMap(
    (effect) => (effect.action === 'DELETED' && effect.node && graph.exposed(effect.node)) || [],
  )
  return !hides(privileges, node) && !concealedTables({ graph, reach: graph.reach(roots) }).has(node)
}

/** The first keys of those rows that the visitor may read, as they would be if the deletion were restored. */
export async function keptKeys(
  visitor: Visitor,
  loaders: Loaders,
  deletion: Deletion,
  node: CatalogTable | undefined,
  which: Which,
  limit: number,
): Promise<Answer[]> {
  const { session } = visitor
  const table = node && deletion.graph.exposed(node)
  if (!node || !table || limit === 0 || !(await mayName(visitor, deletion, node, which))) return []
  const statement = new AsRestored(await session.catalog(), deletion)
  const key = table.identity.length > 0 ? table.identity : table.columns
  const rows = rowsSql(statement, node, table, which, accessOf(session).rule(table, 'read'))
  if (!rows) return []
  const columns = shown(key)
  // `concat` gives the text that a query would, which a cast does not for every type.
  const texts = columns.map(rowAt('k')).map(printedSql)
  const sorts = columns.map((column) => rowAt('k')(column) + (column.compareAs ? `::${column.compareAs}` : ''))
  const most = Math.min(limit, session.budget.limits.rowsRead + 1)
  const text = `select ${texts.join(', ')} from ${rows} order by ${sorts.join(', ') || 'random()'} limit ${most}`
  const [found = []] = await asServer(session, [statement.query(text)])
  session.budget.fetched(found.length, 0)
  return (await loaders.answers(plainSelection(table, columns), columns, [found])).flat()
}

/** The rest of a FROM clause, for the rows as `k`. Undefined where they have no key to be named by. */
function rowsSql(
  statement: AsRestored,
  node: CatalogTable,
  table: Table,
  which: Which,
  rule: Filter | undefined,
): string | undefined {
  if ('rows' in which || isDeletion(which.action)) {
    const chosen =
      'rows' in which
        ? `"#row" = any(${statement.param(formatArray(which.rows))}::text[])`
        : statement.hasAction(which.action)
    return `${statement.kept(node)} k where ${chosen} and ${rule ? statement.passes(table, 'k', rule) : 'true'}`
  }
  const key = table.identity.map(({ sqlName }) => sqlName)
  if (key.length === 0 || !key.every((name) => node.primaryKey.includes(name))) return undefined
  const same = table.identity.map((column) => `${rowAt('t')(column)} = ${rowAt('k')(column)}`).join(' and ')
  const readable =
    rule && `exists (select from ${statement.source(table)} t where ${same} and ${statement.passes(table, 't', rule)})`
  return `${changedRowsSql(statement, node, which.action, node.primaryKey)} k where ${readable ?? 'true'}`
}
