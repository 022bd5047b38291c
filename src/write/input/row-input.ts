import type { Path } from '../../base/errors.ts'
import type { Column, Relation, Table } from '../../model/model.ts'
import type { Filter } from '../../read/filter.ts'
import type { Input } from '../../read/input.ts'
import type { Unique } from '../../read/unique.ts'
import type { Value } from '../../values/value.ts'

/** The `data` of one row, checked and encoded. */
export interface RowInput {
  readonly table: Table
  readonly path: Path
  readonly ref: string | undefined
  readonly values: ReadonlyMap<Column, Value>
  /** Where a value comes from, if not from this input: an `increment`, or the `where` beside it. */
  readonly sources?: ReadonlyMap<Column, Path>
  /** The amounts behind those of the values that add to the stored one. */
  readonly increments?: ReadonlyMap<Column, string>
  readonly relations: readonly RelationInput[]
  /** What it was parsed from, and how: a hook's changes to it are parsed in the same way. */
  readonly source: Input
  readonly place: Place
}

export interface Place {
  readonly creating: boolean
  /** The relation under which a new row is nested. */
  readonly under?: Relation
  /** A hook may give the values that Drizzle takes, such as a Date, as well as those that GraphQL takes. */
  readonly fromHook?: boolean
}

/** Some of a parent's related rows. */
export interface Match {
  readonly filter: Filter
  readonly path: Path
  /** Whether finding none is an error. */
  readonly required: boolean
  readonly where?: Unique
}

export interface UpsertInput {
  readonly match: Match
  readonly create: RowInput
  readonly update: RowInput
}

/** A to-one relation's operations are lists of one here, so that the planner has one form to handle. */
export interface RelationInput {
  readonly relation: Relation
  readonly path: Path
  create: readonly RowInput[]
  connect: readonly { readonly where: Unique; readonly create?: RowInput }[]
  connectRef: readonly { readonly name: string; readonly path: Path }[]
  update: readonly { readonly match: Match; readonly data: RowInput }[]
  upsert: readonly UpsertInput[]
  disconnect: readonly Match[]
  delete: readonly Match[]
  set: readonly Match[] | undefined
}

/** For a row that the input asks for without describing it. */
export function emptyInput(table: Table, path: Path, creating: boolean): RowInput {
  return { table, path, ref: undefined, values: NO_VALUES, relations: NONE, source: {}, place: { creating } }
}

// Empty lists and maps would be most of the memory of a large input, so all share these.
export const NONE: readonly never[] = []
export const NO_VALUES: RowInput['values'] = new Map()

export const attaches = (input: RelationInput): boolean =>
  input.create.length + input.connect.length + input.connectRef.length > 0
