import { at, badInput, clientError, type Path } from '../base/errors.ts'
import { shownKeys } from '../model/exposure.ts'
import type { Column, Table } from '../model/model.ts'
import type { Value } from '../values/value.ts'
import { and, compare, type Filter } from './filter.ts'
import { encodeAt, objectAt } from './input.ts'

/** A `where` that names at most one row. */
export interface Unique {
  readonly table: Table
  readonly path: Path
  /** The first whole unique key among the values. Any further value must match as well. */
  readonly key: readonly Column[]
  readonly values: ReadonlyMap<Column, Value>
  readonly filter: Filter
}

/** `implied` holds columns that the place of a nested `where` already fixes, so that it need not repeat them. */
export function parseUnique(table: Table, input: unknown, path: Path, implied: readonly Column[] = []): Unique {
  const values = new Map<Column, Value>()
  const parts: Filter[] = []
  const fields = objectAt(input, path)
  for (const name of Object.keys(fields)) {
    const given = fields[name]
    if (given === undefined) continue
    const column = table.columns.find((known) => known.name === name)
    if (!column) throw badInput(at(path, name), `${table.names.type} has no such field`)
    if (given === null) throw badInput(at(path, name), 'null cannot identify a row')
    const value = encodeAt(column, given, at(path, name))
    values.set(column, value)
    parts.push(compare(column, '=', value))
  }
  const key = table.uniqueKeys.find((columns) =>
    columns.every((column) => values.has(column) || implied.includes(column)),
  )
  if (!key || values.size === 0) {
    const keys = shownKeys(table).map((columns) => `{ ${columns.map(({ name }) => name).join(', ')} }`)
    throw badInput(path, `expected a whole unique key of ${table.names.type}: ${keys.join(' or ')}`)
  }
  return { table, path, key, values, filter: and(parts) }
}

export function notFound({ table, path, values }: Unique, scope = ''): Error {
  const fields = [...values.keys()].map(({ name }) => name)
  const message = `no ${table.names.type}${scope} has this ${fields.join(' and ')}`
  return clientError('NOT_FOUND', message, { path, table: table.label, fields })
}
