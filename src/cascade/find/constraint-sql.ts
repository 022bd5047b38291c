import { quote } from '../../base/sql-names.ts'
import type { CatalogColumn, CatalogTable } from '../../db/catalog-types.ts'
import type { Statement } from '../../db/statement.ts'
import { foreignKeySql } from '../../read/filter-sql.ts'
import { asReference, type Sought } from '../../read/key-equality.ts'
import type { Constraint } from '../constraint.ts'
import type { Graph } from '../graph.ts'

/** The SQL for each column of one row, by the column's name. */
export type NamedRow = (name: string) => string

export const namedRow =
  (alias: string): NamedRow =>
  (name) =>
    `${alias}.${quote(name)}`

/** A foreign key does not apply to a table's heirs, only to its partitions. */
export function scan(table: CatalogTable): string {
  return table.partitioned ? table.sql : `only ${table.sql}`
}

/** A child's key, each value fit for comparing with the parent's. */
export function referenceSql(
  { child, columns, parent, references }: Pick<Constraint, 'child' | 'columns' | 'parent' | 'references'>,
  row: NamedRow,
  sought: Sought,
): string[] {
  const columnOf = (table: CatalogTable, name = ''): CatalogColumn => table.columns.get(name) as CatalogColumn
  return columns.map((name, i) =>
    asReference(row(name), columnOf(child, name), columnOf(parent, references[i]), sought),
  )
}

/** The condition under which deleting `parent` acts on `child`. */
export function constraintSql(statement: Statement, constraint: Constraint, child: NamedRow, parent: NamedRow): string {
  const { foreignKey, references } = constraint
  if (foreignKey) {
    return foreignKeySql(
      statement,
      foreignKey,
      ({ sqlName }) => child(sqlName),
      ({ sqlName }) => parent(sqlName),
    )
  }
  return referenceSql(constraint, child, 'cascade')
    .map((value, i) => `${value} = ${parent(references[i] as string)}`)
    .join(' and ')
}

/** A key to one partition, or to a table with heirs, does not apply to the rest of the family. */
export function coversSql(graph: Graph, { parent }: Constraint, parentRel: string): string | undefined {
  const covered = parent.partitioned ? parent.members : [parent.oid]
  const whole = covered.length === graph.node(parent).members.length
  return whole ? undefined : `${parentRel} in (${covered.join(', ')})`
}

/** Joins the children `t` to a parent, which may be any row of its family. `parentRel` is that row's `tableoid`. */
export function joinChildren(
  statement: Statement,
  graph: Graph,
  constraint: Constraint,
  parent = namedRow('p'),
  parentRel = 'p.tableoid',
): string {
  const on = constraintSql(statement, constraint, namedRow('t'), parent)
  const covers = constraint.foreignKey ? undefined : coversSql(graph, constraint, parentRel)
  return `join ${scan(constraint.child)} t on ${on}${covers ? ` and ${covers}` : ''}`
}
