import type { Column, Value } from '../model/model.ts'
import type { RowWork } from './plan.ts'
import type { Row } from './row.ts'
import { parseRow, type RowInput } from './row-input.ts'

export type Data = Record<string, unknown>

export function recordOf(table: Row['table'], known: Row['known']): Data {
  const entries = table.columns.map((column) => {
    const text = known.get(column) ?? null
    return [column.key, text === null ? null : column.toDrizzle(text)]
  })
  return Object.fromEntries(entries)
}

/** Input may be shared by many rows, and by the next try of the request, so a hook must get its own copy. */
function copy(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(copy)
  const prototype = typeof value === 'object' && value !== null ? Object.getPrototypeOf(value) : undefined
  if (prototype !== null && prototype !== Object.prototype) return value
  return Object.fromEntries(Object.entries(value as Data).map(([key, item]) => [key, copy(item)]))
}

function shownValues({ row, input }: RowWork): Map<Column, unknown> {
  const values = new Map<Column, Value | undefined>(row.values)
  for (const [link, { parent }] of row.parents) {
    for (const [i, column] of link.columns.entries()) values.set(column, parent.known.get(link.references[i] as Column))
  }
  const shown = new Map<Column, unknown>()
  for (const [column, value] of [...values, ...input.values]) {
    // What toDriver made of a value, such as a password's hash, need not lead back to it.
    if (
      column.filters === 'opaque' &&
      column.name in input.source &&
      column.type !== 'Bytes' &&
      column.type !== 'DateTime'
    ) {
      shown.set(column, copy(input.source[column.name]))
    } else if (value === null || typeof value === 'string')
      shown.set(column, value === null ? null : column.toDrizzle(value))
  }
  return shown
}

/**
 * A row's input as a hook sees it, and the way back. Only what the hook changes is encoded again: a Date or a number
 * may hold fewer digits than the client sent.
 */
export function hookData(work: RowWork): { data: Data; read: () => RowInput } {
  const { input } = work
  const { table, path, place } = input
  const shown = shownValues(work)
  const contents = (column: Column, value: unknown): unknown =>
    typeof value === 'object' && value !== null ? JSON.stringify(column.fromDrizzle(value)) : value
  const before = new Map([...shown].map(([column, value]) => [column, contents(column, value)]))
  const data: Data = Object.fromEntries([...shown].map(([column, value]) => [column.key, value]))
  for (const { relation } of input.relations) data[relation.name] = copy(input.source[relation.name])

  const read = (): RowInput => {
    const values = new Map(input.values)
    const nested = { ...data }
    for (const column of table.columns) {
      const value = data[column.key]
      delete nested[column.key]
      if (contents(column, value) === before.get(column)) continue
      if (value === undefined) values.delete(column)
      else values.set(column, column.fromDrizzle(value))
    }
    return { ...input, values, relations: parseRow(table, nested, path, { ...place, fromHook: true }).relations }
  }
  return { data, read }
}
