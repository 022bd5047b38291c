import { sql } from 'drizzle-orm'
import { JsonText, normalizeParam } from './drizzle-columns.ts'
import type { Column, Join } from './model.ts'
import { storedName } from './sql-names.ts'

// The condition of a configured relation is rendered once, at start-up, when the aliases of its tables are not yet
// known. A marker stands for each column until they are.

type Side = 'source' | 'target'

const MARKER = /\uFFFF(source|target)(\d+)\uFFFF/g

const marker = (side: Side, index: number): string => `\uFFFF${side}${index}\uFFFF`

/** An object like Drizzle's table, whose columns render as markers but still encode the values compared with them. */
export function markedColumns(side: Side, columns: readonly Column[], drizzleColumns: Record<string, unknown>): object {
  const entries = columns.map(({ key, type, dimensions, filters }, i) => {
    const original = drizzleColumns[key] as { mapToDriverValue?: (value: unknown) => unknown } | undefined
    const isJson = type === 'JSON' && dimensions === 0 && filters !== 'opaque'
    const mapToDriverValue = (value: unknown): unknown => {
      const param = original?.mapToDriverValue ? normalizeParam(original, original.mapToDriverValue(value)) : value
      if (!isJson || param instanceof JsonText) return param
      return new JsonText(typeof param === 'string' ? param : JSON.stringify(param))
    }
    return [key, Object.assign(sql.raw(marker(side, i)), { mapToDriverValue })]
  })
  return Object.fromEntries(entries)
}

/** An alias for a Drizzle table, by which `markAliased` finds its columns in rendered SQL. */
export function sideAlias(side: Side): string {
  return `\uFFFE${side}`
}

export function markAliased(side: Side, columns: readonly Column[], text: string): string {
  return text.replace(new RegExp(`"${sideAlias(side)}"\\."((?:[^"]|"")+)"`, 'g'), (_, quoted: string) => {
    const name = storedName(quoted.replaceAll('""', '"'))
    const index = columns.findIndex(({ sqlName }) => sqlName === name)
    if (index < 0) throw new Error(`its ${side} has no column "${name}"`)
    return marker(side, index)
  })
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
