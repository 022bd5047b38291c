import { groupBy } from '../../base/group-by.ts'
import { filterPaced } from '../../base/paced.ts'
import { isDue, pause } from '../../base/pause.ts'
import type { Session } from '../../db/session.ts'
import type { Column, Table } from '../../model/model.ts'
import { EVERY_ROW, type Filter, unruled } from '../../read/filter.ts'
import { keyFilter, keyText, rowKey } from '../../read/row-keys.ts'
import { selectRows, type TextRow } from '../../read/select.ts'
import type { Text } from '../../values/value.ts'
import type { Equality } from './equality.ts'
import { locate, type Probe } from './locate.ts'
import { keyColumnsOf, knownKey, Row } from './row.ts'
import { Known, type Tracking, trackingOf } from './tracking.ts'

/** The memory of a look-up while it runs, and of a row that it finds, less its values. */
const [PROBE_BYTES, ROW_BYTES] = [600, 250]

/** The stored rows that a mutation field has met. One row in the database is one Row, however it was reached. */
export class StoredRows {
  readonly #session: Session
  readonly #tables = new Map<Table, Map<string, Row>>()

  constructor(session: Session) {
    this.#session = session
  }

  /** The rows of each probe. */
  async locate(probes: readonly Probe[]): Promise<Row[][]> {
    if (probes.length === 0) return []
    const catalog = await this.#session.catalog()
    const { budget } = this.#session
    budget.hold(PROBE_BYTES * probes.length)
    const found = await locate(this.#session, catalog, probes)
    budget.letGo(PROBE_BYTES * probes.length)
    const rows = probes.map((): Row[] => [])
    for (const [i, { table }] of probes.entries()) {
      const tracking = trackingOf(catalog, table)
      for (const texts of found[i] ?? []) {
        const row = this.found(table, tracking, texts)
        if (texts.length > tracking.columns.length + 1)
          row.allows ??= texts.slice(tracking.columns.length + 1) as string[]
        rows[i]?.push(row)
        if (isDue()) await pause()
      }
    }
    return rows
  }

  /** `texts` starts with the tracked columns. */
  found(table: Table, tracking: Tracking, texts: TextRow): Row {
    const known = new Known(tracking, texts)
    const met = this.#of(table).get(known.id)
    if (!met) this.#session.budget.hold(ROW_BYTES)
    const row = met ?? new Row(table, null, 'stored')
    this.#change(row, known)
    return row
  }

  learn(row: Row, tracking: Tracking, texts: TextRow): void {
    this.#change(row, new Known(tracking, texts))
  }

  /** Follows ON UPDATE CASCADE: `before` holds what was known of each row until it was updated. */
  async followRenames(equality: Equality, table: Table, before: readonly [Row, Known][]): Promise<void> {
    for (const foreignKey of table.foreignKeys) {
      const { parent, references, child, columns, onDelete } = foreignKey
      if (parent !== table || !onDelete || this.#of(child).size === 0) continue
      const renames = before.flatMap(([row, known]) => {
        const [from, to] = [references.map((column) => known.get(column) ?? null), knownKey(row, references)]
        return keyText(from) === keyText(to) ? [] : [{ from, to }]
      })
      if (renames.length === 0) continue
      const moves = await equality.settled(() => {
        const renamed = new Map(renames.map(({ from, to }) => [equality.referenceId(foreignKey, from), to]))
        renamed.delete(undefined)
        return [...this.#of(child).values()].flatMap((row) => {
          const key = renamed.get(equality.referenceId(foreignKey, knownKey(row, columns)))
          return key ? [{ row, key }] : []
        })
      })
      const followers = moves.map(({ row }): [Row, Known] => [row, row.known])
      for (const { row, key } of moves) {
        const cascaded = columns.map((column, i): [Column, Text] => [
          column,
          equality.cascaded(foreignKey, i, key[i] ?? null),
        ])
        this.#change(row, row.known.with(new Map(cascaded)))
      }
      await this.followRenames(equality, child, followers)
    }
  }

  rowsOf(isWanted: (table: Table) => boolean = () => true): Row[] {
    return [...this.#tables].flatMap(([table, byKey]) => (isWanted(table) ? [...byKey.values()] : []))
  }

  /** Reads rows again, as after a delete, whose cascade may have taken or changed them. Returns those that are gone. */
  async refresh(rows: readonly Row[]): Promise<Row[]> {
    const tables = [...groupBy(rows, ({ table }) => table).values()].map(async (group) => {
      const found = await readAgain(this.#session, group)
      return filterPaced(group, (row, i) => {
        const texts = found[i]
        if (texts) this.learn(row, row.tracking as Tracking, texts)
        else this.forget(row)
        return !texts
      })
    })
    return (await Promise.all(tables)).flat()
  }

  forget(row: Row): void {
    this.#remove(row)
    row.state = 'gone'
  }

  /** Call it before a statement that finds rows by their tracked key. See `Tracking.sharesIdentity`. */
  async updateAddresses(rows: readonly Row[]): Promise<void> {
    const movable = rows.filter(({ state, tracking }) => state === 'stored' && tracking?.sharesIdentity)
    if (movable.length > 0) await this.refresh(movable)
  }

  #of(table: Table): Map<string, Row> {
    if (!this.#tables.has(table)) this.#tables.set(table, new Map())
    return this.#tables.get(table) as Map<string, Row>
  }

  #remove(row: Row): void {
    const rows = this.#of(row.table)
    if (row.tracking && rows.get(row.known.id) === row) rows.delete(row.known.id)
  }

  #change(row: Row, known: Known): void {
    const { id } = known
    if (row.tracking && row.known.id !== id) this.#remove(row)
    row.known = known
    this.#of(row.table).set(id, row)
  }
}

/** Some stored rows of one table, as a filter. */
export function rowsFilter(table: Table, rows: readonly Row[]): Filter {
  return keyFilter(
    table,
    rows[0] ? keyColumnsOf(rows[0]) : rowKey(table),
    rows.map((row) => knownKey(row)),
  )
}

/** For stored rows of one table: the tracked columns of each as they are now, or undefined for one that is gone. */
export async function readAgain(session: Session, rows: readonly Row[]): Promise<(TextRow | undefined)[]> {
  const { table, tracking } = rows[0] ?? {}
  if (!table || !tracking) return []
  const by = rowKey(table)
  const keys = rows.map((row) => knownKey(row, by))
  const found = await selectRows(
    session,
    { table, filter: unruled(EVERY_ROW), by },
    { columns: tracking.columns, order: [] },
    keys,
  )
  if (!tracking.sharesIdentity) return found.map(([texts]) => texts)
  return rows.map((row, i) => {
    const namesakes = found[i] ?? []
    const unmoved = namesakes.find((texts) => keyText(texts.slice(0, tracking.key.length)) === keyText(knownKey(row)))
    // The one row with its identity is the same row at a new address, unless it is the twin that it had.
    const moved = namesakes.length === 1 && !row.hasTwin ? namesakes[0] : undefined
    row.hasTwin = namesakes.length > 1
    return unmoved ?? moved
  })
}
