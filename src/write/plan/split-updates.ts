import type { Column, ForeignKey } from '../../model/model.ts'
import type { Row } from './row.ts'

// A stored row is written once, unless it waits for a parent that waits for its new key. Then it is split in two.

const isReferenced = ({ table }: Row, column: Column): boolean =>
  table.foreignKeys.some(({ parent, references }) => parent === table && references.includes(column))

/** Has a row write its own new key first. Returns whether that left anything for later. */
function keyFirst(row: Row): boolean {
  const others = [...row.values.keys()].filter((column) => !isReferenced(row, column))
  if (others.length === row.values.size || others.length + row.parents.size === 0) return false
  row.postpone(others, [...row.parents.keys()])
  return true
}

/** A row whose own key comes from a parent cannot write that key first. It takes its other parents last instead. */
function otherParentsLast(row: Row): boolean {
  const isInKey = ({ columns }: ForeignKey): boolean => columns.some((column) => isReferenced(row, column))
  const others = [...row.parents.keys()].filter((foreignKey) => !isInKey(foreignKey))
  if (others.length === 0 || others.length === row.parents.size) return false
  row.postpone([], others)
  return true
}

/** Splits the updates in a cycle of rows. Returns whether any could be. */
export function splitUpdates(cycle: readonly Row[]): boolean {
  const stored = cycle.filter(({ state }) => state === 'stored')
  return [keyFirst, otherParentsLast].some((split) => stored.filter(split).length > 0)
}
