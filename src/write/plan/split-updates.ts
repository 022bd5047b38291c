import type { Column, ForeignKey } from '../../model/model.ts'
import type { Value } from '../../values/value.ts'
import { dependenciesOf, layersOf } from './dependencies.ts'
import { Intentions, keyId } from './pending-keys.ts'
import type { Assignment, Row } from './row.ts'

// A stored row is written once, unless that leaves no order in which all rows can be written. Then it is split in two.

/**
 * An update that waits for a parent may hold up others: a row that takes a unique value which it gives up, or that
 * very parent, which refers to it by its new key. Returns those values, to be written first, and with them, in the
 * order of the input, the updates that wait for nothing. Empty where nothing is held up.
 */
export function keysInTheWay(rows: readonly Row[]): Map<Row, Map<Column, Value> | undefined> {
  const parts = new Map<Row, Map<Column, Value> | undefined>()
  const stored = rows.filter(({ state }) => state === 'stored')
  const changedKeys = (row: Row): (readonly Column[])[] =>
    row.table.uniqueKeys.filter((key) => key.some((column) => row.values.has(column)))
  if (!stored.some((row) => changedKeys(row).length > 0)) return parts

  const dependencies = dependenciesOf(rows)
  const parentsOf = (row: Row): Row[] => dependencies.get(row)?.map(({ parent }) => parent) ?? []
  const stuck = new Set(layersOf(rows, parentsOf).rest)
  const intentions = new Intentions()
  const takers = new Map(
    rows.flatMap((row) => row.table.uniqueKeys.map((key) => [keyId(row.table, key, intentions.of(row)), row] as const)),
  )
  takers.delete(undefined)
  for (const row of stored) {
    if (parentsOf(row).length === 0) {
      parts.set(row, undefined)
      continue
    }
    const isWanted = (key: readonly Column[]): boolean => (takers.get(keyId(row.table, key, row.known)) ?? row) !== row
    const columns = changedKeys(row).flatMap((key) => (stuck.has(row) || isWanted(key) ? key : []))
    if (columns.length > 0) parts.set(row, new Map([...row.values].filter(([column]) => columns.includes(column))))
  }
  return [...parts.values()].some(Boolean) ? parts : new Map()
}

/**
 * A row whose own key comes from a new parent cannot write that key first. Where it is in a cycle, it takes its other
 * parents last instead. Returns those assignments.
 */
export function parentsInTheWay(rows: readonly Row[]): [Row, ForeignKey, Assignment][] {
  const isInKey = (foreignKey: ForeignKey): boolean =>
    foreignKey.child.foreignKeys.some(
      ({ parent, references }) =>
        parent === foreignKey.child && references.some((column) => foreignKey.columns.includes(column)),
    )
  const candidates = rows
    .filter((row) => row.state === 'stored' && [...row.parents.keys()].some(isInKey))
    .flatMap((row) =>
      [...row.parents].flatMap(([foreignKey, to]): [Row, ForeignKey, Assignment][] =>
        isInKey(foreignKey) ? [] : [[row, foreignKey, to]],
      ),
    )
  if (candidates.length === 0) return []
  const dependencies = dependenciesOf(rows)
  const { rest } = layersOf(rows, (row) => dependencies.get(row)?.map(({ parent }) => parent) ?? [])
  return rest.length > 0 ? candidates : []
}
