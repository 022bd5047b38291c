import type { Column, Join } from './model.ts'

// The condition of a configured relation is rendered once, at start-up, when the aliases of its tables are not yet
// known. A marker stands for each column until they are.

export type Side = 'source' | 'target'

const MARKER = /\uFFFF(source|target)(\d+)\uFFFF/g

export const marker = (side: Side, index: number): string => `\uFFFF${side}${index}\uFFFF`

export function mentionedColumns(side: Side, columns: readonly Column[], text: string): Column[] {
  const mentioned = [...text.matchAll(MARKER)].filter((match) => match[1] === side).map((match) => Number(match[2]))
  return columns.filter((_, i) => mentioned.includes(i))
}

export function fillJoinColumns(
  join: Join,
  text: string,
  source: (column: Column) => string,
  target: (column: Column) => string,
): string {
  return text.replace(MARKER, (_, side: Side, i: string) =>
    (side === 'source' ? source : target)(join[side].columns[Number(i)] as Column),
  )
}

const PLAIN_SORT = /^\s*\0(\d+)\0(?:\s+(asc|desc))?(?:\s+nulls\s+(first|last))?\s*$/i

/** A relation's `orderBy` as a client would give it, as far as it sorts by plain columns. */
export function listOrder(join: Join): Record<string, string>[] {
  const { columns } = join.target
  const mark = (column: Column): string => `\0${columns.indexOf(column)}\0`
  const order: Record<string, string>[] = []
  for (const sort of fillJoinColumns(join, join.orderBy?.parts.join('?') ?? '', mark, mark).split(',')) {
    const [, index, direction = 'asc', nulls] = PLAIN_SORT.exec(sort) ?? []
    const column = columns[Number(index)]
    if (!column) break
    const name = `${direction}_nulls_${nulls}`.toUpperCase()
    order.push({ [column.name]: /^(ASC_NULLS_FIRST|DESC_NULLS_LAST)$/.test(name) ? name : direction.toUpperCase() })
  }
  return order
}
