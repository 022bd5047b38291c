import type { Column, Table } from '../../model/model.ts'
import type { Unique } from '../../read/unique.ts'
import type { Value } from '../../values/value.ts'
import type { Row } from './row.ts'

type Values = ReadonlyMap<Column, Value>

/** Rows come parents first, as a rule, so only a long chain given backwards gets this deep. */
const MAX_DEPTH = 500

const comparable = (column: Column, value: Value | undefined): Value =>
  column.ignoresCase && typeof value === 'string' ? value.toLowerCase() : (value ?? null)

/** The values of a unique key as one string, or undefined where one of them is missing or NULL. */
export function keyId(table: Table, key: readonly Column[], values: Values): string | undefined {
  const texts = key.map((column) => comparable(column, values.get(column)))
  return texts.includes(null) ? undefined : JSON.stringify([table.key, table.uniqueKeys.indexOf(key), texts])
}

/** What a row will hold once it is written, as far as that is known. A key may come down through several parents. */
export class Intentions {
  readonly #found = new Map<Row, Map<Column, Value>>()

  of(row: Row, depth = 0): Values {
    const known = this.#found.get(row)
    if (known) return known
    const values = new Map([...row.known, ...row.values])
    this.#found.set(row, values)
    for (const [foreignKey, { parent }] of row.parents) {
      const given = depth < MAX_DEPTH ? this.of(parent, depth + 1) : parent.known
      for (const [i, column] of foreignKey.columns.entries()) {
        values.set(column, given.get(foreignKey.references[i] as Column) ?? row.values.get(column) ?? null)
      }
    }
    return values
  }
}

/** An update runs before a connect, so a row does not answer to a key that it is giving up. */
export function givesUp(row: Row, where: Unique): boolean {
  return [...where.values].some(
    ([column, value]) =>
      row.values.has(column) &&
      comparable(column, row.values.get(column)) !== comparable(column, value) &&
      row.values.get(column) !== row.known.get(column),
  )
}

type Index = Map<string | undefined, { row: Row; values: Values }[]>

function enter(index: Index, row: Row, values: Values): void {
  for (const key of row.table.uniqueKeys) {
    const id = keyId(row.table, key, values)
    const entries = index.get(id)
    if (entries) entries.push({ row, values })
    else if (id) index.set(id, [{ row, values }])
  }
}

/** Finds rows by the unique keys that the mutation is about to give them. */
export class PendingKeys {
  readonly #planned: Index = new Map()
  readonly #sought: Index = new Map()

  /** Has a row that was made for a look-up answer to these values from now on. */
  add(row: Row, values: Values): void {
    enter(this.#sought, row, values)
  }

  refresh(rows: Iterable<Row>): void {
    const intentions = new Intentions()
    this.#planned.clear()
    for (const row of rows) enter(this.#planned, row, intentions.of(row))
  }

  find(where: Unique): Row | undefined {
    const answers = ({ row, values }: { row: Row; values: Values }): boolean =>
      [...where.values].every(
        ([column, value]) => comparable(column, values.get(column)) === comparable(column, value),
      ) &&
      (row.state === 'new' || (row.state === 'stored' && !givesUp(row, where)))
    const id = keyId(where.table, where.key, where.values)
    return (this.#planned.get(id)?.find(answers) ?? this.#sought.get(id)?.find(answers))?.row
  }
}
