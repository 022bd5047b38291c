import type { Catalog } from '../db/catalog.ts'
import type { Column, Relation } from '../model/model.ts'
import { neededColumns, type Read, type Selection, shownPlaces } from './read-plan.ts'
import { Records } from './records.ts'
import type { KeyTable } from './select.ts'

/** Keys of these types read back from an array as they went in. */
const KEY_TYPES = new Set(['int2', 'int4', 'int8', 'uuid', 'text', '"varchar"'])

/** A relation in a selection, with the place of its key in a row, and the way in which its statement finds those keys. */
export interface Branch {
  readonly relation: Relation
  readonly read: Read
  readonly position: number
  readonly keys: KeyTable
}

/** The records that one selection makes of a statement's rows. */
export interface Part {
  readonly selection: Selection
  readonly records: Records
  readonly branches: readonly Branch[]
}

/** What becomes of a statement's rows. Neither its arguments nor the caller have a say in that. */
export interface Layout {
  readonly columns: readonly Column[]
  readonly shown: readonly number[]
  readonly parts: readonly Part[]
  /** The places of the columns that are keys, and the condition that stores those of the rows `c0, c1, ...`. */
  readonly positions: readonly number[]
  readonly store: string
}

/** Undefined where a relation's keys cannot be passed inside Postgres. */
export function layoutOf(
  catalog: Catalog,
  selections: readonly Selection[],
  columns: readonly Column[],
  depth: number,
): Layout | undefined {
  const stores = new Map<number, string>()
  const parts: Part[] = []
  for (const selection of selections) {
    const branches: Branch[] = []
    for (const { relation, read } of selection.reads) {
      const [column, second] = relation.sourceColumns
      if (!column || second) return undefined
      const { type, looseCollation } = catalog.column(selection.table, column)
      if (!KEY_TYPES.has(type)) return undefined
      const position = columns.indexOf(column)
      // Steps run depth first, so no other at this depth comes between a statement and those that need its keys.
      const setting = `'cascadeql.keys${depth}_${position}'`
      // Rows find their part of the answer by the text of their key, so "Go" and "go" must both be kept.
      const all = `array_agg(distinct c${position}${looseCollation ? ' collate "C"' : ''})`
      stores.set(position, `set_config(${setting}, coalesce(${all}::text, ''), true) is not null`)
      // As a subquery, so that the plan that Postgres keeps does not depend on how many keys the first request had.
      const from = `unnest((select nullif(current_setting(${setting}, true), '')::${type}[])) "#k"("#")`
      branches.push({ relation, read, position, keys: { key: () => '"#k"."#"', from, tag: '"#k"."#"' } })
    }
    parts.push({ selection, records: new Records(selection, columns), branches })
  }
  const shown = selections.flatMap((selection) => shownPlaces(selection, columns))
  return { columns, shown, parts, positions: [...stores.keys()], store: [...stores.values()].join(' and ') }
}

const kept = new WeakMap<Selection, { catalog: Catalog; depth: number; layout: Layout | undefined }>()

/** The layout of a list, which lasts as long as its selection. */
export function listLayout(catalog: Catalog, selection: Selection, depth: number): Layout | undefined {
  const known = kept.get(selection)
  if (known?.catalog === catalog.shared && known.depth === depth) return known.layout
  const layout = layoutOf(catalog, [selection], neededColumns([selection]), depth)
  kept.set(selection, { catalog: catalog.shared, depth, layout })
  return layout
}

/** Makes a statement leave behind the keys of its rows, or of those that `source` picks from `"#r"`. */
export function leavingKeys({ columns, store }: Layout, text: string, source = '"#r"'): string {
  if (!store) return text
  const names = columns.map((_, i) => `c${i}`).join(', ')
  return `with "#r"(${names}) as materialized (${text}) select * from "#r" where (select ${store} from ${source})`
}

/** The first `size` rows of `"#r"`, or as many for each key. What is related to the row beyond a page is not read. */
export function firstRowsSql({ positions }: Layout, size: string, isByKey: boolean): string {
  const keys = positions.map((position) => `c${position}`).join(', ')
  if (!isByKey) return `(select ${keys} from "#r" limit ${size}) "#r"`
  const numbered = `select ${keys}, "#", row_number() over () as n from "#r"`
  const placed = `select ${keys}, row_number() over (partition by "#" order by n) as place from (${numbered}) "#r"`
  return `(${placed}) "#r" where place <= ${size}`
}
