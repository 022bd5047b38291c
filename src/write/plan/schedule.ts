import { components } from '../../base/components.ts'
import { badInput } from '../../base/errors.ts'
import { groupBy } from '../../base/group-by.ts'
import { eachPaced, filterPaced } from '../../base/paced.ts'
import type { Catalog } from '../../db/catalog.ts'
import type { Table } from '../../model/model.ts'
import { type Dependency, layersOf } from './dependencies.ts'
import type { Row } from './row.ts'
import { changes } from './row.ts'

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

const NO_NEEDS: readonly Dependency[] = []

export function unknownKeys({ path }: Row): Error {
  return badInput(
    path,
    'this row is in a cycle of rows whose keys cannot be known before they are written. Give their keys.',
  )
}

/**
 * Puts rows in an order in which each finds its parents' keys, in as few statements as the shape of the input allows.
 * Updates come as early as they can, since they may free a unique value that a new row takes. The steps may stop short
 * of the last row, and the rest is then for another call.
 */
export async function schedule(
  rows: readonly Row[],
  dependencies: ReadonlyMap<Row, Dependency[]>,
  catalog: Catalog,
): Promise<Step[]> {
  const needs = (row: Row): readonly Dependency[] => dependencies.get(row) ?? NO_NEEDS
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
    await eachPaced(members, (row) => {
      for (const { parent } of needs(row)) if (!isEarly(parent)) parents.add(batchOf(parent))
    })
    parentBatches.set(batch, parents)
  }

  for (const component of components(batches.keys(), (batch) => parentBatches.get(batch) ?? [])) {
    const [first] = component as [Batch]
    if (component.length === 1 && !parentBatches.get(first)?.has(first)) {
      steps.push(...stepsOf(batches.get(first) ?? []))
      continue
    }
    const members = component.flatMap((batch) => batches.get(batch) ?? [])
    const own = new Set(component)
    const isInside = (row: Row): boolean => !isEarly(row) && own.has(batchOf(row))
    const inner = (row: Row): Dependency[] => needs(row).filter(({ parent }) => isInside(parent))
    const { layers, rest } = await layersOf(members, needs)
    const canDrawKeys = (row: Row): boolean =>
      row.state === 'new' &&
      [...row.parents].every(
        ([foreignKey, { parent }]) =>
          !isInside(parent) ||
          foreignKey.references.every(
            (column) => changes(parent, [column]) || catalog.column(parent.table, column).default !== null,
          ),
      )
    if (
      members.some((row) => inner(row).some(({ named }) => named)) &&
      (await filterPaced(members, canDrawKeys)).length === members.length
    ) {
      steps.push({ kind: 'cycle', rows: [...layers.flat(), ...rest], inInputOrder: members })
      continue
    }
    for (const layer of layers) steps.push(...stepsOf(layer))
    if (rest.length === 0) continue
    if (layers.length > 0) return steps
    // Stored rows are waiting for a cycle of new ones.
    const behindStored = new Set<Row>()
    for (const cycle of components(rest, (row) => inner(row).map(({ parent }) => parent))) {
      const waits = cycle.some(
        (row) => row.state === 'stored' || inner(row).some(({ parent }) => behindStored.has(parent)),
      )
      if (waits) for (const row of cycle) behindStored.add(row)
    }
    const fresh = rest.filter((row) => !behindStored.has(row))
    if (fresh.length === 0 || !fresh.every(canDrawKeys)) throw unknownKeys(rest[0] as Row)
    return [...steps, { kind: 'cycle', rows: fresh, inInputOrder: fresh }]
  }
  return steps
}
