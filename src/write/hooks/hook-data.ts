import { isWritable } from '../../model/exposure.ts'
import type { Column, Table } from '../../model/model.ts'
import type { Value } from '../../values/value.ts'
import { from, originOf } from '../input/origins.ts'
import { parseRow } from '../input/parse-row.ts'
import type { RowInput } from '../input/row-input.ts'
import type { Row, RowWork } from '../plan/row.ts'

export type Data = Record<string, unknown>

export interface Entry {
  data: Data
  relations: Data
}

export function recordOf(table: Table, known: Row['known']): Data {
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
  const own = Object.fromEntries(Object.entries(value as Data).map(([key, item]) => [key, copy(item)]))
  const origin = originOf(value)
  return origin ? from(origin, own) : own
}

function shownValues({ row, input }: RowWork): Map<Column, unknown> {
  const values = new Map<Column, Value | undefined>(row.values)
  for (const [foreignKey, { parent }] of row.parents) {
    for (const [i, column] of foreignKey.columns.entries())
      values.set(column, parent.known.get(foreignKey.references[i] as Column))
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

/** The mistake is the hook's and not the client's, so this error is logged and masked. */
function checkNames(table: Table, part: keyof Entry, given: Data, known: readonly string[]): void {
  const unknown = Object.keys(given).find((name) => !known.includes(name))
  if (unknown === undefined) return
  throw new Error(`A hook of "${table.key}" set ${part}.${unknown}, which does not exist. Known: ${known.join(', ')}.`)
}

/**
 * A row's input as a hook sees it, and the way back. Only what the hook changes is encoded again: a Date or a number
 * may hold fewer digits than the client sent.
 */
export function hookInput(work: RowWork): { entry: Entry; read: () => RowInput } {
  const { input } = work
  const { table, path, place } = input
  const shown = shownValues(work)
  const contents = (column: Column, value: unknown): unknown =>
    typeof value === 'object' && value !== null ? JSON.stringify(column.fromDrizzle(value)) : value
  const before = new Map([...shown].map(([column, value]) => [column, contents(column, value)]))
  const entry: Entry = {
    data: Object.fromEntries([...shown].map(([column, value]) => [column.key, value])),
    relations: Object.fromEntries(input.relations.map(({ relation: { name } }) => [name, copy(input.source[name])])),
  }

  const read = (): RowInput => {
    const { data, relations } = entry
    checkNames(
      table,
      'data',
      data,
      table.columns.map(({ key }) => key),
    )
    checkNames(
      table,
      'relations',
      relations,
      table.relations.filter(isWritable).map(({ name }) => name),
    )
    const values = new Map(input.values)
    for (const column of table.columns) {
      const value = data[column.key]
      if (contents(column, value) === before.get(column)) continue
      if (value === undefined) values.delete(column)
      else values.set(column, column.fromDrizzle(value))
    }
    return { ...input, values, relations: parseRow(table, relations, path, { ...place, fromHook: true }).relations }
  }
  return { entry, read }
}

export function incrementsOf({ increments = new Map() }: RowInput): Data {
  return Object.fromEntries([...increments].map(([column, text]) => [column.key, column.toDrizzle(text)]))
}
