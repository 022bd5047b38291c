import type { Budget } from '../db/budget.ts'
import type { Column, Relation, Text } from '../model/model.ts'
import { type Answer, ROW, type Selection, type Sized } from './read-plan.ts'
import type { TextRow } from './select.ts'

/** Whether a record holds a value that its GraphQL type does not allow, as when the database has drifted from the schema. */
export interface Flaws {
  found: boolean
}

/** A NOT NULL column can still hold JSON's own null. */
export const neverNull = ({ notNull, type, dimensions }: Column): boolean =>
  notNull && (type !== 'JSON' || dimensions > 0)

/** Only a foreign key on required columns promises a parent, and a policy can still hide it. */
export function alwaysFound(relation: Relation): boolean {
  if (relation.kind !== 'parent' || relation.link.onDelete === undefined || relation.target.rowSecurity) return false
  return relation.sourceColumns.every(({ notNull }) => notNull)
}

/** Returns a value as the client gets it, or undefined for one that does not fit. */
type Present = (value: unknown) => unknown

const PRESENT: Partial<Record<string, Present>> = {
  Int: (value) => (value === ((value as number) | 0) ? value : undefined),
  Float: (value) => (Number.isFinite(value) ? value : undefined),
  String: (value) => (typeof value === 'string' ? value : undefined),
  Boolean: (value) => (typeof value === 'boolean' ? value : undefined),
}

const presenters = new WeakMap<Column, Present>()

function presenter(column: Column): Present {
  const { type, dimensions } = column
  let present = presenters.get(column)
  if (present) return present
  const names = typeof type === 'string' ? undefined : new Map([...type.values].map(([name, label]) => [label, name]))
  present = names ? (label) => names.get(label as string) : (PRESENT[type as string] ?? ((value) => value))
  for (let i = 0; i < dimensions; i++) {
    const item: Present = present
    present = (list) => {
      const items = Array.isArray(list) ? list.map((value) => (value === null ? null : item(value))) : [undefined]
      return items.includes(undefined) ? undefined : items
    }
  }
  presenters.set(column, present)
  return present
}

/** What a field takes in an answer besides its name and its text. */
const FIELD_BYTES = 8

/** Makes the records of one selection, as the client gets them, from rows whose values are those of `columns`. */
export class Records {
  readonly #selection: Selection
  readonly #budget: Budget
  readonly #flaws: Flaws
  readonly #columns: readonly Column[]
  readonly #nameBytes: number
  readonly #fields: { alias: string; position: number; required: boolean; decode: Column['decode']; present: Present }[]

  constructor(selection: Selection, columns: readonly Column[], budget: Budget, flaws: Flaws) {
    this.#selection = selection
    this.#columns = columns
    this.#budget = budget
    this.#flaws = flaws
    this.#nameBytes = Object.keys(selection.blank).reduce((sum, alias) => sum + alias.length + FIELD_BYTES, 0)
    this.#fields = selection.columns.map(({ alias, column }) => ({
      alias,
      position: columns.indexOf(column),
      required: neverNull(column),
      decode: column.decode,
      present: presenter(column),
    }))
  }

  of(rows: readonly TextRow[]): Sized<Answer[]> {
    const { blank, withRow } = this.#selection
    const value: Answer[] = []
    // Counted first, since aliases can make each record large.
    this.#budget.fetched(0, this.#nameBytes * rows.length)
    let bytes = 0
    for (const row of rows) {
      const record = { ...blank }
      for (const { alias, position, required, decode, present } of this.#fields) {
        const text = row[position] as Text
        const stored = text === null ? null : (decode(text) ?? null)
        const shown = stored === null ? (required ? undefined : null) : present(stored)
        if (shown === undefined) this.#flaws.found = true
        record[alias] = shown ?? stored
        if (text !== null) bytes += text.length
      }
      if (withRow) Object.assign(record, { [ROW]: this.#drizzleRow(row) })
      value.push(record)
    }
    this.#budget.fetched(0, bytes)
    return { value, rows: rows.length, bytes: bytes + this.#nameBytes * rows.length }
  }

  #drizzleRow(row: TextRow): Record<string, unknown> {
    const entries = this.#selection.table.columns.map((column) => {
      const text = row[this.#columns.indexOf(column)] as Text
      return [column.key, text === null ? null : column.toDrizzle(text)]
    })
    return Object.fromEntries(entries)
  }

  /** Gives each record of a list its part of one of the selection's reads. */
  nest(list: Sized<Answer[]>, index: number, partOf: (record: number) => Sized): void {
    const { alias, relation } = this.#selection.reads[index] as Selection['reads'][number]
    for (let i = 0; i < list.value.length; i++) {
      const { value, rows, bytes } = partOf(i)
      if (value === null && alwaysFound(relation)) this.#flaws.found = true
      ;(list.value[i] as Answer)[alias] = value
      list.rows += rows
      list.bytes += bytes
    }
  }
}
