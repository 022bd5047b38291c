import { groupBy } from '../../base/group-by.ts'
import { eachPaced } from '../../base/paced.ts'
import { isDue, pause } from '../../base/pause.ts'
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
    if (!candidates || row.parents.has(foreignKey) || !columns.some((column) => row.values.has(column))) return []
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

/** For each row, those that must be written before it can have its foreign keys. A row that needs none has no entry. */
export async function dependenciesOf(rows: readonly Row[], equality: Equality): Promise<Map<Row, Dependency[]>> {
  const explicit = explicitParents(rows, equality)
  const of = (row: Row): Dependency[] => {
    const found: Dependency[] = []
    for (const [foreignKey, assignment] of row.parents) {
      const { parent } = assignment
      const waits = parent.state === 'new' || (parent !== row && changes(parent, foreignKey.references))
      if (waits && parent.unwritten) found.push(assignment)
    }
    for (const foreignKey of row.table.foreignKeys) {
      if (foreignKey.child !== row.table || !foreignKey.onDelete) continue
      for (const parent of explicit(row, foreignKey))
        if (parent !== row || row.state === 'new') found.push({ parent, named: true })
    }
    return found
  }
  const dependencies = new Map<Row, Dependency[]>()
  await eachPaced(rows, (row) => {
    const found = of(row)
    // A copy has no room to grow, which `push` has left in the original.
    if (found.length > 0) dependencies.set(row, found.slice())
  })
  return dependencies
}

/** Sorts rows into layers, each of which needs only those before it. `rest` is what a cycle holds back. */
export async function layersOf(
  rows: readonly Row[],
  needs: (row: Row) => readonly Dependency[],
): Promise<{ layers: Row[][]; rest: Row[] }> {
  const places = new Map<Row, number>()
  await eachPaced(rows, (row, place) => places.set(row, place))
  const waiting = new Uint32Array(rows.length)
  const children: (number[] | undefined)[] = new Array(rows.length)
  await eachPaced(rows, (row, place) => {
    for (const { parent } of needs(row)) {
      const above = places.get(parent)
      if (above === undefined) continue
      waiting[place] = (waiting[place] as number) + 1
      if (children[above]) children[above].push(place)
      else children[above] = [place]
    }
  })
  const layers: Row[][] = []
  for (let layer = [...rows.keys()].filter((place) => waiting[place] === 0); layer.length > 0; ) {
    layers.push(layer.map((place) => rows[place] as Row))
    const freed: number[] = []
    for (const above of layer) {
      for (const place of children[above] ?? []) if (--(waiting[place] as number) === 0) freed.push(place)
    }
    layer = freed.sort((a, b) => a - b)
    if (isDue()) await pause()
  }
  return { layers, rest: rows.filter((_, place) => waiting[place] !== 0) }
}
