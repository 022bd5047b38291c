import { groupBy } from '../../base/group-by.ts'
import type { Column, ForeignKey } from '../../model/model.ts'
import { isAssigned, type Row } from './row.ts'

export interface Dependency {
  readonly parent: Row
  readonly named: boolean
}

export const changes = (row: Row, columns: readonly Column[]): boolean =>
  columns.some((column) => row.values.has(column) || isAssigned(row, column))

function textsOf(row: Row, columns: readonly Column[]): string | undefined {
  const values = columns.map((column) => row.values.get(column))
  return values.every((value) => typeof value === 'string') ? JSON.stringify(values) : undefined
}

/** Finds the new rows that a row points at by giving its key columns, as with explicit ids. */
function explicitParents(rows: readonly Row[]): (row: Row, foreignKey: ForeignKey) => readonly Row[] {
  const created = groupBy(
    rows.filter(({ state }) => state === 'new'),
    ({ table }) => table,
  )
  const indexes = new Map<string, Map<string | undefined, Row[]>>()
  return (row, foreignKey) => {
    const candidates = created.get(foreignKey.parent)
    if (!candidates || row.parents.has(foreignKey) || !foreignKey.columns.every((column) => changes(row, [column])))
      return []
    const given = foreignKey.columns.filter((column) => row.values.has(column))
    const texts = given.length > 0 ? textsOf(row, given) : undefined
    if (!texts) return []
    const references = given.map((column) => foreignKey.references[foreignKey.columns.indexOf(column)] as Column)
    const name = JSON.stringify([foreignKey.parent.key, references.map(({ key }) => key)])
    const index = indexes.get(name) ?? groupBy(candidates, (candidate) => textsOf(candidate, references))
    indexes.set(name, index)
    return index.get(texts) ?? []
  }
}

export function dependenciesOf(rows: readonly Row[]): Map<Row, Dependency[]> {
  const pending = new Set(rows)
  const explicit = explicitParents(rows)
  const of = (row: Row): Dependency[] => {
    const found: Dependency[] = []
    for (const [foreignKey, assignment] of row.parents) {
      const { parent } = assignment
      const waits = parent.state === 'new' || (parent !== row && changes(parent, foreignKey.references))
      if (waits && pending.has(parent)) found.push(assignment)
    }
    for (const foreignKey of row.table.foreignKeys) {
      if (foreignKey.child === row.table && foreignKey.onDelete)
        for (const parent of explicit(row, foreignKey)) found.push({ parent, named: true })
    }
    return found
  }
  const dependencies = new Map<Row, Dependency[]>()
  for (const row of rows) dependencies.set(row, of(row))
  return dependencies
}

/** Sorts rows into layers, each of which needs only those before it. `rest` is what a cycle holds back. */
export function layersOf(
  rows: readonly Row[],
  parentsOf: (row: Row) => readonly Row[],
): { layers: Row[][]; rest: Row[] } {
  const places = new Map(rows.map((row, i) => [row, i]))
  const waiting = new Map(rows.map((row) => [row, parentsOf(row).length]))
  const pairs = rows.flatMap((child) => parentsOf(child).map((parent) => ({ parent, child })))
  const children = groupBy(pairs, ({ parent }) => parent)
  const layers: Row[][] = []
  for (let layer = rows.filter((row) => waiting.get(row) === 0); layer.length > 0; ) {
    layers.push(layer)
    const freed: Row[] = []
    for (const { child } of layer.flatMap((row) => children.get(row) ?? [])) {
      waiting.set(child, (waiting.get(child) as number) - 1)
      if (waiting.get(child) === 0) freed.push(child)
    }
    layer = freed.sort((a, b) => (places.get(a) as number) - (places.get(b) as number))
  }
  return { layers, rest: rows.filter((row) => waiting.get(row) !== 0) }
}
