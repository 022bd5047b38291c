import { components } from '../../base/components.ts'
import { badInput } from '../../base/errors.ts'
import { groupBy } from '../../base/group-by.ts'
import type { Column, Table } from '../../model/model.ts'
import { changes, type Dependency, dependenciesOf, layersOf } from './dependencies.ts'
import type { Row } from './row.ts'

/** One statement. */
export type Step =
  | { readonly kind: 'insert' | 'update'; readonly table: Table; readonly rows: readonly Row[] }
  /** New rows that name each other. Their keys are drawn first, and then they all go in together. */
  | { readonly kind: 'cycle'; readonly rows: readonly Row[]; readonly inInputOrder: readonly Row[] }

/**
 * Two requests that create the same missing rows wait for each other. Meeting those rows in the same order keeps
 * that from being a deadlock.
 */
function soughtInKeyOrder(rows: readonly Row[]): readonly Row[] {
  const sought = rows.filter((row) => row.sought).sort((a, b) => ((a.sought as string) < (b.sought as string) ? 1 : -1))
  return sought.length === 0 ? rows : rows.map((row) => (row.sought ? (sought.pop() as Row) : row))
}

/** Rows with the same one can share a statement. */
type Batch = readonly [Table, kind: string]

const batchesOf = new WeakMap<Table, readonly Batch[]>()

function batchOf({ table, state, skippable }: Row): Batch {
  let batches = batchesOf.get(table)
  if (!batches) {
    batches = ['update', 'insert', 'insert or skip'].map((kind) => [table, kind])
    batchesOf.set(table, batches)
  }
  return batches[state !== 'new' ? 0 : skippable ? 2 : 1] as Batch
}

function stepsOf(rows: readonly Row[]): Step[] {
  const batches = [...groupBy(rows, batchOf).values()].map((batch): Step => {
    const { table, state } = batch[0] as Row
    return state === 'new'
      ? { kind: 'insert', table, rows: soughtInKeyOrder(batch) }
      : { kind: 'update', table, rows: batch }
  })
  // A row with no key is known by its address, which ON UPDATE CASCADE from another table would change.
  const rank = ({ kind, rows: [row] }: Step): number => (kind !== 'update' ? 2 : row?.table.identity.length ? 1 : 0)
  return batches.sort((a, b) => rank(a) - rank(b))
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
  const parentBatches = new Map<Batch, Set<Batch>>()
  for (const [batch, members] of batches) {
    const parents = new Set<Batch>()
    for (const row of members) for (const { parent } of needs(row)) if (!isEarly(parent)) parents.add(batchOf(parent))
    parentBatches.set(batch, parents)
  }

  for (const component of components(batches.keys(), (batch) => parentBatches.get(batch) ?? [])) {
    const [first] = component as [Batch]
    if (component.length === 1 && !parentBatches.get(first)?.has(first)) {
      steps.push(...stepsOf(batches.get(first) ?? []))
      continue
    }
    const members = component.flatMap((batch) => batches.get(batch) ?? [])
    const inside = new Set(members)
    const inner = (row: Row): Dependency[] => needs(row).filter(({ parent }) => inside.has(parent))
    const { layers, rest } = layersOf(members, (row) => inner(row).map(({ parent }) => parent))
    const canDrawKeys = (row: Row): boolean =>
      row.state === 'new' &&
      [...row.parents].every(
        ([foreignKey, { parent }]) =>
          !inside.has(parent) ||
          foreignKey.references.every((column) => changes(parent, [column]) || hasDefault(parent.table, column)),
      )
    if (members.some((row) => inner(row).some(({ named }) => named)) && members.every(canDrawKeys)) {
      steps.push({ kind: 'cycle', rows: [...layers.flat(), ...rest], inInputOrder: members })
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
