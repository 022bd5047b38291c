import type { Limits } from '../base/limits.ts'
import type { Catalog } from '../db/catalog.ts'
import type { Query } from '../db/statement.ts'
import type { Column } from '../model/model.ts'
import type { Access } from './access.ts'
import { aggregateSql } from './aggregates/aggregate-sql.ts'
import { RuledStatement } from './filter-sql.ts'
import {
  type AggregateRead,
  type Answer,
  type CountRead,
  type ListRead,
  neededColumns,
  type Selection,
  shownPlaces,
} from './read-plan.ts'
import { Records, readyType } from './records.ts'
import { countSql, type KeyTable, selectSql } from './select.ts'

// For a small query, the trips to Postgres cost more than its statements. Here they all go in one trip: each leaves the
// keys of its rows in a setting of the transaction, where the statements for its relations find them.

/** All the statements run before their rows are counted against `rowsRead`. */
const MAX_STATEMENTS = 8

/** Keys of these types read back from an array as they went in. */
const KEY_TYPES = new Set(['int2', 'int4', 'int8', 'uuid', 'text', '"varchar"'])

export type Compare = (a: Answer, b: Answer) => number

export interface Step {
  readonly read: ListRead | CountRead | AggregateRead
  readonly query: Query
  /** The order, where that is left to be done here. */
  readonly compare?: Compare
  readonly below?: Below
}

/** What follows from a selection and the access rules, and so is the same for each request that has none. */
interface Below {
  readonly columns: readonly Column[]
  readonly records: Records
  readonly shown: readonly number[]
  /** For each relation: the place of its key among `columns`, and its step. */
  readonly nested: readonly { readonly position: number; readonly step: Step }[]
  /** All the steps under it, each before those that need it. */
  readonly steps: readonly Step[]
  /** Makes a statement leave its keys behind. */
  readonly leaveKeys: (text: string) => string
}

const planned = new WeakMap<Selection, { catalog: Catalog; access: Access; depth: number; below: Below | undefined }>()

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

/** A read's statement, and those below it. Undefined where they cannot all go in one trip. */
export function stepOf(
  catalog: Catalog,
  access: Access,
  limits: Limits,
  read: Step['read'],
  depth: number,
  keysIn?: (statement: RuledStatement) => KeyTable,
): Step | undefined {
  const statement = new RuledStatement(catalog, access)
  const keys = keysIn?.(statement)
  const queryOf = (text: string): Query => ({ text, params: statement.params, simpleValues: true })
  if (read.kind === 'count') return { read, query: queryOf(countSql(statement, read.scope, keys)) }
  if (read.kind === 'aggregate')
    return { read, query: queryOf(aggregateSql(statement, read.scope, read.measures, keys)) }
  let known = planned.get(read.selection)
  if (known?.catalog.shared !== catalog.shared || known.access !== access || known.depth !== depth) {
    // A copy of its own notes the tables that the plan rests on, for each session that takes it over.
    const own = catalog.forSession()
    known = { catalog: own, access, depth, below: planBelow(own, access, limits, read.selection, depth) }
    planned.set(read.selection, known)
  }
  catalog.relyOn(known.catalog.used)
  const { below } = known
  if (!below) return undefined
  const { columns } = below
  const compare = keys && integerOrder(catalog, read)
  const { order, limit, offset } = read
  const text = selectSql(statement, read.scope, { columns, order: compare ? [] : order, limit, offset }, limits, keys)
  return { read, query: { ...queryOf(below.leaveKeys(text)), shown: below.shown }, compare, below }
}

/** Undefined where something in the selection has to wait for its parents' rows. */
function planBelow(
  catalog: Catalog,
  access: Access,
  limits: Limits,
  selection: Selection,
  depth: number,
): Below | undefined {
  const columns = neededColumns([selection])
  // Steps run depth first, so no other at this depth comes between a statement and those that need its keys.
  const setting = (position: number): string => `'cascadeql.keys${depth}_${position}'`
  const nested: Below['nested'][number][] = []
  for (const { relation, read } of selection.reads) {
    const [column, second] = relation.sourceColumns
    const type = column && catalog.column(selection.table, column).type
    if (!column || second || !KEY_TYPES.has(type ?? '')) return undefined
    if (read.kind === 'connection' || read.kind === 'groups') return undefined
    const position = columns.indexOf(column)
    // As a subquery, so that the plan that Postgres keeps does not depend on how many keys the first request had.
    const from = `unnest((select nullif(current_setting(${setting(position)}, true), '')::${type}[])) "#k"("#")`
    const keys: KeyTable = { key: () => '"#k"."#"', from, tag: '"#k"."#"' }
    const step = stepOf(catalog, access, limits, read, depth + 1, () => keys)
    if (!step) return undefined
    nested.push({ position, step })
  }
  const steps = nested.flatMap(({ step }) => [step, ...(step.below?.steps ?? [])])
  if (steps.length >= MAX_STATEMENTS) return undefined
  const stores = [...new Set(nested.map(({ position }) => position))].map((position) => {
    // Rows find their part of the answer by the text of their key, so "Go" and "go" must both be kept.
    const exactly = catalog.column(selection.table, columns[position] as Column).looseCollation ? ' collate "C"' : ''
    return `set_config(${setting(position)}, coalesce(array_agg(distinct c${position}${exactly})::text, ''), true) is not null`
  })
  const start = `with "#r"(${columns.map((_, i) => `c${i}`).join(', ')}) as materialized (`
  const end = `) select * from "#r" where (select ${stores.join(' and ')} from "#r")`
  const leaveKeys = (text: string): string => (nested.length > 0 ? start + text + end : text)
  return {
    columns,
    records: new Records(selection, columns),
    shown: shownPlaces(selection, columns),
    nested,
    steps,
    leaveKeys,
  }
}
