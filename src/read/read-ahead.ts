import { mapPaced } from '../base/paced.ts'
import { isDue, pause } from '../base/pause.ts'
import type { Session } from '../db/session.ts'
import { accessOf } from './access.ts'
import { figuresOf } from './aggregates/figures.ts'
import type { Part } from './ahead-layout.ts'
import { type Below, type Compare, planStep, type Step } from './ahead-steps.ts'
import { makePage, rowsOnPage } from './connection.ts'
import type { Answer, ConnectionRead, Read, Selection, Sized } from './read-plan.ts'
import { type Cell, emptyList, type Making } from './records.ts'

type Row = readonly Cell[]

type Found = Map<Step, Row[]>

/** The way to each key's part of the answer. Parents that share a key share that part. A root field's key is null. */
type PartOf = (key: Cell) => Sized

/** A key comes as a number or as text by the type of its column, which may differ between the two sides. */
function lookUp<T>(parts: Map<Cell, T>, key: Cell): T | undefined {
  return parts.get(key) ?? (key === null ? undefined : parts.get(typeof key === 'number' ? String(key) : Number(key)))
}

function sortIfNeeded(records: Answer[], compare: Compare): void {
  for (let i = 1; i < records.length; i++) {
    if (compare(records[i - 1] as Answer, records[i] as Answer) > 0) return void records.sort(compare)
  }
}

const countsOf = (rows: readonly Row[]): Map<Cell, number> =>
  new Map(rows.map(([count, key = null]) => [key, Number(count)]))

/** The records of each key, with all that is nested in them. */
async function listsOf(
  { records, branches }: Part,
  { layout, nested }: Below,
  rows: readonly Row[],
  found: Found,
  making: Making,
): Promise<Map<Cell, Sized<Answer[]>>> {
  records.expect(rows.length, making)
  const related: { position: number; index: number; partOf: PartOf }[] = []
  for (const branch of branches) {
    const partOf = await assemble(nested.get(branch) as Step, found, making)
    related.push({ position: branch.position, index: related.length, partOf })
  }
  const lists = new Map<Cell, Sized<Answer[]>>()
  const tag = layout.columns.length
  let list = emptyList()
  let last: Cell | undefined
  for (const row of rows) {
    const key = row[tag] ?? null
    // The children of one parent are often neighbours.
    if (key !== last) {
      last = key
      list = lists.get(key) ?? emptyList()
      lists.set(key, list)
    }
    records.add(list, row, making)
    for (const { position, index, partOf } of related) {
      records.nest(list, list.value.length - 1, index, partOf(row[position] as Cell), making)
    }
    if (isDue()) await pause()
  }
  return lists
}

async function assemblePages(step: Step, read: ConnectionRead, found: Found, making: Making): Promise<PartOf> {
  const { below } = step
  const rowsOf = (one: Step | undefined): Row[] => (one && found.get(one)) ?? []
  const keysOf = (probe: Step | undefined): Set<Cell> => {
    making.budget.fetched(rowsOf(probe).length, 0)
    return new Set(rowsOf(probe).map(([key = null]) => key))
  }
  const totals = countsOf(rowsOf(below ? below.extras.total : step))
  const [earlier, later] = [keysOf(below?.extras.earlier), keysOf(below?.extras.later)]
  const columns = below?.layout.columns ?? []
  const groups = new Map<Cell, Row[]>()
  const all = rowsOf(below && step)
  making.budget.fetched(all.length, 0)
  for (const row of all) {
    const key = row[columns.length] ?? null
    if (!groups.get(key)?.push(row)) groups.set(key, [row])
    if (isDue()) await pause()
  }
  const onPages = new Map(await mapPaced(groups, ([key, rows]) => [key, rowsOnPage(read.page, rows)] as const))
  const shown = [...onPages.values()].flat()
  const lists = new Map<Selection, Map<Cell, Sized<Answer[]>>>()
  if (below)
    for (const part of below.layout.parts) lists.set(part.selection, await listsOf(part, below, shown, found, making))

  const pages = new Map<Cell, Sized>()
  const pageOf = (key: Cell): Promise<Sized> => {
    const rows = onPages.get(key) ?? []
    const contents = {
      columns,
      rows,
      hasMore: (groups.get(key)?.length ?? 0) > rows.length,
      hasEarlier: earlier.has(key),
      hasLater: later.has(key),
      totalCount: totals.get(key) ?? 0,
      recordsOf: (selection: Selection) => lists.get(selection)?.get(key) ?? emptyList(),
    }
    return makePage(read, contents, making)
  }
  // No text of Postgres holds a NUL, so that page is empty, and serves each key that no statement has named.
  const other = read.scope.by ? '\0' : null
  for (const key of new Set([...groups.keys(), ...totals.keys(), ...earlier, ...later, other])) {
    pages.set(key, await pageOf(key))
    if (isDue()) await pause()
  }
  return (key) => lookUp(pages, key) ?? (pages.get(other) as Sized)
}

export async function assemble(step: Step, found: Found, making: Making): Promise<PartOf> {
  const { read, below, compare } = step
  if (read.kind === 'connection') return assemblePages(step, read, found, making)
  const rows = found.get(step) ?? []
  if (read.kind === 'aggregate') {
    const figures = figuresOf(read, rows.length, making)
    const byKey = new Map(await mapPaced(rows, (row) => [row[read.measures.length] ?? null, figures(row)] as const))
    return (key) => lookUp(byKey, key) as Sized
  }
  if (!below) {
    const counts = countsOf(rows)
    return (key) => ({ value: lookUp(counts, key) ?? 0, rows: 0, bytes: 0 })
  }
  making.budget.fetched(rows.length, 0)
  const lists = await listsOf(below.layout.parts[0] as Part, below, rows, found, making)
  if (compare) for (const { value } of lists.values()) sortIfNeeded(value, compare)
  const none = emptyList()
  if (read.kind === 'list') return (key) => lookUp(lists, key) ?? none
  return (key) => {
    const { value, rows, bytes } = lookUp(lists, key) ?? none
    return { value: value[0] ?? null, rows, bytes }
  }
}

/** A root field's statements, or undefined where they cannot go in one round trip. */
export async function planAhead(session: Session, read: Read): Promise<Step | undefined> {
  const catalog = await session.catalog()
  const { budget, connection } = session
  const planning = { catalog, access: accessOf(session), limits: budget.limits, hasSnapshot: connection.hasSnapshot }
  return planStep(planning, read, 0)
}

/** Answers root fields in one round trip. `last` says that the transaction may end with it. */
export async function readAhead(
  session: Session,
  roots: readonly Step[],
  making: Making,
  last: boolean,
): Promise<Sized[]> {
  const steps: Step[] = []
  for (const root of roots) steps.push(root, ...(root.below?.steps ?? []))
  const queries = steps.map(({ query }) => query)
  const results = (await session.runAll(queries, last)) as unknown as Row[][]
  const answers: Sized[] = []
  let next = 0
  for (const root of roots) {
    const found: Found = new Map([root, ...(root.below?.steps ?? [])].map((step) => [step, results[next++] ?? []]))
    answers.push((await assemble(root, found, making))(null))
  }
  // The driver's closures for a batch are born in the old generation, and would keep its rows until a full collection.
  for (const rows of results) rows.length = 0
  return answers
}
