import { sql } from 'drizzle-orm'
import type { Column, Join } from './model.ts'

// The condition of a configured relation is rendered once, at start-up, when the aliases of its tables are not yet
// known. A marker stands for each column until they are.

type Side = 'source' | 'target'

const MARKER = /\uFFFF(source|target)(\d+)\uFFFF/g

/** An object like Drizzle's table, whose columns render as markers but still encode the values compared with them. */
export function markedColumns(side: Side, columns: readonly Column[], drizzleColumns: Record<string, unknown>): object {
  const entries = columns.map(({ key }, i) => {
    const original = drizzleColumns[key] as { mapToDriverValue?: (value: unknown) => unknown } | undefined
    const mapToDriverValue = (value: unknown): unknown =>
      original?.mapToDriverValue ? original.mapToDriverValue(value) : value
    return [key, Object.assign(sql.raw(`\uFFFF${side}${i}\uFFFF`), { mapToDriverValue })]
  })
  return Object.fromEntries(entries)
}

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
