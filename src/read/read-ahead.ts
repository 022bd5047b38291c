import type { Budget } from '../db/budget.ts'
import type { Catalog } from '../db/catalog.ts'
import type { Rows, Session } from '../db/session.ts'
import { type Query, Statement } from '../db/statement.ts'
import type { Limits } from '../model/limits.ts'
import type { Column, Text } from '../model/model.ts'
import { type CountRead, type ListRead, neededColumns, type Selection, type Sized } from './read-plan.ts'
import { type Flaws, Records } from './records.ts'
import { countSql, type KeyTable, selectSql, type TextRow } from './select.ts'

// For a small query, the trips to Postgres cost more than its statements. Here they all go in one trip: each leaves the
// keys of its rows in a setting of the transaction, where the statements for its relations find them.

/** The rows of all the statements arrive before any is counted against the limits. */
const MAX_STATEMENTS = 8

/** Keys of these types read back from an array as they went in. */
const KEY_TYPES = new Set(['int2', 'int4', 'int8', 'uuid', 'text', '"varchar"'])

interface Step {
  readonly read: ListRead | CountRead
  readonly query: Query
  readonly below: Below
}

/** What follows from a selection alone, and so is the same for each request that has it. */
interface Below {
  readonly columns: readonly Column[]
  /** For each relation: the place of its key among `columns`, and its step. */
  readonly nested: readonly { readonly position: number; readonly step: Step }[]
  /** All the steps under it, each before those that need it. */
  readonly steps: readonly Step[]
  /** Makes a statement leave its keys behind. */
  readonly leaveKeys: (text: string) => string
}

const NOTHING: Below = { columns: [], nested: [], steps: [], leaveKeys: (text) => text }

const planned = new WeakMap<Selection, { catalog: Catalog; depth: number; below: Below | undefined }>()

function stepOf(
  catalog: Catalog,
  limits: Limits,
  read: ListRead | CountRead,
  depth: number,
  keys?: KeyTable,
): Step | undefined {
  const statement = new Statement(catalog)
  if (read.kind === 'count')
    return { read, query: statement.query(countSql(statement, read.scope, keys)), below: NOTHING }
  let known = planned.get(read.selection)
  if (known?.catalog !== catalog || known.depth !== depth) {
    known = { catalog, depth, below: planBelow(catalog, limits, read.selection, depth) }
    planned.set(read.selection, known)
  }
  const { below } = known
  if (!below) return undefined
  const text = selectSql(statement, read.scope, { ...read, columns: below.columns }, limits, keys)
  return { read, query: statement.query(below.leaveKeys(text)), below }
}

/** Undefined where something in the selection has to wait for its parents' rows. */
function planBelow(catalog: Catalog, limits: Limits, selection: Selection, depth: number): Below | undefined {
  const columns = neededColumns([selection])
  // Steps run depth first, so no other at this depth comes between a statement and those that need its keys.
  const setting = (position: number): string => `'cascadeql.keys${depth}_${position}'`
  const nested: Below['nested'][number][] = []
  for (const { relation, read } of selection.reads) {
    const [column, second] = relation.sourceColumns
    const type = column && catalog.column(selection.table, column).type
    if (!column || second || !KEY_TYPES.has(type ?? '') || read.kind === 'connection') return undefined
    const position = columns.indexOf(column)
    // As a subquery, so that the plan that Postgres keeps does not depend on how many keys the first request had.
    const from = `unnest((select nullif(current_setting(${setting(position)}, true), '')::${type}[])) "#k"("#")`
    const step = stepOf(catalog, limits, read, depth + 1, { key: () => '"#k"."#"', from, tag: '"#k"."#"' })
    if (!step) return undefined
    nested.push({ position, step })
  }
  const steps = nested.flatMap(({ step }) => [step, ...step.below.steps])
  if (steps.length >= MAX_STATEMENTS) return undefined
  const stores = [...new Set(nested.map(({ position }) => position))].map(
    (position) =>
      `set_config(${setting(position)}, coalesce(array_agg(distinct c${position})::text, ''), true) is not null`,
  )
  const start = `with "#r"(${columns.map((_, i) => `c${i}`).join(', ')}) as materialized (`
  const end = `) select * from "#r" where (select ${stores.join(' and ')} from "#r")`
  return { columns, nested, steps, leaveKeys: (text) => (nested.length > 0 ? start + text + end : text) }
}

function groupsOf(rows: readonly TextRow[], tag: number): Map<Text, readonly TextRow[]> {
  const groups = new Map<Text, TextRow[]>()
  let last: Text | undefined
  let group: TextRow[] | undefined
  for (let i = 0; i < rows.length; i++) {
    const row = rows[i] as TextRow
    // The children of one parent are often neighbours.
    if (row[tag] !== last) {
      last = row[tag] as Text
      group = groups.get(last)
    }
    if (group) group.push(row)
    else {
      group = [row]
      groups.set(last as Text, group)
    }
  }
  return groups
}

/** Returns the way to each key's part of the answer. Parents that share a key share that part. */
function assemble(
  step: Step,
  results: Map<Step, Rows>,
  budget: Budget,
  flaws: Flaws,
  isRoot: boolean,
): (key: Text) => Sized {
  const { read, below } = step
  const rows = results.get(step) as Rows
  if (read.kind === 'count') {
    const counts = new Map(rows.map(([count, key]) => [key, Number(count)]))
    return (key) => ({ value: counts.get(key) ?? 0, rows: 0, bytes: 0 })
  }
  const groups = isRoot ? new Map([[null, rows]]) : groupsOf(rows, below.columns.length)
  const records = new Records(read.selection, below.columns, budget, flaws)
  const nested = below.nested.map(({ position, step: inner }) => ({
    position,
    partOf: assemble(inner, results, budget, flaws, false),
  }))
  const parts = new Map<Text, Sized>()
  groups.forEach((group, key) => {
    const list = records.of(group)
    nested.forEach(({ position, partOf }, index) => {
      records.nest(list, index, (i) => partOf(group[i]?.[position] as Text))
    })
    parts.set(key, read.kind === 'one' ? { ...list, value: list.value[0] ?? null } : list)
  })
  const none = { value: read.kind === 'one' ? null : [], rows: 0, bytes: 0 }
  return (key) => parts.get(key) ?? none
}

/** Answers a root field in one round trip, or returns undefined where that cannot be done. */
export async function readAhead(
  session: Session,
  read: ListRead,
  flaws: Flaws,
  last: boolean,
): Promise<Sized | undefined> {
  const { budget } = session
  const root = stepOf(await session.catalog(), budget.limits, read, 0)
  if (!root) return undefined
  const steps = [root, ...root.below.steps]
  const found = await session.runAll(
    steps.map(({ query }) => query),
    last,
  )
  const results = new Map(steps.map((step, i) => [step, found[i] as Rows]))
  for (const [step, rows] of results) if (step.read.kind !== 'count') budget.fetched(rows.length, 0)
  const answer = assemble(root, results, budget, flaws, true)(null)
  // The driver's closures for a batch are born in the old generation, and would keep its rows until a full collection.
  for (const rows of found) (rows as unknown as TextRow[]).length = 0
  return answer
}
