import { components } from '../model/components.ts'
import { badInput } from '../model/errors.ts'
import type { Column, Link, Table } from '../model/model.ts'
import { groupBy, isAssigned, type Row } from './row.ts'

/** One statement. */
export type Step =
  | { readonly kind: 'insert' | 'update'; readonly table: Table; readonly rows: readonly Row[] }
  /** New rows that name each other. Their keys are drawn first, and then they all go in together. */
  | { readonly kind: 'knot'; readonly rows: readonly Row[]; readonly inInputOrder: readonly Row[] }

interface Dependency {
  readonly parent: Row
  readonly named: boolean
}

const changes = (row: Row, columns: readonly Column[]): boolean =>
  columns.some((column) => row.values.has(column) || isAssigned(row, column))

function textsOf(row: Row, columns: readonly Column[]): string | undefined {
  const values = columns.map((column) => row.values.get(column))
  return values.every((value) => typeof value === 'string') ? JSON.stringify(values) : undefined
}

/** Finds the new rows that a row points at by giving its key columns, as with explicit ids. */
function explicitParents(rows: readonly Row[]): (row: Row, link: Link) => readonly Row[] {
  const created = groupBy(
    rows.filter(({ state }) => state === 'new'),
    ({ table }) => table,
  )
  const indexes = new Map<string, Map<string | undefined, Row[]>>()
  return (row, link) => {
    const candidates = created.get(link.parent)
    if (!candidates || row.parents.has(link) || !link.columns.every((column) => changes(row, [column]))) return []
    const given = link.columns.filter((column) => row.values.has(column))
    const texts = given.length > 0 ? textsOf(row, given) : undefined
    if (!texts) return []
    const references = given.map((column) => link.references[link.columns.indexOf(column)] as Column)
    const name = JSON.stringify([link.parent.key, references.map(({ key }) => key)])
    const index = indexes.get(name) ?? groupBy(candidates, (candidate) => textsOf(candidate, references))
    indexes.set(name, index)
    return index.get(texts) ?? []
  }
}

function dependenciesOf(rows: readonly Row[]): Map<Row, Dependency[]> {
  const pending = new Set(rows)
  const explicit = explicitParents(rows)
  const of = (row: Row): Dependency[] => {
    const found: Dependency[] = []
    for (const [link, assignment] of row.parents) {
      const { parent } = assignment
      const waits = parent.state === 'new' || (parent !== row && changes(parent, link.references))
      if (waits && pending.has(parent)) found.push(assignment)
    }
    for (const link of row.table.links) {
      if (link.child === row.table && link.onDelete)
        for (const parent of explicit(row, link)) found.push({ parent, named: true })
    }
    return found
  }
  return new Map(rows.map((row) => [row, of(row)]))
}

/** Sorts rows into layers, each of which needs only those before it. `rest` is what a cycle holds back. */
function layersOf(rows: readonly Row[], parentsOf: (row: Row) => readonly Row[]): { layers: Row[][]; rest: Row[] } {
  const places = new Map(rows.map((row, i) => [row, i]))
  const waiting = new Map(rows.map((row) => [row, parentsOf(row).length]))
  const edges = rows.flatMap((child) => parentsOf(child).map((parent) => ({ parent, child })))
  const children = groupBy(edges, ({ parent }) => parent)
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

/**
 * Two requests that create the same missing rows wait for each other. Meeting those rows in the same order keeps
 * that from being a deadlock.
 */
function soughtInKeyOrder(rows: readonly Row[]): Row[] {
  const sought = rows.filter((row) => row.sought).sort((a, b) => ((a.sought as string) < (b.sought as string) ? 1 : -1))
  return rows.map((row) => (row.sought ? (sought.pop() as Row) : row))
}

const batchOf = (row: Row): string => `${row.state} ${row.skippable ?? false} ${row.table.key}`

function stepsOf(rows: readonly Row[]): Step[] {
  const batches = [...groupBy(rows, batchOf).values()].map((batch): Step => {
    const { table, state } = batch[0] as Row
    return state === 'new'
      ? { kind: 'insert', table, rows: soughtInKeyOrder(batch) }
      : { kind: 'update', table, rows: batch }
  })
  return [...batches.filter(({ kind }) => kind === 'update'), ...batches.filter(({ kind }) => kind !== 'update')]
}

/**
 * Puts rows in an order in which each finds its parents' keys, in as few statements as the shape of the input allows.
 * Updates come as early as they can, since they may free a unique value that a new row takes.
 */
export function schedule(rows: readonly Row[], hasDefault: (table: Table, column: Column) => boolean): Step[] {
  const dependencies = dependenciesOf(rows)
  const needs = (row: Row): Dependency[] => dependencies.get(row) ?? []
  const isEarly = (row: Row): boolean => row.state === 'stored' && needs(row).length === 0
  const steps = stepsOf(rows.filter(isEarly))

  const later = rows.filter((row) => !isEarly(row))
  const batches = groupBy(
    [...later.filter(({ state }) => state === 'stored'), ...later.filter(({ state }) => state === 'new')],
    batchOf,
  )
  const parentBatches = (batch: string): Set<string> =>
    new Set(
      batches
        .get(batch)
        ?.flatMap((row) => needs(row).flatMap(({ parent }) => (isEarly(parent) ? [] : [batchOf(parent)]))),
    )

  for (const component of components(batches.keys(), parentBatches)) {
    const members = component.flatMap((batch) => batches.get(batch) ?? [])
    const inside = new Set(members)
    const inner = (row: Row): Dependency[] => needs(row).filter(({ parent }) => inside.has(parent))
    const { layers, rest } = layersOf(members, (row) => inner(row).map(({ parent }) => parent))
    const canDrawKeys = (row: Row): boolean =>
      row.state === 'new' &&
      [...row.parents].every(
        ([link, { parent }]) =>
          !inside.has(parent) ||
          link.references.every((column) => changes(parent, [column]) || hasDefault(parent.table, column)),
      )
    if (members.some((row) => inner(row).some(({ named }) => named)) && members.every(canDrawKeys)) {
      steps.push({ kind: 'knot', rows: [...layers.flat(), ...rest], inInputOrder: members })
    } else if (rest[0]) {
      throw badInput(
        rest[0].path,
        'this row is in a cycle of rows whose keys cannot be known before they are written. Give their keys.',
      )
    } else {
      for (const layer of layers) steps.push(...stepsOf(layer))
    }
  }
  return steps
}
