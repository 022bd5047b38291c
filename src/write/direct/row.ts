import type { RowInput } from '../input/row-input.ts'
import { addDefaults, Row, takeValues } from '../plan/row.ts'
import { hasHooks } from '../plan/tracking.ts'

// Input that is about the columns of one table needs no plan and no look-up. One statement does all of it.

export function isColumnsOnly({ table, relations }: RowInput): boolean {
  if (relations.length > 0 || hasHooks(table)) return false
  return !table.foreignKeys.some(({ child, rules }) => child === table && rules.orphanedParents)
}

/** The values that the input writes, defaults included, as a row that stands in no plan. */
export function rowOf(input: RowInput, state: 'new' | 'stored'): Row {
  const row = new Row(input.table, input.path, state)
  takeValues(row, input)
  if (row.unwritten) addDefaults(row)
  return row
}
