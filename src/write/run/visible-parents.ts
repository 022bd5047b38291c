import { clientError, type Path } from '../../base/errors.ts'
import { groupBy } from '../../base/group-by.ts'
import { quote, tableSql } from '../../base/sql-names.ts'
import { NO_ROLE } from '../../config/auth.ts'
import type { Catalog } from '../../db/catalog.ts'
import type { CatalogTable } from '../../db/catalog-types.ts'
import { missingParentText } from '../../db/errors.ts'
import { InputRows } from '../../db/statement.ts'
import { shown } from '../../model/exposure.ts'
import type { Column, Table } from '../../model/model.ts'
import { type Filter, unruled } from '../../read/filter.ts'
import { filterSql, type RowSql, RuledStatement, rowAt } from '../../read/filter-sql.ts'
import type { FieldWrite } from '../field.ts'
import type { Equality } from '../plan/equality.ts'
import { givenAt, pathOf, type Row } from '../plan/row.ts'
import type { Look } from './looks.ts'
import { columnOf, sameRowSql } from './write-sql.ts'

// A foreign key ignores policies and access rules, so a key given as a column could point at a row that the caller cannot
// see. The look comes before the write: afterwards, which of two errors came first would tell whether the row exists.

interface Reference {
  readonly name: string | undefined
  readonly columns: readonly Column[]
  readonly parent: CatalogTable
  readonly references: readonly string[]
  readonly match?: ReadonlyMap<Column, string>
}

const known = new WeakMap<CatalogTable, Reference[]>()

/** The catalog's foreign keys, also those to tables that are not exposed, and those that only the model knows. */
function referencesOf(catalog: Catalog, table: Table): Reference[] {
  const stored = catalog.table(table)
  const cached = known.get(stored)
  if (cached) return cached
  const enforced = catalog.foreignKeys.flatMap(({ name, child, parent, references, columns: names }): Reference[] => {
    const columns = names.flatMap((sqlName) => table.columns.find((column) => column.sqlName === sqlName) ?? [])
    return child.root === stored.root && columns.length === names.length ? [{ name, columns, parent, references }] : []
  })
  const declared = table.foreignKeys.flatMap((foreignKey): Reference[] => {
    const { child, columns, match } = foreignKey
    const parent = catalog.find(foreignKey.parent)
    if (child !== table || !parent) return []
    if (enforced.some((key) => key.parent === parent && key.columns.every((column) => columns.includes(column))))
      return []
    return [
      { name: undefined, columns, parent, references: foreignKey.references.map(({ sqlName }) => sqlName), match },
    ]
  })
  known.set(stored, [...enforced, ...declared])
  return [...enforced, ...declared]
}

const columnsOf = ({ columns, match }: Reference): Column[] => [...columns, ...(match?.keys() ?? [])]

/** Whether the row is given a key by its columns. A parent that comes by a relation has been looked up already. */
function givesKey(row: Row, reference: Reference): boolean {
  const byRelation = [...row.parents.keys()].some(
    (foreignKey) =>
      foreignKey.parent.label === reference.parent.label &&
      reference.columns.every((one) => foreignKey.columns.includes(one)),
  )
  return !byRelation && columnsOf(reference).some((column) => (row.values.get(column) ?? null) !== null)
}

/** Holds for a row whose key changes to one that leads nowhere in the caller's sight. */
function leadsNowhere(
  { rules }: FieldWrite,
  statement: RuledStatement,
  table: Table,
  reference: Reference,
  next: RowSql,
  old?: RowSql,
): string {
  const { columns, parent, references, match, name } = reference
  const key = columns.map(next)
  const joins = references.map((sqlName, i) => {
    const sameType = parent.columns.get(sqlName)?.type === statement.typeOf(table, columns[i] as Column)
    const cast = name || sameType ? '' : '::text'
    return `"#p".${quote(sqlName)}${cast} = (${key[i]})${cast}`
  })
  const ruled = rules.access.tableFor(statement.catalog, parent)
  const rule = ruled && rules.access.rule(ruled, 'read')
  if (rule) joins.push(filterSql(statement, ruled, '"#p"', unruled(rules.soFar(rule))))
  const oid = rule ? undefined : statement.cast(String(parent.oid), 'oid')
  const all = columnsOf(reference)
  return [
    ...(oid ? [`(row_security_active(${oid}) or not has_any_column_privilege(${oid}, 'select'))`] : []),
    ...key.map((value) => `(${value}) is not null`),
    ...[...(match ?? [])].map(
      ([column, text]) => `(${next(column)}) = ${statement.cast(text, statement.typeOf(table, column))}`,
    ),
    ...(old ? [`(${all.map(next).join(', ')}) is distinct from (${all.map(old).join(', ')})`] : []),
    `not exists (select from ${parent.sql} "#p" where ${joins.join(' and ')})`,
  ].join(' and ')
}

/** The same error as for a key that the database itself refuses. */
function missing(row: Row, { name, columns: all }: Reference): Error {
  const columns = shown(all)
  const constraint = columns.length === all.length ? name : undefined
  const fields = columns.map((column) => column.name)
  const path: Path = columns.length === 1 && columns[0] ? pathOf(row, columns[0]) : givenAt(row, columns)
  return clientError('FOREIGN_KEY_VIOLATION', missingParentText(columns, constraint), {
    path,
    table: row.table.label,
    constraint,
    fields: fields.length > 0 ? fields : undefined,
  })
}

/** The references that may need a look. A caller's privileges are not in the catalog, so with a role they all do. */
function guarded({ session, catalog, rules: { access } }: FieldWrite, rows: readonly Row[]): Reference[] {
  const { table } = rows[0] as Row
  const mayBeHidden = ({ parent }: Reference): boolean => {
    if ((session.caller?.role ?? NO_ROLE) !== NO_ROLE || parent.rowSecurity) return true
    const ruled = access.tableFor(catalog, parent)
    return ruled !== undefined && access.rule(ruled, 'read') !== undefined
  }
  const needsLook = (reference: Reference): boolean =>
    mayBeHidden(reference) && rows.some((row) => givesKey(row, reference))
  return referencesOf(catalog, table).filter(needsLook)
}

/** The rows among `rows` whose parent goes in with them. One that may be skipped as a duplicate is no such parent. */
function withOwnParent(
  equality: Equality,
  rows: readonly Row[],
  all: readonly Row[],
  { columns, parent, references }: Reference,
): Set<Row> {
  const parents = all.filter(
    ({ table, state, skippable }) => table.label === parent.label && state === 'new' && !skippable,
  )
  const referenced = references.flatMap(
    (name) => parents[0]?.table.columns.find(({ sqlName }) => sqlName === name) ?? [],
  )
  const idOf = (row: Row, key: readonly Column[]): string | undefined =>
    equality.keyId(
      (parents[0] as Row).table,
      referenced,
      key.map((column) => row.values.get(column)),
    )
  const keys = new Set(referenced.length < references.length ? [] : parents.map((row) => idOf(row, referenced)))
  keys.delete(undefined)
  return new Set(keys.size > 0 ? rows.filter((row) => keys.has(idOf(row, columns))) : [])
}

function lookAt(write: FieldWrite, rows: readonly Row[], reference: Reference): Look {
  const { catalog, rules } = write
  const { table, state } = rows[0] as Row
  const statement = new RuledStatement(catalog, rules.access)
  const input = new InputRows(statement, rows.length)
  const own = rowAt(tableSql(table))
  const fallback: RowSql = state === 'new' ? (column) => catalog.column(table, column).default ?? 'null' : own
  const values = new Map(
    columnsOf(reference).map((column) => [column, columnOf(statement, input, rows, column, fallback(column))]),
  )
  const next: RowSql = (column) => values.get(column) as string
  const conditions = [leadsNowhere(write, statement, table, reference, next, state === 'new' ? undefined : own)]
  if (state !== 'new') conditions.unshift(sameRowSql(input, rows))
  const from = state === 'new' ? input.from() : `${input.from()}, ${tableSql(table)}`
  return {
    query: statement.query(
      `select ${input.position} from ${from} where ${conditions.join(' and ')} order by 1 limit 1`,
    ),
    refusal: ([position]) => missing(rows[Number(position) - 1] as Row, reference),
  }
}

/** The looks that refuse a step in which a row is given the key of a parent that the caller cannot see. */
export async function parentLooks(write: FieldWrite, step: readonly Row[]): Promise<Look[]> {
  const looks: Look[] = []
  for (const rows of groupBy(step, ({ table }) => table).values()) {
    for (const reference of guarded(write, rows)) {
      const given = rows.filter((row) => givesKey(row, reference))
      const exempt = await write.equality.settled(() => withOwnParent(write.equality, given, step, reference))
      const open = given.filter((row) => !exempt.has(row))
      if (open.length > 0) looks.push(lookAt(write, open, reference))
    }
  }
  return looks
}

/** The same for an update that gives the values of `row` to all rows that pass a filter. */
export function parentLooksWhere(write: FieldWrite, row: Row, filter: Filter): Look[] {
  const { table, values } = row
  return guarded(write, [row]).map((reference) => {
    const statement = new RuledStatement(write.catalog, write.rules.access)
    const name = tableSql(table)
    const own = rowAt(name)
    const next: RowSql = (column) => {
      const value = values.get(column)
      return value === undefined ? own(column) : statement.value(value, statement.typeOf(table, column))
    }
    const conditions = [
      filterSql(statement, table, name, filter),
      leadsNowhere(write, statement, table, reference, next, own),
    ]
    return {
      query: statement.query(`select from ${name} where ${conditions.join(' and ')} limit 1`),
      refusal: () => missing(row, reference),
    }
  })
}
