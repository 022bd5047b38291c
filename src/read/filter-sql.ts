import { badInput } from '../base/errors.ts'
import { tableSql } from '../base/sql-names.ts'
import { columnSql, expressionSql, type Statement } from '../db/statement.ts'
import { fillJoinColumns } from '../model/join-columns.ts'
import type { Column, ForeignKey, Join, Relation, Table } from '../model/model.ts'
import type { Expression } from '../values/value.ts'
import type { Filter } from './filter.ts'
import { asReference, type Sought } from './key-equality.ts'
import { rowKey } from './row-keys.ts'

/** The SQL for each column of one row. */
export type RowSql = (column: Column) => string

export const rowAt =
  (alias: string): RowSql =>
  (column) =>
    columnSql(alias, column)

const isText = ({ filters }: Column): boolean => filters === 'text'

export function comparableSql(alias: string, column: Column): string {
  return column.compareAs ? `${columnSql(alias, column)}::${column.compareAs}` : columnSql(alias, column)
}

/** The value of one of a foreign key's columns, fit for comparing with the column that it refers to. */
export function childValueSql(
  { catalog }: Statement,
  foreignKey: ForeignKey,
  child: RowSql,
  i: number,
  sought: Sought,
): string {
  const [column, reference] = [foreignKey.columns[i], foreignKey.references[i]] as [Column, Column]
  // Only a key that no constraint enforces can join text to another type, and only that direction cannot fail.
  if (isText(column) !== isText(reference)) return isText(column) ? child(column) : `${child(column)}::text`
  const stored = catalog.column(foreignKey.child, column)
  return asReference(child(column), stored, catalog.column(foreignKey.parent, reference), sought)
}

export function foreignKeySql(
  statement: Statement,
  foreignKey: ForeignKey,
  child: RowSql,
  parent: RowSql,
  sought: Sought = 'children',
): string {
  const joins = foreignKey.references.map((reference, i) => {
    const asText = isText(foreignKey.columns[i] as Column) && !isText(reference) ? '::text' : ''
    return `${childValueSql(statement, foreignKey, child, i, sought)} = ${parent(reference)}${asText}`
  })
  const matches = [...(foreignKey.match ?? [])].map(
    ([column, text]) => `${child(column)} = ${statement.cast(text, statement.typeOf(foreignKey.child, column))}`,
  )
  return [...joins, ...matches].join(' and ')
}

function joinSql(statement: Statement, join: Join, source: RowSql, alias: string): string {
  const render = (expression: Expression, target: string): string => {
    const parts = expression.parts.map((part) => fillJoinColumns(join, part, source, rowAt(target)))
    // As in Drizzle, Postgres infers the type of each parameter from its place.
    return expressionSql({ ...expression, parts }, (text) => statement.param(text))
  }
  if (join.limit === undefined) return render(join.on, alias)
  const inner = statement.alias()
  const key = (row: string): string => rowKey(join.target).map(rowAt(row)).join(', ')
  const order = join.orderBy ? `${render(join.orderBy, inner).slice(1, -1)}, ` : ''
  const first = `from ${tableSql(join.target)} ${inner} where ${render(join.on, inner)} order by ${order}${key(inner)}`
  return `(${key(alias)}) in (select ${key(inner)} ${first} limit ${join.limit})`
}

/** The condition under which the row at `alias` is related to `source`. */
export function relationSql(statement: Statement, relation: Relation, source: RowSql, alias: string): string {
  const target = rowAt(alias)
  if (relation.kind === 'parent') return foreignKeySql(statement, relation.foreignKey, source, target, 'parent')
  if (relation.kind === 'children') return foreignKeySql(statement, relation.foreignKey, target, source)
  if (relation.kind === 'join') return joinSql(statement, relation.join, source, alias)
  const { near, far } = relation
  const junction = statement.alias()
  const joins = `${foreignKeySql(statement, near, rowAt(junction), source)} and ${foreignKeySql(statement, far, rowAt(junction), target, 'parent')}`
  return `exists (select from ${tableSql(near.child)} ${junction} where ${joins})`
}

/** Under a nondeterministic collation Postgres has no ILIKE, and LIKE only from version 18. */
function patternSql(statement: Statement, table: Table, alias: string, filter: Filter & { kind: 'compare' }): string {
  const { column, operator, value } = filter
  const { catalog } = statement
  const isLoose = catalog.column(table, column).looseCollation !== null
  if (isLoose && operator === 'like' && catalog.contents.serverVersion < 180000) {
    const cause = `${table.names.type}.${column.name} has a nondeterministic collation`
    throw badInput(null, `${cause}, for which like, contains, startsWith and endsWith need Postgres 18. Use ilike.`)
  }
  const collation = isLoose && operator === 'ilike' ? ' collate "default"' : ''
  return `${comparableSql(alias, column)}${collation} ${operator} ${statement.value(value, 'text')}`
}

/** An array with no equality is compared by its text, and Postgres quotes its elements in a way of its own. */
const comparesPrinted = ({ compareAs, dimensions }: Column): boolean => compareAs === 'text' && dimensions > 0

export function filterSql(statement: Statement, table: Table, alias: string, filter: Filter): string {
  const typeOf = (column: Column): string =>
    comparesPrinted(column)
      ? `${statement.typeOf(table, column)}::text`
      : (column.compareAs ?? statement.typeOf(table, column))
  switch (filter.kind) {
    case 'and':
    case 'or': {
      if (filter.parts.length === 0) return String(filter.kind === 'and')
      return `(${filter.parts.map((part) => filterSql(statement, table, alias, part)).join(` ${filter.kind} `)})`
    }
    case 'not':
      return `not (${filterSql(statement, table, alias, filter.part)})`
    case 'sql':
      return filter.render(statement, alias)
    case 'null':
      return `${columnSql(alias, filter.column)} is null`
    case 'in':
      return statement.isAmong(comparableSql(alias, filter.column), filter.values, typeOf(filter.column))
    case 'compare': {
      const { column, operator, value } = filter
      if (operator.endsWith('like')) return patternSql(statement, table, alias, filter)
      return `${comparableSql(alias, column)} ${operator} ${statement.value(value, typeOf(column))}`
    }
    default: {
      const { relation } = filter
      const related = statement.alias()
      const rows = `select from ${tableSql(relation.target)} ${related} where ${relationSql(statement, relation, rowAt(alias), related)}`
      const condition = filterSql(statement, relation.target, related, filter.filter)
      // A row for which the condition is unknown, because of a NULL, does not satisfy `every`.
      return filter.kind === 'some'
        ? `exists (${rows} and ${condition})`
        : `not exists (${rows} and (${condition}) is not true)`
    }
  }
}
