import { quote, tableSql } from '../../base/sql-names.ts'
import type { Statement } from '../../db/statement.ts'
import type { Column, ForeignKey } from '../../model/model.ts'
import { childValueSql, foreignKeySql, rowAt } from '../../read/filter-sql.ts'
import { sqlNames } from '../graph.ts'
import type { SearchShape, SearchSql } from './search-sql.ts'

/** The parents on `foreignKey` of the rows to delete, locked, each with `lost`: how many of its children go. */
export function possibleOrphansSql(
  statement: Statement,
  { graph, locks }: SearchShape,
  sql: SearchSql,
  foreignKey: ForeignKey,
): string {
  const child = graph.node(foreignKey.child)
  const carried = ({ sqlName }: Column): string => sql.carried(child, sqlName)
  // Children may spell one parent's key in several ways, and belong in one group all the same.
  const values = new Map(
    [...(foreignKey.match?.keys() ?? [])].map((column): [string, string] => [carried(column), carried(column)]),
  )
  for (const [i, column] of foreignKey.columns.entries()) {
    values.set(carried(column), childValueSql(statement, foreignKey, carried, i, 'parent'))
  }
  const groups = `select ${[...values].map(([name, value]) => `${value} as ${name}`).join(', ')}, count(*) as lost
      from ${sql.toDelete(child)} where first group by ${[...values.keys()].map((_, i) => i + 1).join(', ')}`
  const on = foreignKeySql(statement, foreignKey, (column) => `g.${carried(column)}`, rowAt('t'), 'parent')
  const references = sqlNames(foreignKey.references).map((name) => `t.${quote(name)} as ${quote(`#${name}`)}`)
  const lock = locks(graph.node(foreignKey.parent)) ? ' for update of t' : ''
  const source = `(${groups}) g join ${graph.node(foreignKey.parent).sql} t on ${on}`
  return `select t.tableoid as rel, t.ctid as tid, g.lost, ${references.join(', ')} from ${source}${lock}`
}

/** A referenced column of one of those parents, as `b`. */
export const parentColumn = ({ sqlName }: Column): string => `b.${quote(`#${sqlName}`)}`

/** Of the parents in the CTE `possible`, those that lose all their children. */
export function orphansSql(statement: Statement, foreignKey: ForeignKey, possible: string): string {
  const children = `${tableSql(foreignKey.child)} t where ${foreignKeySql(statement, foreignKey, rowAt('t'), parentColumn)}`
  return `select rel, tid from ${possible} b where lost = (select count(*) from ${children})`
}
