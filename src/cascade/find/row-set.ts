import { quote } from '../../base/sql-names.ts'
import type { Session } from '../../db/session.ts'
import type { Filter } from '../../read/filter.ts'

/** The type of each column, by its name. */
export type RowSetColumns = Readonly<Record<string, string>>

export const ADDRESS_COLUMNS: RowSetColumns = { rel: 'oid', tid: 'tid' }

/** Types whose arrays can be named by adding `[]`. Others are kept as text. */
const KEPT_AS_IS = new Set(['oid', 'tid', 'int4', 'int8', 'uuid'])

/** For each session, the names of the sets that it is done with. */
const released = new WeakMap<Session, string[]>()

interface KeptColumn {
  readonly name: string
  readonly type: string
  readonly kept: string
  readonly setting: string
}

/**
 * A set of rows, kept in settings of the transaction, one for each column. However large, it never enters Node, and
 * unlike a temporary table it needs no privilege and works in a read-only transaction and behind a pooler.
 */
export class RowSet {
  readonly #columns: KeptColumn[]
  readonly #free: string[]
  #prefix: string | undefined

  constructor(session: Session, columns: RowSetColumns = ADDRESS_COLUMNS) {
    this.#free = released.get(session) ?? []
    released.set(session, this.#free)
    const prefix = this.#free.pop() ?? session.newSetting()
    this.#prefix = prefix
    this.#columns = Object.entries(columns).map(([name, type]) => ({
      name,
      type,
      kept: KEPT_AS_IS.has(type) ? type : 'text',
      setting: `'${prefix}_${name}'`,
    }))
  }

  /** A scalar subquery that stores the rows of `source`, which has the set's columns, and counts them. */
  fill(source: string): string {
    const stores = this.#columns.map(
      ({ name, kept, setting }) =>
        `set_config(${setting}, coalesce(array_agg(${name}::${kept})::text, '{}'), true) is not null`,
    )
    return `(select case when ${stores.join(' and ')} then count(*) end from (${source}) s)`
  }

  /** As `fill`, for a set that has been filled: adds to its rows without reading them. No column may be kept as text. */
  append(source: string): string {
    const stores = this.#columns.map(
      ({ name, kept, setting }) =>
        `set_config(${setting}, concat(nullif(current_setting(${setting}), '{}'), array_agg(${name}::${kept})), true) is not null`,
    )
    return `(select case when count(*) = 0 then 0 when ${stores.join(' and ')} then count(*) end from (${source}) s)`
  }

  /** Lets another set have its settings. A connection never forgets a setting's name, so few must be made. */
  release(): void {
    if (this.#prefix) this.#free.push(this.#prefix)
    this.#prefix = undefined
  }

  /** A query for its rows. */
  get rows(): string {
    const list = (item: (column: KeptColumn) => string): string => this.#columns.map(item).join(', ')
    // After an append the setting is {1,2}{3}.
    const arrays = list(({ kept, setting }) =>
      kept === 'text'
        ? `current_setting(${setting})::text[]`
        : `replace(current_setting(${setting}), '}{', ',')::${kept}[]`,
    )
    return `select ${list(({ name, type }) => `${name}::${type}`)} from unnest(${arrays}) stored(${list(({ name }) => name)})`
  }

  /** For a set with addresses: whether it has the row at `alias`, among those that pass `condition`. */
  holds(alias: string, condition = 'true'): string {
    return `(${alias}.tableoid, ${alias}.ctid) in (select rel, tid from (${this.rows}) held where ${condition})`
  }

  get filter(): Filter {
    return this.filterOn(['tableoid', 'ctid'])
  }

  /** The rows whose `columns` hold the values of one of the set's. */
  filterOn(columns: readonly string[]): Filter {
    const render = (_: unknown, alias: string): string =>
      `(${columns.map((name) => `${alias}.${quote(name)}`).join(', ')}) in (${this.rows})`
    return { kind: 'sql', render }
  }
}

/** A row by the hash of its key, and the rank of what became of it. */
export const COUNTED_COLUMNS: RowSetColumns = { hash: 'int8', fate: 'int4' }
