import { groupBy } from '../../base/group-by.ts'
import type { Column, ForeignKey } from '../../model/model.ts'
import type { Equality } from './equality.ts'
import { changes, isAssigned, type Row } from './row.ts'

/** A row that must be written first. */
export interface Dependency {
  readonly parent: Row
  readonly named: boolean
}

/** Finds the rows that a row points at by giving its key columns, as with explicit ids: new ones, and renamed ones. */
function explicitParents(
  rows: readonly Row[],
  equality: Equality,
): (row: Row, foreignKey: ForeignKey) => readonly Row[] {
  const byTable = groupBy(rows, ({ table }) => table)
  const indexes = new Map<string, Map<string | undefined, Row[]>>()
  return (row, foreignKey) => {
    const { parent, columns } = foreignKey
    const candidates = byTable.get(parent)
    if (!candidates || row.parents.has(foreignKey)) return []
    const given = columns.filter(
      (column) => !isAssigned(row, column) && (row.values.has(column) || row.state === 'stored'),
    )
    const isWhole = row.state === 'stored' || columns.every((column) => changes(row, [column]))
    if (!isWhole || !given.some((column) => row.values.has(column))) return []
    const references = given.map((column) => foreignKey.references[columns.indexOf(column)] as Column)
    const idOf = (one: Row, own: readonly Column[]): string | undefined =>
      equality.keyId(
        parent,
        references,
        own.map((column) => (one.values.has(column) ? one.values : one.known).get(column)),
      )
    const name = JSON.stringify([parent.key, references.map(({ key }) => key)])
    const index =
      indexes.get(name) ??
      groupBy(
        candidates.filter((candidate) => candidate.state === 'new' || changes(candidate, references)),
        (candidate) => idOf(candidate, references),
      )
    indexes.set(name, index)
    const id = index.size > 0 ? idOf(row, given) : undefined
    return (id && index.get(id)) || []
  }
}

/** For each row, those among `rows` that must be written before it can have its foreign keys. */
export function dependenciesOf(rows: readonly Row[], equality: Equality): Map<Row, Dependency[]> {
  const pending = new Set(rows)
  const explicit = explicitParents(rows, equality)
  const of = (row: Row): Dependency[] => {
    const found: Dependency[] = []
    for (const [foreignKey, assignment] of row.parents) {
      const { parent } = assignment
      const waits = parent.state === 'new' || (parent !== row && changes(parent, foreignKey.references))
      if (waits && pending.has(parent)) found.push(assignment)
    }
    for (const foreignKey of row.table.foreignKeys) {
      if (foreignKey.child !== row.table || !foreignKey.onDelete) continue
      for (const parent of explicit(row, foreignKey))
        if (parent !== row || row.state === 'new') found.push({ parent, named: true })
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
