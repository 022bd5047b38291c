import type { Limits } from '../base/limits.ts'
import type { Catalog } from '../db/catalog.ts'
import type { Query } from '../db/statement.ts'
import { type Access, NO_RULES } from './access.ts'
import { aggregateSql } from './aggregates/aggregate-sql.ts'
import { type Branch, firstRowsSql, type Layout, layoutOf, leavingKeys, listLayout } from './ahead-layout.ts'
import { pageSlices } from './connection.ts'
import { RuledStatement } from './filter-sql.ts'
import type { Answer, ConnectionRead, ListRead, Read } from './read-plan.ts'
import { readyType } from './records.ts'
import { countSql, type KeyTable, type Scope, type Slice, selectSql } from './select.ts'

// For a small query, the trips to Postgres cost more than its statements. Here they all go in one trip: each leaves the
// keys of its rows in a setting of the transaction, where the statements for its relations find them.

/** The most reads in one tree, since all their statements run before their rows are counted against `rowsRead`. */
const MAX_READS = 8

export type Compare = (a: Answer, b: Answer) => number

/** One statement of a read. */
export interface Step {
  readonly read: Read
  readonly query: Query
  /** The order, where that is left to be done here. */
  readonly compare?: Compare
  /** Set where its rows become records. */
  readonly below?: Below
}

export interface Below {
  readonly layout: Layout
  /** The step of each of the layout's branches. */
  readonly nested: ReadonlyMap<Branch, Step>
  /** The other statements of a page. */
  readonly extras: { readonly total?: Step; readonly earlier?: Step; readonly later?: Step }
  /** All the steps that follow it, each before those that need it. */
  readonly steps: readonly Step[]
  /** How many reads the tree has, its own included. */
  readonly reads: number
}

export interface Planning {
  readonly catalog: Catalog
  readonly access: Access
  readonly limits: Limits
  /** Whether all statements see the same rows. */
  readonly hasSnapshot: boolean
}

type KeysIn = (statement: RuledStatement) => KeyTable

/** Postgres copies each row to sort it. A whole list by one integer that it shows is mostly in order already. */
function integerOrder(catalog: Catalog, { order, limit, offset, selection }: ListRead): Compare | undefined {
  const [sort, second] = order
  if (!sort || second || limit !== undefined || offset || readyType(sort.column) !== 'number') return undefined
  const alias = selection.columns.find(({ column }) => column === sort.column)?.alias
  const { type, notNull } = catalog.column(selection.table, sort.column)
  if (!alias || !notNull || (type !== 'int2' && type !== 'int4')) return undefined
  const sign = sort.descending ? -1 : 1
  return (a, b) => sign * ((a[alias] as number) - (b[alias] as number))
}

function queryOf(
  { catalog, access }: Planning,
  keysIn: KeysIn | undefined,
  write: (statement: RuledStatement, keys: KeyTable | undefined) => string,
  shown?: readonly number[],
): Query {
  const statement = new RuledStatement(catalog, access)
  return { text: write(statement, keysIn?.(statement)), params: statement.params, simpleValues: true, shown }
}

/** The statements of a relation that hold no caller's rule are the same for each request that has its selection. */
const kept = new WeakMap<Branch, { variant: string; catalog: Catalog; step: Step | undefined }>()

function branchStep(planning: Planning, parent: Scope, branch: Branch, depth: number): Step | undefined {
  const { catalog, access, limits, hasSnapshot } = planning
  const { relation, read, keys } = branch
  // The keys are then those of rows that have just passed their rule, so a child that has no other need not ask again.
  const trustsKeys = hasSnapshot && parent.filter.kind !== 'unruled'
  const variant = access === NO_RULES ? 'no rules' : trustsKeys ? 'trusted' : hasSnapshot ? 'unruled' : 'no snapshot'
  let known = kept.get(branch)
  if (known?.variant !== variant) {
    const isReadable = trustsKeys && access.followsParent(relation)
    const { table, filter, by } = read.scope
    const wanted = isReadable ? { ...read, scope: { table, filter, by, isReadable } } : read
    // A copy of its own notes the tables that the plan rests on, for each session that takes it over.
    const own = catalog.forSession()
    const { timesAsked } = access
    const step = planStep({ catalog: own, access, limits, hasSnapshot }, wanted, depth, () => keys)
    known = { variant, catalog: own, step }
    if (access.timesAsked === timesAsked) kept.set(branch, known)
  }
  catalog.relyOn(known.catalog.used)
  return known.step
}

/** Undefined where something in the layout has to wait for its parents' rows. */
function planBelow(
  planning: Planning,
  scope: Scope,
  layout: Layout,
  depth: number,
  extras: Below['extras'] = {},
): Below | undefined {
  const nested = new Map<Branch, Step>()
  const steps = Object.values(extras).filter(Boolean)
  let reads = 1
  for (const { branches } of layout.parts) {
    for (const branch of branches) {
      const step = branchStep(planning, scope, branch, depth + 1)
      reads += step?.below?.reads ?? 1
      if (!step || reads > MAX_READS) return undefined
      nested.set(branch, step)
      steps.push(step, ...(step.below?.steps ?? []))
    }
  }
  return { layout, nested, extras, steps, reads }
}

function listStep(planning: Planning, read: ListRead, depth: number, keysIn?: KeysIn): Step | undefined {
  const { catalog, limits } = planning
  const { scope, order, limit, offset } = read
  const layout = listLayout(catalog, read.selection, depth)
  const below = layout && planBelow(planning, scope, layout, depth)
  if (!below) return undefined
  const compare = keysIn && integerOrder(catalog, read)
  const slice = { columns: layout.columns, order: compare ? [] : order, limit, offset }
  const write = (statement: RuledStatement, keys?: KeyTable): string =>
    leavingKeys(layout, selectSql(statement, scope, slice, limits, keys))
  return { read, query: queryOf(planning, keysIn, write, layout.shown), compare, below }
}

function countStep(planning: Planning, read: Read, keysIn?: KeysIn): Step {
  return { read, query: queryOf(planning, keysIn, (statement, keys) => countSql(statement, read.scope, keys)) }
}

/** The step of a page that asks for nothing but `totalCount` is that count. */
function pageStep(planning: Planning, read: ConnectionRead, depth: number, keysIn?: KeysIn): Step | undefined {
  const { catalog, limits } = planning
  const { scope, page } = read
  const { selections, columns, rows, earlier, later } = pageSlices(read)
  const total = read.extras.has('totalCount') ? countStep(planning, read, keysIn) : undefined
  if (!rows) return total
  const probe = (slice: Slice | undefined): Step | undefined =>
    slice && {
      read,
      query: queryOf(planning, keysIn, (statement, keys) => selectSql(statement, scope, slice, limits, keys)),
    }
  const layout = layoutOf(catalog, selections, columns, depth)
  const extras = { total, earlier: probe(earlier), later: probe(later) }
  const below = layout && planBelow(planning, scope, layout, depth, extras)
  if (!below) return undefined
  const write = (statement: RuledStatement, keys?: KeyTable): string => {
    const text = selectSql(statement, scope, rows, limits, keys)
    if (!layout.store || page.size === undefined) return leavingKeys(layout, text)
    const size = statement.cast(String(page.size), 'int8')
    return leavingKeys(layout, text, firstRowsSql(layout, size, keys !== undefined))
  }
  return { read, query: queryOf(planning, keysIn, write), below }
}

/** A read's statement, and those below it. Undefined where they cannot all go in one trip. */
export function planStep(planning: Planning, read: Read, depth: number, keysIn?: KeysIn): Step | undefined {
  if (read.kind === 'groups' || depth >= MAX_READS) return undefined
  if (read.kind === 'count') return countStep(planning, read, keysIn)
  if (read.kind === 'connection') return pageStep(planning, read, depth, keysIn)
  if (read.kind !== 'aggregate') return listStep(planning, read, depth, keysIn)
  const write = (statement: RuledStatement, keys?: KeyTable): string =>
    aggregateSql(statement, read.scope, read.measures, keys)
  return { read, query: queryOf(planning, keysIn, write) }
}
