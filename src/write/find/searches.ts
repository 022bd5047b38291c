import { clientError } from '../../base/errors.ts'
import type { Catalog } from '../../db/catalog.ts'
import type { Column, Table } from '../../model/model.ts'
import { and, compare, type Filter } from '../../read/filter.ts'
import { rowAt } from '../../read/filter-sql.ts'
import { notFound, type Unique } from '../../read/unique.ts'
import type { Value } from '../../values/value.ts'
import type { Match, RowInput } from '../input/row-input.ts'
import { rounds, storedSql } from '../plan/equality.ts'
import type { Probe } from '../plan/locate.ts'
import type { Owned } from './draft.ts'

/** Searches among the related rows of one owner. */
export function probeOf({ owner, relation }: Owned, filter: Filter): Probe {
  return { table: relation.target, filter, within: { relation, owner }, lock: true }
}

/** The rows that hold what storing `value` in the column would give. */
function holdsAsStored(catalog: Catalog, table: Table, column: Column, value: Value): Filter {
  const stored = catalog.column(table, column)
  if (!rounds(stored)) return compare(column, '=', value)
  return {
    kind: 'sql',
    render: (statement, alias) => `${rowAt(alias)(column)} = ${storedSql(statement.value(value, stored.type), stored)}`,
  }
}

/**
 * The filter of a look-up that creates the row if it finds none. It must find the row that it would make, and in a
 * `timestamp(3)` that row holds .916 where the input says .915541.
 */
export function soughtFilter(catalog: Catalog, { table, values }: Unique, create: RowInput): Filter {
  return and(
    [...values].map(([column, value]) =>
      create.values.get(column) === value ? holdsAsStored(catalog, table, column, value) : compare(column, '=', value),
    ),
  )
}

/** For each unique key that a new row gives whole, the look-up for a stored row that it would repeat. */
export function duplicateProbes(
  catalog: Catalog,
  { table, values }: Pick<RowInput, 'table' | 'values'>,
): { key: readonly Column[]; probe: Probe }[] {
  return table.uniqueKeys
    .filter((key) => key.every((column) => (values.get(column) ?? null) !== null))
    .map((key) => {
      const filter = and(key.map((column) => holdsAsStored(catalog, table, column, values.get(column) ?? null)))
      return { key, probe: { table, filter, lock: false } }
    })
}

export function noMatch({ relation }: Owned, { where, path }: Match): Error {
  const { source, target, name } = relation
  if (where) return notFound(where, ` among the ${name} of this ${source.names.type}`)
  return clientError('NOT_FOUND', `this ${source.names.type} has no ${name}`, { path, table: target.label })
}

export function takenByCascade({ relation: { target } }: Owned, { where, path }: Match): Error {
  const message = `this ${target.names.type} goes with a row that the same mutation deletes, and so cannot be updated`
  const fields = where && [...where.values.keys()].map(({ name }) => name)
  return clientError('NOT_FOUND', message, { path, table: target.label, fields })
}

/** Under a deferred constraint, an earlier field may have left two rows with one key. To pick either would be a guess. */
export function checkOneRow({ table, path, key }: Pick<Unique, 'table' | 'path' | 'key'>, count: number): void {
  if (count <= 1) return
  const fields = key.map(({ name }) => name)
  const message = `${count} ${table.names.list} have this ${fields.join(' and ')} for now. Use a filter that tells them apart.`
  throw clientError('UNIQUE_VIOLATION', message, { path, table: table.label, fields })
}
