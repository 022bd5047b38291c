import { at, type Path } from '../../base/errors.ts'
import { HOOK_NAMES } from '../../config/hooks.ts'
import type { Column, ForeignKey, Table } from '../../model/model.ts'
import { type Key, rowKey } from '../../read/row-keys.ts'
import type { Text, Value } from '../../values/value.ts'
import type { RowInput } from '../input/row-input.ts'

/** A child's key is to be taken from this parent, once the parent has one. */
export interface Assignment {
  readonly parent: Row
  readonly path: Path
  /** Whether the input names the parent, as opposed to nesting one row in the other. Only names can form a cycle. */
  readonly named: boolean
}

/** A row that a mutation writes or refers to. The rows and their assignments are the plan. */
export class Row {
  readonly table: Table
  /** Where the input describes it. */
  path: Path
  state: 'new' | 'stored' | 'gone'
  /** Whether its insert must return the tracked columns. */
  needed: boolean
  /** Where the input gives a column its value, if not in the element at `path`. */
  sources?: Map<Column, Path>
  /** For a row made because a look-up missed: the key that was looked for. */
  sought?: string
  /** For a junction row, which the input asks for without describing it. */
  implied?: boolean
  /** Whether its insert gives way to a duplicate. */
  skippable?: boolean
  // Made on first use, since maps are most of the memory of a large mutation.
  #known: Map<Column, Text> | undefined
  #values: Map<Column, Value> | undefined
  #parents: Map<ForeignKey, Assignment> | undefined

  constructor(table: Table, path: Path, state: Row['state']) {
    this.table = table
    this.path = path
    this.state = state
    this.needed = hasHooks(table)
  }

  /** What Postgres holds in the tracked columns. */
  get known(): Map<Column, Text> {
    this.#known ??= new Map()
    return this.#known
  }

  /** What is still to be written. */
  get values(): Map<Column, Value> {
    this.#values ??= new Map()
    return this.#values
  }

  get parents(): Map<ForeignKey, Assignment> {
    this.#parents ??= new Map()
    return this.#parents
  }

  get unwritten(): boolean {
    return this.state === 'new' || (this.state === 'stored' && Boolean(this.#values?.size || this.#parents?.size))
  }

  markWritten(): void {
    if (this.state === 'new') this.state = 'stored'
    this.#values = undefined
    this.#parents = undefined
  }
}

export function hasHooks({ hooks }: Table): boolean {
  for (const name of HOOK_NAMES) if (hooks[name]) return true
  return false
}

export function knownKey(row: Row, columns: readonly Column[] = rowKey(row.table)): Key {
  return columns.map((column) => row.known.get(column) ?? null)
}

export function isAssigned(row: Row, column: Column): boolean {
  for (const foreignKey of row.parents.keys()) if (foreignKey.columns.includes(column)) return true
  return false
}

/** The place in the input that gave a column its value. */
export function pathOf(row: Row, column: Column): Path {
  for (const [foreignKey, { path }] of row.parents) if (foreignKey.columns.includes(column)) return path
  if (row.implied) return row.path
  return row.sources?.get(column) ?? at(row.path, column.name)
}

/** The element of the input that gave these columns their values. Several may write to one row. */
export function elementOf(row: Row, columns: readonly Column[]): Path {
  const elsewhere = columns.map((column) => row.sources?.get(column)).find(Boolean)
  return elsewhere ? elsewhere.up : row.path
}

export function takeValues(row: Row, { values, path, sources }: RowInput): void {
  for (const [column, value] of values) {
    row.values.set(column, value)
    const source = sources?.get(column) ?? (path === row.path ? undefined : at(path, column.name))
    if (source) row.sources = (row.sources ?? new Map<Column, Path>()).set(column, source)
    else row.sources?.delete(column)
  }
}

const tracked = new WeakMap<Table, readonly Column[]>()

/** What the planner must know of a stored row: its keys, and all of it for hooks or where it has no key to be read by. */
export function trackedColumns(table: Table): readonly Column[] {
  let columns = tracked.get(table)
  if (!columns) {
    const keyColumns = table.foreignKeys.flatMap((foreignKey) => [
      ...(foreignKey.child === table ? [...foreignKey.columns, ...(foreignKey.match?.keys() ?? [])] : []),
      ...(foreignKey.parent === table ? foreignKey.references : []),
    ])
    const whole = hasHooks(table) || table.identity.length === 0
    columns = [...new Set([...rowKey(table), ...(whole ? table.columns : [...keyColumns, ...table.uniqueKeys.flat()])])]
    tracked.set(table, columns)
  }
  return columns
}

export interface RowWork {
  readonly row: Row
  readonly input: RowInput
}
