import { mapPaced } from '../base/paced.ts'
import { isDue, pause } from '../base/pause.ts'
import type { Session } from '../db/session.ts'
import { accessOf } from './access.ts'
import { figuresOf } from './aggregates/figures.ts'
import { type Compare, type Step, stepOf } from './ahead-steps.ts'
import type { Answer, ListRead, Sized } from './read-plan.ts'
import { type Cell, emptyList, type Making } from './records.ts'

type Found = Map<Step, (readonly Cell[])[]>

/** A key comes as a number or as text by the type of its column, which may differ between the two sides. */
function lookUp<T>(parts: Map<Cell, T>, key: Cell): T | undefined {
  return parts.get(key) ?? (key === null ? undefined : parts.get(typeof key === 'number' ? String(key) : Number(key)))
}

function sortIfNeeded(records: Answer[], compare: Compare): void {
  for (let i = 1; i < records.length; i++) {
    if (compare(records[i - 1] as Answer, records[i] as Answer) > 0) return void records.sort(compare)
  }
}

/** Returns the way to each key's part of the answer. Parents that share a key share that part. */
export async function assemble(step: Step, found: Found, making: Making): Promise<(key: Cell) => Sized> {
  const { read, below, compare } = step
  const rows = found.get(step) ?? []
  if (read.kind === 'aggregate') {
    const figures = figuresOf(read, rows.length, making)
    const byKey = new Map(await mapPaced(rows, (row) => [row.at(-1) as Cell, figures(row)] as const))
    return (key) => lookUp(byKey, key) as Sized
  }
  if (!below) {
    const counts = new Map(rows.map(([count, key]) => [key as Cell, Number(count)]))
    return (key) => ({ value: lookUp(counts, key) ?? 0, rows: 0, bytes: 0 })
  }
  const { records, columns } = below
  making.budget.fetched(rows.length, 0)
  records.expect(rows.length, making)
  const nested: { position: number; index: number; partOf: (key: Cell) => Sized }[] = []
  for (const { position, step: inner } of below.nested)
    nested.push({ position, index: nested.length, partOf: await assemble(inner, found, making) })
  const lists = new Map<Cell, Sized<Answer[]>>()
  let list = emptyList()
  let last: Cell | undefined
  for (const row of rows) {
    const key = row[columns.length] ?? null
    // The children of one parent are often neighbours.
    if (key !== last) {
      last = key
      list = lists.get(key) ?? emptyList()
      lists.set(key, list)
    }
    records.add(list, row, making)
    for (const { position, index, partOf } of nested) {
      records.nest(list, list.value.length - 1, index, partOf(row[position] as Cell), making)
    }
    if (isDue()) await pause()
  }
  if (compare) for (const { value } of lists.values()) sortIfNeeded(value, compare)
  const none = emptyList()
  if (read.kind === 'list') return (key) => lookUp(lists, key) ?? none
  return (key) => {
    const { value, rows, bytes } = lookUp(lists, key) ?? none
    return { value: value[0] ?? null, rows, bytes }
  }
}

/** Answers a root field in one round trip, or returns undefined where that cannot be done. */
export async function readAhead(
  session: Session,
  read: ListRead,
  making: Making,
  last: boolean,
): Promise<Sized | undefined> {
  const { budget } = session
  const root = stepOf(await session.catalog(), accessOf(session), budget.limits, read, 0)
  if (!root) return undefined
  const steps = [root, ...(root.below?.steps ?? [])]
  const queries = steps.map(({ query }) => query)
  const results = (await session.runAll(queries, last)) as unknown as Cell[][][]
  const answer = (await assemble(root, new Map(steps.map((step, i) => [step, results[i] ?? []])), making))(null)
  // The driver's closures for a batch are born in the old generation, and would keep its rows until a full collection.
  for (const rows of results) rows.length = 0
  return answer
}
