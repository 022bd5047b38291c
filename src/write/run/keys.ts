import { badInput, clientError, type Path } from '../../base/errors.ts'
import { groupBy } from '../../base/group-by.ts'
import { eachPaced, filterPaced } from '../../base/paced.ts'
import type { Column, ForeignKey } from '../../model/model.ts'
import type { Value } from '../../values/value.ts'
import type { FieldWrite } from '../field.ts'
import type { Equality } from '../plan/equality.ts'
import { type Assignment, isAssigned, type Row } from '../plan/row.ts'
import type { PassedValue } from './passed-keys.ts'
import { drawQuery } from './write-sql.ts'

const nameOf = ({ hidden, name }: Column): string => (hidden ? 'key' : name)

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

/** The error for a connect that would change this column as a side effect, if it must not. */
function refusalToChange(row: Row, foreignKey: ForeignKey, column: Column, path: Path): (() => Error) | undefined {
  const { names, label } = row.table
  const problem = `this would change the ${nameOf(column)} of the ${names.type}`
  if (column.readOnly) return () => clientError('FORBIDDEN', `${problem}, which is read-only`, { path, table: label })
  const other = disturbedKey(row, foreignKey, column)
  const mend = `If that is meant, give the ${names.type} its new ${nameOf(column)} as well.`
  return other && (() => badInput(path, `${problem}, and with it its ${other.parent.names.type}. ${mend}`))
}

/** What is noted while rows take their keys. */
interface Taking {
  readonly passed: PassedValue
  /** Each value that was copied. */
  readonly copied: { readonly rows: Row[]; readonly columns: Column[] }
  /** Each column that has another text than the parent's. It is an error unless Postgres finds the two equal. */
  readonly doubts: { differs: (equality: Equality) => boolean; error: () => Error }[]
}

/** Notes that `other` must equal `value`, the parent's own in its column `reference`. */
function doubt(
  { doubts }: Taking,
  parent: Row,
  reference: Column,
  value: Value,
  other: Value | undefined,
  error: () => Error,
): void {
  if (other !== value)
    doubts.push({ differs: (equality) => !equality.same(parent.table, reference, other, value), error })
}

const contradiction =
  (row: Row, column: Column, { parent, path }: Assignment, reference: Column) =>
  (): Error =>
    badInput(
      path,
      `the ${nameOf(reference)} of the ${parent.table.names.type} is not the ${nameOf(column)} that the ${row.table.names.type} is given`,
    )

/** Copies as much of the parent's key as is known. Returns whether that was all of it. */
function takeKey(row: Row, foreignKey: ForeignKey, assignment: Assignment, taking: Taking): boolean {
  const { parent, path } = assignment
  const { type } = parent.table.names
  if (parent.state === 'gone') {
    throw clientError('NOT_FOUND', `this ${type} is deleted by the same mutation`, { path, table: parent.table.label })
  }
  let isComplete = true
  for (let i = 0; i < foreignKey.columns.length; i++) {
    const column = foreignKey.columns[i] as Column
    const reference = foreignKey.references[i] as Column
    const isWrittenNow = parent.state === 'new' || (parent === row && row.values.has(reference))
    const value = taking.passed(parent, reference) ?? (isWrittenNow ? parent.values : parent.known).get(reference)
    if (value === undefined) {
      isComplete = false
      continue
    }
    if (value === null)
      throw badInput(path, `nothing can refer to this ${type}, since its ${nameOf(reference)} is null`)
    const given = row.values.get(column)
    if (given !== undefined)
      doubt(taking, parent, reference, value, given, contradiction(row, column, assignment, reference))
    else {
      const refusal = row.state === 'stored' ? refusalToChange(row, foreignKey, column, path) : undefined
      if (refusal) doubt(taking, parent, reference, value, row.known.get(column), refusal)
      taking.copied.rows.push(row)
      taking.copied.columns.push(column)
    }
    row.setValue(column, value)
  }
  return isComplete
}

/**
 * Gives rows the keys of their parents. In a cycle a key may pass through several rows, so this goes round. Returns the
 * way to take the keys back from rows that have to wait after all, during which a parent's key may change.
 */
export async function takeKeys(
  equality: Equality,
  rows: readonly Row[],
  passed: PassedValue = () => undefined,
): Promise<() => void> {
  const taking: Taking = { passed, copied: { rows: [], columns: [] }, doubts: [] }
  for (let waiting = rows; waiting.length > 0; ) {
    const before = taking.copied.rows.length
    waiting = await filterPaced(waiting, (row) => {
      let waits = false
      for (const [foreignKey, to] of row.parents) if (!takeKey(row, foreignKey, to, taking)) waits = true
      return waits
    })
    if (waiting[0] && taking.copied.rows.length === before)
      throw badInput(waiting[0].path, 'these rows take their key from each other. Give it in one.')
    // A key that flows against the order of the input would otherwise get one row further in each round.
    waiting = waiting.toReversed()
  }
  const [wrong] =
    taking.doubts.length > 0
      ? await equality.settled(() => taking.doubts.filter(({ differs }) => differs(equality)))
      : []
  if (wrong) throw wrong.error()
  return () => {
    for (const [i, row] of taking.copied.rows.entries()) {
      const column = taking.copied.columns[i] as Column
      if (isAssigned(row, column)) row.setValue(column, undefined)
    }
  }
}

/** Works out, ahead of their insert, the keys by which the rows of a cycle refer to each other. */
export async function drawKeys({ session, catalog }: FieldWrite, rows: readonly Row[]): Promise<void> {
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
  await Promise.all(
    draws.map(async ({ column, open }) => {
      const drawn = await session.run(drawQuery(catalog, open, column))
      const drawnOnly = [column]
      await eachPaced(open, (row, i) => {
        if (!row.values.has(column)) row.defaulted = row.defaulted?.length ? [...row.defaulted, column] : drawnOnly
        row.setValue(column, drawn[i]?.[0] ?? null)
      })
    }),
  )
}
