import { clientError } from '../../base/errors.ts'
import type { UniqueIndex } from '../../db/catalog-types.ts'
import type { Column } from '../../model/model.ts'
import type { Value } from '../../values/value.ts'
import type { FieldWrite } from '../field.ts'
import { duplicateProbes } from '../find/searches.ts'
import type { Row } from '../plan/row.ts'
import { isRowError } from './failed-row.ts'
import { standIn } from './row-image.ts'
import { insertQuery } from './write-sql.ts'

// After rows are imported with their ids, the sequence gives out ids that are taken. That is no duplicate of the client's.

/** Far above any id in use, with room for a batch below. */
const HIGHEST: Record<string, bigint> = { int2: 2n ** 15n - 1n, int4: 2n ** 31n - 1n, int8: 2n ** 63n - 1n }

/** The columns under these indexes for which the row takes the next value of a sequence. */
export function drawnColumns({ catalog }: FieldWrite, row: Row, indexes: readonly UniqueIndex[]): Column[] {
  if (row.state !== 'new') return []
  return row.table.columns.filter(
    (column) =>
      (!row.values.has(column) || row.defaulted?.includes(column)) &&
      indexes.some(({ columns }) => columns.includes(column.sqlName)) &&
      catalog.column(row.table, column).sequence,
  )
}

export function sequenceBehind({ catalog }: FieldWrite, { table, path }: Row, column: Column): Error {
  const { sequence, name, hidden } = { ...catalog.column(table, column), ...column }
  const [source, what] = hidden ? ['a sequence', 'a value'] : [`the sequence ${sequence}`, `a value for ${name}`]
  const message = `${source} gave ${what} that another ${table.names.type} has. It is behind its table, as after an import: move it on with setval.`
  const index = catalog.table(table).uniqueIndexes.find(({ columns }) => columns.includes(column.sqlName))
  return clientError('UNIQUE_VIOLATION', message, {
    path,
    table: table.label,
    ...(!hidden && { constraint: index?.name, fields: [name] }),
  })
}

/**
 * ON CONFLICT DO NOTHING does not say which index a row was skipped for. So the skipped rows are tried again with ids
 * that nobody has, and that is taken back. One that then goes in was no duplicate.
 */
export async function checkSkipped(write: FieldWrite, skipped: readonly Row[]): Promise<void> {
  const { session, catalog, stored } = write
  const { table } = skipped[0] as Row
  const { uniqueIndexes } = catalog.table(table)
  const suspects = skipped
    .map((row) => ({ row, drawn: drawnColumns(write, row, uniqueIndexes) }))
    .filter(({ drawn }) => drawn.length > 0)
  if (suspects.length === 0) return

  const standIns = suspects.map(({ row, drawn }, i) => {
    const ids = drawn.map((column): [Column, Value] => [
      column,
      String((HIGHEST[catalog.column(table, column).type] ?? 2n ** 31n) - BigInt(i)),
    ])
    return Object.assign(standIn(row, [...row.values, ...ids]), { skippable: true })
  })
  let place: number
  try {
    const [first] = await session.attempt(insertQuery(catalog, standIns))
    await session.undoAttempt()
    place = Number(first?.at(-1) ?? 0) - 1
  } catch (error) {
    if (!isRowError(error)) throw error
    // The role may not give an id, say. Then only the keys that Drizzle knows can show a row to be a duplicate.
    const probes = suspects.map(({ row }) => duplicateProbes(catalog, row))
    const found = await stored.locate(probes.flat().map(({ probe }) => probe))
    let next = 0
    place = probes.findIndex((own) => own.filter(() => found[next++]?.length).length === 0)
  }
  const { row, drawn: [column] = [] } = suspects[place] ?? {}
  if (row && column) throw sequenceBehind(write, row, column)
}
