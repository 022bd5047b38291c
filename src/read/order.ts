import { at, badInput, type Path } from '../base/errors.ts'
import { shown } from '../model/exposure.ts'
import type { Column, Table } from '../model/model.ts'
import { comparableSql } from './filter-sql.ts'
import { entriesOf, listOf } from './input.ts'
import { ADDRESS, rowKey } from './row-keys.ts'

export interface Sort {
  readonly column: Column
  readonly descending: boolean
  readonly nullsFirst: boolean
}

export const DIRECTIONS = {
  ASC: { descending: false, nullsFirst: false },
  DESC: { descending: true, nullsFirst: true },
  ASC_NULLS_FIRST: { descending: false, nullsFirst: true },
  DESC_NULLS_LAST: { descending: true, nullsFirst: false },
}

export function parseOrder(table: Table, input: unknown, path: Path): Sort[] {
  return listOf(input).flatMap((item, i) => {
    const entries = entriesOf(item, at(path, i)).filter(([, direction]) => direction !== null)
    if (entries.length > 1) {
      const mend = entries.map(([name, direction]) => `{ ${name}: ${direction} }`).join(', ')
      throw badInput(at(path, i), `the fields of an object have no order. Give each its own object, as in [${mend}].`)
    }
    return entries.map(([name, direction]) => ({
      column: table.columns.find((column) => column.name === name) as Column,
      ...DIRECTIONS[direction as keyof typeof DIRECTIONS],
    }))
  })
}

/** Makes an order total, by letting the table's key break its ties. */
export function withTieBreak(table: Table, order: readonly Sort[]): Sort[] {
  // A cursor holds the values of these columns, so the row's address stands in for a hidden one.
  const key = rowKey(table)
  const rest = [...shown(key), ...(key.some(({ hidden }) => hidden) ? ADDRESS : [])].filter(
    (column) => !order.some((sort) => sort.column === column),
  )
  return [...order, ...rest.map((column) => ({ column, ...DIRECTIONS.ASC }))]
}

export function reversed(order: readonly Sort[]): Sort[] {
  return order.map(({ column, descending, nullsFirst }) => ({
    column,
    descending: !descending,
    nullsFirst: !nullsFirst,
  }))
}

export function orderSql(alias: string, order: readonly Sort[]): string {
  const sorts = order.map(({ column, descending, nullsFirst }) => {
    const nulls = nullsFirst === descending ? '' : nullsFirst ? ' nulls first' : ' nulls last'
    return `${comparableSql(alias, column)}${descending ? ' desc' : ''}${nulls}`
  })
  return sorts.length > 0 ? ` order by ${sorts.join(', ')}` : ''
}
