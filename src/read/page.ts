import { at, badInput } from '../base/errors.ts'
import type { Table } from '../model/model.ts'
import { decodeCursor, orderSignature } from './cursor.ts'
import { countOf, type Input } from './input.ts'
import { parseOrder, type Sort, withTieBreak } from './order.ts'
import type { Key } from './row-keys.ts'

export interface Page {
  readonly order: readonly Sort[]
  readonly signature: string
  readonly size: number | undefined
  /** Whether the page is taken from the end, by `last`. */
  readonly backward: boolean
  readonly after: Key | undefined
  readonly before: Key | undefined
}

export function parsePage(table: Table, args: Input): Page {
  const first = countOf(args.first, at(null, 'first'))
  const last = countOf(args.last, at(null, 'last'))
  if (first !== undefined && last !== undefined) throw badInput(at(null, 'last'), 'give first or last, not both')
  const order = withTieBreak(table, parseOrder(table, args.orderBy, at(null, 'orderBy')))
  const signature = orderSignature(table, order)
  const cursor = (name: string): Key | undefined => {
    const text = args[name]
    return typeof text === 'string' ? decodeCursor(text, signature, order.length, at(null, name)) : undefined
  }
  return {
    order,
    signature,
    size: first ?? last,
    backward: last !== undefined,
    after: cursor('after'),
    before: cursor('before'),
  }
}
