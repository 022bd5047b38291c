import { components } from '../../base/components.ts'
import { isDue, pause } from '../../base/pause.ts'
import type { Catalog } from '../../db/catalog.ts'
import type { UniqueIndex } from '../../db/catalog-types.ts'
import { dependenciesOf } from './dependencies.ts'
import type { Equality } from './equality.ts'
import type { Row } from './row.ts'
import { type Step, schedule } from './schedule.ts'

/** A row that wants an entry of a unique index which another row still has. */
export interface Clash {
  readonly taker: Row
  /** The row whose update may free the entry. Undefined where only a delete can. */
  readonly holder: Row | undefined
  readonly index: UniqueIndex
  /** What Postgres said, for the case that nothing frees it. */
  readonly error: unknown
}

export interface Order {
  /** What can be written now. */
  readonly steps: readonly Step[]
  /** Rows that wait for each other, and that no order can write. Those that wait for nothing else come first. */
  readonly cycles: readonly (readonly Row[])[]
  /** The clashes of the rows that cannot be written yet. */
  readonly clashes: readonly Clash[]
}

/**
 * Orders unwritten rows by what each needs: its parents' keys, and the unique values that others give up. With `wanted`,
 * only those rows are ordered, and all that they need.
 */
export async function orderWrites(
  { catalog, equality }: { catalog: Catalog; equality: Equality },
  unwritten: readonly Row[],
  clashes: readonly Clash[],
  wanted?: readonly Row[],
): Promise<Order> {
  const dependencies = await dependenciesOf(unwritten, equality)
  // Where only new rows wait there always is an order, since a cycle of them goes in as one statement.
  if (clashes.length === 0 && !wanted && [...dependencies.keys()].every(({ state }) => state === 'new')) {
    return { steps: await schedule(unwritten, dependencies, catalog), cycles: [], clashes }
  }

  const blocked = new Set<Row>()
  for (const { taker, holder } of clashes) {
    if (holder) dependencies.set(taker, [...(dependencies.get(taker) ?? []), { parent: holder, named: false }])
    else blocked.add(taker)
  }
  const needs = (row: Row): Row[] => dependencies.get(row)?.map(({ parent }) => parent) ?? []
  const ready = new Set<Row>()
  const cycles: Row[][] = []
  const stuck = new Set<Row>()
  for (const rows of components(wanted ?? unwritten, needs)) {
    if (isDue()) await pause()
    const isCycle = rows.length > 1 && rows.some(({ state }) => state === 'stored')
    if (isCycle) cycles.push(rows)
    const waits = isCycle || rows.some((row) => blocked.has(row) || needs(row).some((other) => stuck.has(other)))
    for (const row of rows) (waits ? stuck : ready).add(row)
  }
  return {
    steps: await schedule(
      unwritten.filter((row) => ready.has(row)),
      dependencies,
      catalog,
    ),
    cycles,
    clashes: clashes.filter(({ taker }) => stuck.has(taker)),
  }
}
