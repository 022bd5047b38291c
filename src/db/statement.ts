import { quote, tableSql } from '../base/sql-names.ts'
import type { Column, Table } from '../model/model.ts'
import { formatArray, type ListText } from '../values/array-text.ts'
import type { Expression, Text, Value } from '../values/value.ts'
import type { Catalog } from './catalog.ts'

export interface Query {
  readonly text: string
  readonly params: readonly Text[]
  /** For a statement whose best plan depends on how many rows there are today. */
  readonly planAfresh?: boolean
  /** Lets small integers and booleans come as such, which takes the driver less time than making their text. */
  readonly simpleValues?: boolean
  /** The places in a row of the values that go into the answer, which count against its size as they arrive. */
  readonly shown?: readonly number[]
}

/** A parameter is cast straight to these. Others go by way of `text`, since the driver stops to look up a type that is new to it. */
const PLAIN_TYPES = new Set([
  'int2',
  'int4',
  'int8',
  'float4',
  'float8',
  '"numeric"',
  'uuid',
  'text',
  '"varchar"',
  'bpchar',
])

/** Up to here, Postgres plans with the elements of an `in` list in view. */
const LONG_LIST = 100_000

export function columnSql(alias: string, column: Column): string {
  return `${alias}.${quote(column.sqlName)}`
}

/** A value's text as Postgres sends it. A cast to text spells a boolean, an inet or a char(n) otherwise. */
export const printedSql = (value: string): string => `case when num_nulls(${value}) = 0 then concat(${value}) end`

export function expressionSql(
  { parts, params }: Expression,
  bind: (text: Text, type: string, i: number) => string,
): string {
  const pieces = parts.map((part, i) => {
    const param = params[i]
    return param ? part + bind(param.text, param.type, i) : part
  })
  return `(${pieces.join('')})`
}

/** Collects the parameters of one statement while its text is put together. */
export class Statement {
  readonly catalog: Catalog
  readonly params: Text[] = []
  #aliases = 0

  constructor(catalog: Catalog) {
    this.catalog = catalog
  }

  alias(): string {
    return `t${++this.#aliases}`
  }

  /** What a filter's subquery reads a table's rows from. */
  source(table: Table): string {
    return tableSql(table)
  }

  typeOf(table: Table, column: Column): string {
    return this.catalog.column(table, column).type
  }

  param(text: Text): string {
    return `$${this.params.push(text)}`
  }

  cast(text: Text, type: string): string {
    return `${this.param(text)}${PLAIN_TYPES.has(type) ? '' : '::text'}::${type}`
  }

  value(value: Value, type: string): string {
    if (value === null || typeof value === 'string') return this.cast(value, type)
    return `${expressionSql(value, (text, paramType) => this.cast(text, paramType))}::${type}`
  }

  /** Whether `left` is one of `texts`, in one parameter however many there are. */
  isAmong(left: string, texts: ListText, type: string): string {
    const list = this.param(texts.toString())
    if (texts.length > LONG_LIST) {
      // The subquery hides the list from the planner, which takes 250 bytes for each element that it sees, and which
      // would stop hashing a list that exceeds work_mem and scan it for each row.
      const element = PLAIN_TYPES.has(type) ? type : 'text'
      return `${left} in (select unnest((select ${list}::${element}[]))::${type})`
    }
    if (PLAIN_TYPES.has(type)) return `${left} = any(${list}::${type}[])`
    return `${left} in (select unnest(${list}::text[])::${type})`
  }

  query(text: string): Query {
    return { text, params: this.params }
  }
}

/** Up to this many rows, a statement can do with the plan that Postgres has kept for it. */
export const SMALL_BATCH = 100

/** Many rows of values as a table in a statement. Each column is one array parameter, so no size is too large. */
export class InputRows {
  readonly alias: string
  /** The row's place in the input, from 1. */
  readonly position: string
  readonly #statement: Statement
  readonly #count: number
  readonly #hidesLength: boolean
  readonly #arrays: string[] = []

  /**
   * Postgres takes an unknown array to have ten elements, and would plan anew for each shorter one, since that plan
   * always looks cheaper than the one that it keeps. So up to `small` rows, a subquery hides their number.
   */
  constructor(statement: Statement, count: number, small = SMALL_BATCH) {
    this.#hidesLength = count <= small
    this.#statement = statement
    this.#count = count
    // The # keeps these names apart from any that a user's SQL expression may mention.
    this.alias = quote(`#${statement.alias()}`)
    this.position = `${this.alias}."#"`
  }

  /** Adds a column, and returns the SQL for its value in the current row. */
  column(texts: readonly Text[], type: string): string {
    const array = `${this.#statement.param(formatArray(texts))}::text[]`
    const index = this.#arrays.push(this.#hidesLength ? `(select ${array})` : array)
    return `${this.alias}."#${index}"::${type}`
  }

  /** Adds the values that `keys` hold for `columns`, and returns the SQL for each. */
  keys(table: Table, columns: readonly Column[], keys: readonly (readonly Text[])[]): (column: Column) => string {
    const sql = columns.map((column, i) =>
      this.column(
        keys.map((key) => key[i] ?? null),
        this.#statement.typeOf(table, column),
      ),
    )
    return (column) => sql[columns.indexOf(column)] as string
  }

  /** The FROM item. Call it after the last column has been added. */
  from(): string {
    if (this.#arrays.length === 0) {
      return `generate_series(1, ${this.#statement.cast(String(this.#count), 'int4')}) ${this.alias}("#")`
    }
    const names = this.#arrays.map((_, i) => `"#${i + 1}"`)
    return `unnest(${this.#arrays.join(', ')}) with ordinality ${this.alias}(${names.join(', ')}, "#")`
  }
}

/** A plan that Postgres has kept from small batches, or from a small table, may loop over a large one for each row. */
export const sizedFor = (rows: readonly unknown[], query: Query): Query => ({
  ...query,
  planAfresh: rows.length > SMALL_BATCH,
})
