import { is } from 'drizzle-orm'
import { type ForeignKey as DrizzleForeignKey, getTableConfig, PgTable } from 'drizzle-orm/pg-core'
import { SetupError } from '../../base/errors.ts'
import { findForeignKey } from '../../model/keys.ts'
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

export function newForeignKey(
  child: ReadTable,
  columns: Column[],
  parent: ReadTable,
  references: Column[],
): ForeignKey {
  const shared = foreignKeysOf(child).flatMap((declared) => {
    const reference = declared.reference()
    const other = columnsOf(child, reference.columns)
    // (projectId) and (orgId, projectId) to one parent are the same foreign key, stated twice.
    const nested =
      other.every((column) => columns.includes(column)) || columns.every((column) => other.includes(column))
    return nested && sourceId(reference.foreignTable) === sourceId(parent.source) ? [] : other
  })
  const clearable = columns.filter((column) => !column.notNull && column.writable && !shared.includes(column))
  return { child: child.table, columns, parent: parent.table, references, onDelete: undefined, clearable, rules: {} }
}

export function readForeignKeys(tables: Tables): ForeignKey[] {
  return [...tables.values()].flatMap((child) => {
    const foreignKeys: ForeignKey[] = []
    for (const declared of foreignKeysOf(child)) {
      const reference = declared.reference()
      const parent = tables.get(sourceId(reference.foreignTable))
      if (!parent) continue
      const columns = columnsOf(child, reference.columns)
      const references = columnsOf(parent, reference.foreignColumns)
      if (findForeignKey(foreignKeys, columns, references)) continue
      foreignKeys.push({
        ...newForeignKey(child, columns, parent, references),
        onDelete: declared.onDelete ?? 'no action',
      })
    }
    return foreignKeys
  })
}
