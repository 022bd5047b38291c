import { is } from 'drizzle-orm'
import { type ForeignKey as DrizzleForeignKey, getTableConfig, PgTable } from 'drizzle-orm/pg-core'
import { SetupError } from '../../base/errors.ts'
import { groupBy } from '../../base/group-by.ts'
import { ForeignKeys } from '../../model/keys.ts'
import type { Column, ForeignKey } from '../../model/model.ts'
import { type ReadTable, sourceId } from '../read-tables.ts'

export type Tables = ReadonlyMap<string, ReadTable>

export function columnsOf({ column, table }: ReadTable, columns: readonly { name: string }[]): Column[] {
  return columns.map((given) => {
    const found = column(given)
    if (found) return found
    throw new SetupError(`A key or relation expects the column "${given.name}" in "${table.key}", which has none.`)
  })
}

function foreignKeysOf({ source }: ReadTable): DrizzleForeignKey[] {
  return is(source, PgTable) ? getTableConfig(source).foreignKeys : []
}

type Use = { column: Column; columns: Column[]; parentId: string }

const uses = new WeakMap<ReadTable, Map<Column, Use[]>>()

/** The declared foreign keys that each column of the table belongs to. */
function usesIn(child: ReadTable): Map<Column, Use[]> {
  const known = uses.get(child)
  if (known) return known
  const all = foreignKeysOf(child).flatMap((declared) => {
    const reference = declared.reference()
    const columns = columnsOf(child, reference.columns)
    return columns.map((column) => ({ column, columns, parentId: sourceId(reference.foreignTable) }))
  })
  const byColumn = groupBy(all, ({ column }) => column)
  uses.set(child, byColumn)
  return byColumn
}

export function newForeignKey(
  child: ReadTable,
  columns: Column[],
  parent: ReadTable,
  references: Column[],
): ForeignKey {
  const isAnother = ({ columns: other, parentId }: Use): boolean => {
    // (projectId) and (orgId, projectId) to one parent are the same foreign key, stated twice.
    const nested =
      other.every((column) => columns.includes(column)) || columns.every((column) => other.includes(column))
    return !nested || parentId !== sourceId(parent.source)
  }
  const isShared = (column: Column): boolean => usesIn(child).get(column)?.some(isAnother) ?? false
  const clearable = columns.filter((column) => !column.notNull && column.writable && !isShared(column))
  return { child: child.table, columns, parent: parent.table, references, onDelete: undefined, clearable, rules: {} }
}

export function readForeignKeys(tables: Tables): ForeignKey[] {
  return [...tables.values()].flatMap((child) => {
    const foreignKeys = new ForeignKeys()
    for (const declared of foreignKeysOf(child)) {
      const reference = declared.reference()
      const parent = tables.get(sourceId(reference.foreignTable))
      if (!parent) continue
      const columns = columnsOf(child, reference.columns)
      const references = columnsOf(parent, reference.foreignColumns)
      if (foreignKeys.find(columns, references)) continue
      foreignKeys.add({
        ...newForeignKey(child, columns, parent, references),
        onDelete: declared.onDelete ?? 'no action',
      })
    }
    return foreignKeys.all
  })
}
