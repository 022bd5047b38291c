import type { Session } from '../../db/session.ts'
import type { Table } from '../../model/model.ts'
import { EVERY_ROW } from '../../read/filter.ts'
import { type Key, keyText, rowKey } from '../../read/row-keys.ts'
import { selectRows, type TextRow } from '../../read/select.ts'
import { knownKey, Row, trackedColumns } from './row.ts'

/** The stored rows that a mutation field has met. One row in the database is one Row, however it was reached. */
export class StoredRows {
  readonly #tables = new Map<Table, Map<string, Row>>()

  #of(table: Table): Map<string, Row> {
    const rows = this.#tables.get(table) ?? new Map<string, Row>()
    this.#tables.set(table, rows)
    return rows
  }

  /** `texts` starts with the tracked columns, which start with the row's key. */
  found(table: Table, texts: TextRow): Row {
    const row = this.#of(table).get(keyText(texts.slice(0, rowKey(table).length))) ?? new Row(table, null, 'stored')
    this.learn(row, texts)
    return row
  }

  learn(row: Row, texts: TextRow): void {
    this.#change(row, () => {
      for (const [i, column] of trackedColumns(row.table).entries()) row.known.set(column, texts[i] ?? null)
    })
  }

  #change(row: Row, change: () => void): void {
    const rows = this.#of(row.table)
    if (row.known.size > 0 && rows.get(keyText(knownKey(row))) === row) rows.delete(keyText(knownKey(row)))
    change()
    rows.set(keyText(knownKey(row)), row)
  }

  /** Follows ON UPDATE CASCADE: `before` holds what was known of each row until it was updated. */
  followRenames(table: Table, before: ReadonlyMap<Row, Row['known']>): void {
    for (const foreignKey of table.foreignKeys) {
      if (foreignKey.parent !== table || !foreignKey.onDelete) continue
      const renamed = new Map<string, Key>()
      for (const [row, known] of before) {
        const old = keyText(foreignKey.references.map((column) => known.get(column) ?? null))
        if (old !== keyText(knownKey(row, foreignKey.references)))
          renamed.set(old, knownKey(row, foreignKey.references))
      }
      if (renamed.size === 0) continue
      const followers = new Map<Row, Row['known']>()
      for (const child of [...this.#of(foreignKey.child).values()]) {
        const old = knownKey(child, foreignKey.columns)
        const key = old.includes(null) ? undefined : renamed.get(keyText(old))
        if (!key) continue
        followers.set(child, new Map(child.known))
        this.#change(child, () => {
          for (const [i, column] of foreignKey.columns.entries()) child.known.set(column, key[i] ?? null)
        })
      }
      this.followRenames(foreignKey.child, followers)
    }
  }

  /** Reads the rows again after a delete, whose cascade may have taken or changed any. Returns those that are gone. */
  async refresh(session: Session): Promise<Row[]> {
    const tables = [...this.#tables].map(async ([table, byKey]) => {
      const rows = [...byKey.values()]
      const found = await readAgain(session, table, rows)
      return rows.filter((row, i) => {
        const texts = found[i]
        if (texts) this.learn(row, texts)
        else this.forget(row)
        return !texts
      })
    })
    return (await Promise.all(tables)).flat()
  }

  forget(row: Row): void {
    this.#of(row.table).delete(keyText(knownKey(row)))
    row.state = 'gone'
  }
}

/** The tracked columns of each row as they are now, or undefined for a row that is gone. */
export async function readAgain(
  session: Session,
  table: Table,
  rows: readonly Row[],
): Promise<(TextRow | undefined)[]> {
  if (rows.length === 0) return []
  const scope = { table, filter: EVERY_ROW, by: rowKey(table) }
  const found = await selectRows(
    session,
    scope,
    { columns: trackedColumns(table), order: [] },
    rows.map((row) => knownKey(row)),
  )
  return found.map(([texts]) => texts)
}
