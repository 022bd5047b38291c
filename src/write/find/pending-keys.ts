import { eachPaced } from '../../base/paced.ts'
import type { Column, Table } from '../../model/model.ts'
import type { Unique } from '../../read/unique.ts'
import type { Value } from '../../values/value.ts'
import type { Equality } from '../plan/equality.ts'
import type { Row } from '../plan/row.ts'

type Values = ReadonlyMap<Column, Value>

/** Rows come parents first, as a rule, so only a long chain given backwards gets this deep. */
const MAX_DEPTH = 500

/** The values of a unique key as one string, or undefined where one of them is missing or NULL. */
export function uniqueId(equality: Equality, table: Table, key: readonly Column[], values: Values): string | undefined {
  const id = equality.keyId(
    table,
    key,
    key.map((column) => values.get(column)),
  )
  return id && `${table.key} ${table.uniqueKeys.indexOf(key)} ${id}`
}

/** What a row will hold once it is written, as far as that is known. A key may come down through several parents. */
export class Intentions {
  readonly #found = new Map<Row, Map<Column, Value>>()

  of(row: Row, depth = 0): Values {
    const known = this.#found.get(row)
    if (known) return known
    const values = new Map([...row.known.entries(), ...row.values])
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

/** Whether an update takes from the row a key by which it was looked for. */
export function givesUp(equality: Equality, row: Row, { values }: Unique): boolean {
  return [...values].some(([column, value]) => {
    const next = row.values.get(column)
    return next !== undefined && next !== row.known.get(column) && !equality.same(row.table, column, next, value)
  })
}

type Index = Map<string | undefined, { row: Row; values: Values }[]>

/** Finds rows by the unique keys that the mutation is about to give them. */
export class PendingKeys {
  readonly #equality: Equality
  readonly #planned: Index = new Map()
  readonly #sought: Index = new Map()

  constructor(equality: Equality) {
    this.#equality = equality
  }

  /** Has a row that was made for a look-up answer to these values from now on. */
  add(row: Row, values: Values): void {
    this.#enter(this.#sought, row, values)
  }

  refresh(rows: Iterable<Row>, tables: ReadonlySet<Table>): Promise<void> {
    const intentions = new Intentions()
    this.#planned.clear()
    return eachPaced(rows, (row) => tables.has(row.table) && this.#enter(this.#planned, row, intentions.of(row)))
  }

  find(where: Unique): Row | undefined {
    const equality = this.#equality
    const answers = ({ row, values }: { row: Row; values: Values }): boolean =>
      [...where.values].every(([column, value]) => equality.same(row.table, column, values.get(column), value)) &&
      (row.state === 'new' || (row.state === 'stored' && !givesUp(equality, row, where)))
    const id = uniqueId(equality, where.table, where.key, where.values)
    return (this.#planned.get(id)?.find(answers) ?? this.#sought.get(id)?.find(answers))?.row
  }

  #enter(index: Index, row: Row, values: Values): void {
    for (const key of row.table.uniqueKeys) {
      const id = uniqueId(this.#equality, row.table, key, values)
      const entries = index.get(id)
      if (entries) entries.push({ row, values })
      else if (id) index.set(id, [{ row, values }])
    }
  }
}
