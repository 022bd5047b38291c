import { createHash } from 'node:crypto'
import { badInput, type Path } from '../base/errors.ts'
import type { Table } from '../model/model.ts'
import type { Text } from '../values/value.ts'
import { and, compare, type Filter, not, or } from './filter.ts'
import type { Sort } from './order.ts'
import type { Key } from './row-keys.ts'

/** Ties a cursor to the order that it was made for: under another, its values would mean something else. */
export function orderSignature(table: Table, order: readonly Sort[]): string {
  const sorts = order.map(({ column, descending, nullsFirst }) => [column.sqlName, descending, nullsFirst])
  return createHash('sha256')
    .update(JSON.stringify([table.label, sorts]))
    .digest('base64url')
    .slice(0, 6)
}

export function encodeCursor(signature: string, values: Key): string {
  return Buffer.from(JSON.stringify([signature, ...values])).toString('base64url')
}

export function decodeCursor(cursor: string, signature: string, length: number, path: Path): Key {
  let parts: unknown
  try {
    parts = JSON.parse(Buffer.from(cursor, 'base64url').toString())
  } catch {}
  const isText = (part: unknown): part is Text => part === null || (typeof part === 'string' && !part.includes('\0'))
  if (!Array.isArray(parts) || !parts.every(isText)) throw badInput(path, 'this is not a cursor that this API gave out')
  if (parts[0] !== signature || parts.length !== length + 1) {
    throw badInput(path, 'this cursor belongs to another list, or to another orderBy')
  }
  return parts.slice(1)
}

function beyond({ column, descending, nullsFirst }: Sort, value: Text, orEqual: '' | '='): Filter {
  const isNull: Filter = { kind: 'null', column }
  if (value === null) return or([...(nullsFirst ? [not(isNull)] : []), ...(orEqual ? [isNull] : [])])
  const further = compare(column, `${descending ? '<' : '>'}${orEqual}`, value)
  return nullsFirst || column.notNull ? further : or([further, isNull])
}

/**
 * The rows that come after `values` in `order`, in the form `a >= 1 and (a > 1 or b > 2)`, whose first part an
 * index can serve. With `orEqual` the row at `values` is among them.
 */
export function rowsAfter(order: readonly Sort[], values: Key, orEqual: '' | '=' = ''): Filter {
  const [sort, ...rest] = order as [Sort, ...Sort[]]
  const value = values[0] ?? null
  if (rest.length === 0) return beyond(sort, value, orEqual)
  return and([beyond(sort, value, '='), or([beyond(sort, value, ''), rowsAfter(rest, values.slice(1), orEqual)])])
}
