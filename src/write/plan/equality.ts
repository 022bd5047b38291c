import type { Catalog } from '../../db/catalog.ts'
import type { CatalogColumn } from '../../db/catalog-types.ts'
import { sqlState } from '../../db/errors.ts'
import type { Session } from '../../db/session.ts'
import { InputRows, Statement } from '../../db/statement.ts'
import type { Column, ForeignKey, Table } from '../../model/model.ts'
import type { Key } from '../../read/row-keys.ts'
import type { Text, Value } from '../../values/value.ts'

// A plan is worked out in Node, but only Postgres knows that 1.50 is 1.5, that 'AB' is 'AB   ' in a char(5), or that
// "Go" is "go" under some collation. So it is asked which of the spellings that the plan has met are one value.

/** Equal values of these types have equal texts, as we encode them and as Postgres prints them. */
const ONE_SPELLING = new Set(['int2', 'int4', 'int8', 'bool', 'uuid', 'date', 'text', '"varchar"'])

/** Whether the column rounds what it is given, as `numeric(6,2)` and `timestamp(3)` do. */
export const rounds = ({ storedType }: CatalogColumn): boolean =>
  /^(numeric|time|interval)[^[]*[(][^[]*$/.test(storedType)

/** A value as its column would hold it. Text is left alone, since a cast would cut it short where storing refuses. */
export function storedSql(value: string, column: CatalogColumn): string {
  if (!rounds(column)) return value
  // Unlike a cast, round() does not overflow. That error belongs to the write, which knows its place in the input.
  const scale = /^numeric\(\d+,(-?\d+)\)/.exec(column.storedType)?.[1]
  return scale ? `round(${value}, ${scale})` : `(${value})::${column.storedType}`
}

interface Spellings {
  readonly column: CatalogColumn
  /** For each text, the first one that was met of those equal to it. */
  readonly firsts: Map<string, string>
  /** How many of them Postgres has compared. */
  compared: number
}

/** Compares the keys of one mutation field as Postgres does. */
export class Equality {
  readonly #session: Session
  readonly #catalog: Catalog
  readonly #columns = new Map<Column, Spellings | undefined>()

  constructor(session: Session, catalog: Catalog) {
    this.#session = session
    this.#catalog = catalog
  }

  /**
   * Gives the result of `compute`, which must change nothing, by Postgres's equality. It runs once to show which texts
   * it compares, and again if any of those turn out equal. Most keys have one spelling, and cost no statement.
   */
  async settled<T>(compute: () => T | Promise<T>): Promise<T> {
    const result = await compute()
    let merged = false
    for (const spellings of this.#columns.values()) {
      if (spellings && spellings.firsts.size > Math.max(1, spellings.compared))
        merged = (await this.#ask(spellings)) || merged
    }
    return merged ? compute() : result
  }

  /** One text for all that are equal. It is sure only within or after a `settled` that has met the value. */
  idOf(table: Table, column: Column, value: Value | undefined): Value {
    if (typeof value !== 'string') return value ?? null
    const firsts = this.#spellingsOf(table, column)?.firsts
    if (firsts && !firsts.has(value)) firsts.set(value, value)
    return firsts?.get(value) ?? value
  }

  same(table: Table, column: Column, a: Value | undefined, b: Value | undefined): boolean {
    return a === b || this.idOf(table, column, a) === this.idOf(table, column, b)
  }

  /** Some columns' values as one string, or undefined where one of them is missing or NULL. */
  keyId(table: Table, columns: readonly Column[], values: readonly (Value | undefined)[]): string | undefined {
    if (values.some((value) => value === null || value === undefined)) return undefined
    return JSON.stringify(columns.map((column, i) => this.idOf(table, column, values[i])))
  }

  /** The same for either end of a foreign key, which compares as its parent's columns do. */
  referenceId({ parent, references }: ForeignKey, key: Key): string | undefined {
    return this.keyId(parent, references, key)
  }

  /** What ON UPDATE CASCADE makes of a parent's value in the child's column: a char(n) loses its padding as text. */
  cascaded({ parent, references, child, columns }: ForeignKey, i: number, text: Text): Text {
    const isPadded = (table: Table, column?: Column): boolean =>
      this.#catalog.column(table, column as Column).type === 'bpchar'
    return text && isPadded(parent, references[i]) && !isPadded(child, columns[i]) ? text.replace(/ +$/, '') : text
  }

  #spellingsOf(table: Table, column: Column): Spellings | undefined {
    if (!this.#columns.has(column)) {
      const stored = this.#catalog.column(table, column)
      const isPlain = typeof column.type !== 'string' || (ONE_SPELLING.has(stored.type) && !stored.looseCollation)
      this.#columns.set(column, isPlain ? undefined : { column: stored, firsts: new Map(), compared: 0 })
    }
    return this.#columns.get(column)
  }

  /** Returns whether any two turned out equal. */
  async #ask(spellings: Spellings): Promise<boolean> {
    const { column, firsts } = spellings
    spellings.compared = firsts.size
    const texts = [...new Set(firsts.values())]
    const statement = new Statement(this.#catalog)
    const input = new InputRows(statement, texts.length)
    const collation = column.looseCollation ? ` collate ${column.looseCollation}` : ''
    const value = `${storedSql(input.column(texts, column.type), column)}${collation}`
    const places = `select ${input.position} as own, min(${input.position}) over (partition by ${value}) as first from ${input.from()}`
    const repeats = await this.#session
      .attempt(statement.query(`select * from (${places}) s where own <> first`))
      .catch((error: unknown) => {
        // A value that does not fit its type is left for its write to refuse, and a type with no equality has only its text.
        if (/^(22|42883)/.test(sqlState(error) ?? '')) return []
        throw error
      })
    for (const [own, first] of repeats) firsts.set(texts[Number(own) - 1] as string, texts[Number(first) - 1] as string)
    return repeats.length > 0
  }
}
