import type { Column, Relation, Table } from '../model/model.ts'
import type { Page } from './page.ts'
import type { Scope, Slice } from './select.ts'

/** What a client asks of each record. Reads are listed by their alias, so two aliases never share arguments. */
export interface Selection {
  readonly table: Table
  readonly columns: readonly Column[]
  readonly reads: readonly { readonly alias: string; readonly relation: Relation; readonly read: Read }[]
  /** For the size of the answer: the bytes of the field names, and how often aliases can repeat a column. */
  readonly size?: { readonly names: number; readonly repeats: number }
}

export type Selections = ReadonlyMap<string, Selection>

export interface ListRead extends Omit<Slice, 'columns' | 'bounds'> {
  readonly kind: 'list' | 'one'
  readonly scope: Scope
  readonly selection: Selection
}

export interface CountRead {
  readonly kind: 'count'
  readonly scope: Scope
}

export interface ConnectionRead {
  readonly kind: 'connection'
  readonly scope: Scope
  readonly page: Page
  readonly nodes: Selections
  /** For each alias of `edges`, the aliases of its `node`. */
  readonly edges: ReadonlyMap<string, Selections>
  /** Which of `totalCount` and the fields of `pageInfo` were asked for. */
  readonly extras: ReadonlySet<string>
  /** For the size of the answer: the fields that stand in it once, and once for each row. */
  readonly ownFields: readonly { readonly alias: string }[]
  readonly edgeFields: readonly { readonly alias: string }[]
}

/** One field of a query that leads to the database. */
export type Read = ListRead | CountRead | ConnectionRead

/** The columns to fetch: those shown, and those that lead to related rows. */
export function neededColumns(selections: Iterable<Selection>): Column[] {
  const needed = [...selections].flatMap(({ columns, reads }) => [
    ...columns,
    ...reads.flatMap(({ relation }) => relation.sourceColumns),
  ])
  return [...new Set(needed)]
}

/** A finished part of the answer. Columns go by their field names, and what depends on arguments by `slot(alias)`. */
export type Answer = Record<string, unknown>

/** A part of the answer, with the rows and the bytes that it stands for, all that is nested in it included. */
export interface Sized<T = unknown> {
  readonly value: T
  rows: number
  bytes: number
}

export const slot = (alias: string | number): string => `$${alias}`
