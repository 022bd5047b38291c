import { badInput, clientError } from '../../base/errors.ts'
import { groupBy } from '../../base/group-by.ts'
import type { Session } from '../../db/session.ts'
import type { Column, ForeignKey } from '../../model/model.ts'
import type { Value } from '../../values/value.ts'
import { type Assignment, isAssigned, type Row } from '../plan/row.ts'
import { drawQuery } from './write-sql.ts'

const nameOf = ({ hidden, name }: Column): string => (hidden ? 'key' : name)

function sameValue(column: Column, a: Value, b: Value): boolean {
  if (a === b) return true
  if (typeof a !== 'string' || typeof b !== 'string') return false
  if (column.ignoresCase) return a.toLowerCase() === b.toLowerCase()
  return JSON.stringify(column.decode(a)) === JSON.stringify(column.decode(b))
}

/**
 * The other foreign key that would lead to another row if `foreignKey` changed a column that they share, such as a
 * tenant's.
 */
function disturbedKey(row: Row, foreignKey: ForeignKey, column: Column): ForeignKey | undefined {
  const isSet = (own: Column): boolean => (row.values.has(own) ? row.values : row.known).get(own) !== null
  return row.table.foreignKeys.find(
    (other) =>
      other.child === row.table &&
      other.onDelete !== undefined &&
      other.columns.includes(column) &&
      !foreignKey.columns.every((own) => other.columns.includes(own)) &&
      !row.parents.has(other) &&
      other.columns.every(isSet),
  )
}

/** Copies as much of the parent's key as is known. Returns whether that was all of it. */
function takeKey(row: Row, foreignKey: ForeignKey, { parent, path }: Assignment): boolean {
  const { type } = parent.table.names
  const own = row.table.names.type
  if (parent.state === 'gone') {
    throw clientError('NOT_FOUND', `this ${type} is deleted by the same mutation`, { path, table: parent.table.label })
  }
  const complete = foreignKey.columns.map((column, i) => {
    const reference = foreignKey.references[i] as Column
    const isWrittenNow = parent.state === 'new' || (parent === row && row.values.has(reference))
    const value = (isWrittenNow ? parent.values : parent.known).get(reference)
    if (value === undefined) return false
    if (value === null)
      throw badInput(path, `nothing can refer to this ${type}, since its ${nameOf(reference)} is null`)
    const given = row.values.get(column)
    if (given !== undefined && !sameValue(column, given, value)) {
      throw badInput(
        path,
        `the ${nameOf(reference)} of the ${type} is not the ${nameOf(column)} that the ${own} is given`,
      )
    }
    const moves = given === undefined && row.state === 'stored' && row.known.get(column) !== value
    if (moves && column.readOnly) {
      const message = `this would change the ${nameOf(column)} of the ${own}, which is read-only`
      throw clientError('FORBIDDEN', message, { path, table: row.table.label })
    }
    const other = moves ? disturbedKey(row, foreignKey, column) : undefined
    if (other) {
      const problem = `this would change the ${nameOf(column)} of the ${own}, and with it its ${other.parent.names.type}`
      throw badInput(path, `${problem}. If that is meant, give the ${own} its new ${nameOf(column)} as well.`)
    }
    row.values.set(column, value)
    return true
  })
  return !complete.includes(false)
}

/** Gives rows the keys of their parents. In a cycle a key may pass through several rows, so this goes round. */
export function takeKeys(rows: readonly Row[]): void {
  const filled = (): number => rows.reduce((sum, { values }) => sum + values.size, 0)
  for (let waiting = rows; waiting.length > 0; ) {
    const before = filled()
    waiting = waiting.filter((row) => {
      let waits = false
      for (const [foreignKey, to] of row.parents) if (!takeKey(row, foreignKey, to)) waits = true
      return waits
    })
    if (waiting[0] && filled() === before)
      throw badInput(waiting[0].path, 'these rows take their key from each other. Give it in one.')
    // A key that flows against the order of the input would otherwise get one row further in each round.
    waiting = waiting.toReversed()
  }
}

/** Works out, ahead of their insert, the keys by which the rows of a cycle refer to each other. */
export async function drawKeys(session: Session, rows: readonly Row[]): Promise<void> {
  const referenced = new Set<Column>()
  for (const row of rows) {
    for (const [foreignKey, { parent }] of row.parents)
      if (parent.state === 'new') for (const column of foreignKey.references) referenced.add(column)
  }
  const draws = [...groupBy(rows, ({ table }) => table)].flatMap(([table, group]) =>
    table.columns.flatMap((column) => {
      const isOpen = (row: Row): boolean =>
        !isAssigned(row, column) && row.values.get(column) !== null && typeof row.values.get(column) !== 'string'
      const open = referenced.has(column) ? group.filter(isOpen) : []
      return open.length > 0 ? [{ column, open }] : []
    }),
  )
  if (draws.length === 0) return
  const catalog = await session.freshCatalog()
  await Promise.all(
    draws.map(async ({ column, open }) => {
      const drawn = await session.run(drawQuery(catalog, open, column))
      for (const [i, row] of open.entries()) row.values.set(column, drawn[i]?.[0] ?? null)
    }),
  )
}
