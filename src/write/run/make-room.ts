import { components } from '../../base/components.ts'
import { groupBy } from '../../base/group-by.ts'
import type { UniqueIndex } from '../../db/catalog-types.ts'
import { postgresError } from '../../db/errors.ts'
import { Statement, sizedFor } from '../../db/statement.ts'
import type { Column } from '../../model/model.ts'
import { formatArray } from '../../values/array-text.ts'
import type { Text, Value } from '../../values/value.ts'
import type { FieldWrite } from '../field.ts'
import { dependenciesOf } from '../plan/dependencies.ts'
import { changes, isAssigned, type Row } from '../plan/row.ts'
import type { Step } from '../plan/schedule.ts'
import { columnsUnder, isClash } from './clashes.ts'
import { isRewriteError, isRowError } from './failed-row.ts'
import { takeKeys } from './keys.ts'
import { imageSql, standIn } from './row-image.ts'
import { spareValues } from './spare-values.ts'
import { noteUpdates } from './update.ts'
import { QUERIES, updateQuery } from './write-sql.ts'

/** A spare value may turn out to be wanted too, or to leave the row's entry as it was. This ends the search. */
const MAX_SPARES = 8

/** Breaks a wait that no order can: a row holds NULL or a spare value for a moment, and gets its own afterwards. */
export class RoomMaker {
  readonly #write: FieldWrite
  /** The values that each row has been given in this way. */
  readonly #tried = new Map<Row, string[]>()

  constructor(write: FieldWrite) {
    this.#write = write
  }

  /** Sets keys to NULL in stored rows that will get another parent. Returns the rows in which that was allowed. */
  async clearKeys(keys: readonly { row: Row; clearable: readonly Column[] }[]): Promise<Row[]> {
    const cleared: Row[][] = []
    for (const own of groupBy(keys, ({ row }) => row.table).values()) {
      const byRow = groupBy(own, ({ row }) => row)
      const rows = [...byRow.keys()]
      const nulls = (row: Row): [Column, Value][] =>
        byRow.get(row)?.flatMap(({ clearable }) => clearable.map((column): [Column, Value] => [column, null])) ?? []
      if (await this.#tryWrite(rows, nulls)) cleared.push(rows)
    }
    return cleared.flat()
  }

  /**
   * Has stored rows of one table give up their entries in an index. With `quietly`, only in a way that no trigger and no
   * child gets to see.
   */
  async giveUpEntries(rows: readonly Row[], index: UniqueIndex, quietly = false): Promise<boolean> {
    const { table } = rows[0] as Row
    if (quietly && this.#write.catalog.table(table).onUpdate) return false
    const asTheyAre = rows.map((row) => standIn(row, []))
    for (const column of this.#columnsFor(rows, index).filter((one) => !quietly || !this.#isReferenced(rows, one))) {
      const own = await this.#finalValues(rows, column)
      // A row that only waits for a parent may get out of the way by writing its own value early.
      const waits = rows.every((row) => row.parents.size > 0 && row.values.has(column))
      for await (const spares of this.#candidates(asTheyAre, column, index, own, waits)) {
        if (!(await this.#trySpares(rows, column, spares))) continue
        for (const [i, row] of rows.entries()) if (!isAssigned(row, column)) row.setValue(column, own[i] ?? null)
        return true
      }
    }
    return false
  }

  /**
   * Gives unwritten rows of one table a spare value to write, in place of one that a delete has yet to free.
   * Returns the values that they are to get after that delete.
   */
  async standAside(rows: readonly Row[], index: UniqueIndex): Promise<{ column: Column; own: Text[] } | undefined> {
    const { session, catalog, equality, stored } = this.#write
    await stored.updateAddresses(rows)
    const step = await this.#stepFor(rows)
    let giveBack = await takeKeys(equality, step.rows)
    for (const column of this.#columnsFor(rows, index).filter((one) => !rows.some((row) => isAssigned(row, one)))) {
      if (await this.#strandsChildren(rows, column)) continue
      const own = await this.#finalValues(rows, column)
      const set = async (values: readonly Text[]): Promise<void> => {
        giveBack()
        for (const [i, row] of rows.entries()) row.setValue(column, values[i] ?? null)
        giveBack = await takeKeys(equality, step.rows)
      }
      for await (const spares of this.#candidates(rows, column, index, own, false)) {
        await set(spares)
        const fits = await session.attempt(QUERIES[step.kind](catalog, step.rows)).then(
          () => session.undoAttempt().then(() => true),
          (error: unknown) => {
            if (!isRowError(error)) throw error
            // A clash under another index gets its own turn.
            return isClash(error) && postgresError(error)?.constraint_name !== index.name
          },
        )
        if (!fits) continue
        giveBack()
        for (const row of rows) row.optional = false
        return { column, own }
      }
      await set(own)
    }
    giveBack()
    return undefined
  }

  /** Rows that have been sent once lack no parent, but those of a cycle that went with them. */
  async #stepFor(rows: readonly Row[]): Promise<Pick<Step, 'kind' | 'rows'>> {
    if (rows[0]?.state === 'stored') return { kind: 'update', rows }
    const { plan, equality } = this.#write
    const dependencies = await dependenciesOf(
      [...plan.created].filter(({ state }) => state === 'new'),
      equality,
    )
    const parentsOf = (row: Row): Row[] => dependencies.get(row)?.map(({ parent }) => parent) ?? []
    return rows.some((row) => parentsOf(row).length > 0)
      ? { kind: 'cycle', rows: components(rows, parentsOf).flat() }
      : { kind: 'insert', rows }
  }

  #isReferenced(rows: readonly Row[], { sqlName }: Column): boolean {
    const { catalog } = this.#write
    const { root } = catalog.table((rows[0] as Row).table)
    return catalog.foreignKeys.some(({ parent, references }) => parent.root === root && references.includes(sqlName))
  }

  /** Whether children that are given the spare value would neither follow the real one nor object to it. */
  async #strandsChildren(rows: readonly Row[], column: Column): Promise<boolean> {
    const { catalog, session } = this.#write
    const { table } = rows[0] as Row
    if (
      table.foreignKeys.some(
        ({ parent, references, onDelete }) => parent === table && references.includes(column) && !onDelete,
      )
    )
      return true
    const { root } = catalog.table(table)
    const keys = catalog.foreignKeys.filter(
      ({ parent, references }) => parent.root === root && references.includes(column.sqlName),
    )
    if (keys.length === 0) return false
    const text = "select from pg_constraint where oid = any($1::text[]::oid[]) and confupdtype in ('n', 'd')"
    return (await session.run({ text, params: [formatArray(keys.map(({ oid }) => String(oid)))] })).length > 0
  }

  #refersOn(rows: readonly Row[], column: Column): boolean {
    const { catalog } = this.#write
    const { table } = rows[0] as Row
    const { root } = catalog.table(table)
    return (
      table.foreignKeys.some(({ child, columns }) => child === table && columns.includes(column)) ||
      catalog.foreignKeys.some(({ child, columns }) => child.root === root && columns.includes(column.sqlName))
    )
  }

  /** First those that the rows change anyway. Of the others, none that ties them to another row. */
  #columnsFor(rows: readonly Row[], index: UniqueIndex): Column[] {
    const columns = columnsUnder((rows[0] as Row).table, index).filter(({ writable }) => writable)
    const changing = columns.filter((column) => rows.every((row) => changes(row, [column])))
    const isFree = (column: Column): boolean => !this.#isReferenced(rows, column) && !this.#refersOn(rows, column)
    return [...changing, ...columns.filter((column) => !changing.includes(column) && isFree(column))]
  }

  async *#candidates(
    rows: readonly Row[],
    column: Column,
    index: UniqueIndex,
    own: Text[],
    ownFirst: boolean,
  ): AsyncGenerator<Text[]> {
    if (ownFirst) yield own
    // ON UPDATE CASCADE would hand a NULL on to the children, and never take it back.
    const { notNull } = this.#write.catalog.column((rows[0] as Row).table, column)
    if (!notNull && !this.#isReferenced(rows, column)) yield rows.map(() => null)
    // Any other value of a foreign key would be some stranger's row.
    if (!this.#refersOn(rows, column)) yield* spareValues(this.#write, rows, column, index, own)
  }

  /** What the column is to hold in the end, as text: `position + 1` must not be worked out from a spare value. */
  async #finalValues(rows: readonly Row[], column: Column): Promise<Text[]> {
    const given = rows.map((row) =>
      row.values.has(column) || !isAssigned(row, column) ? row.values.get(column) : null,
    )
    if (given.every((value) => value === null || typeof value === 'string')) return given
    const { session, catalog, stored } = this.#write
    await stored.updateAddresses(rows)
    const statement = new Statement(catalog)
    const found = await session.run(sizedFor(rows, statement.query(imageSql(statement, rows, [column.sqlName]))))
    const values = new Map(found.map(([position, text]) => [Number(position) - 1, text]))
    return rows.map((_, i) => values.get(i) ?? null)
  }

  async #trySpares(rows: readonly Row[], column: Column, spares: readonly Text[]): Promise<boolean> {
    const marks = spares.map((spare) => JSON.stringify([column.key, spare]))
    const isSpent = (row: Row, i: number): boolean => {
      const tried = this.#tried.get(row) ?? []
      return tried.length >= MAX_SPARES || tried.includes(marks[i] as string)
    }
    if (rows.some(isSpent)) return false
    if (!(await this.#tryWrite(rows, (_, i) => [[column, spares[i] ?? null]]))) return false
    for (const [i, row] of rows.entries()) this.#tried.set(row, [...(this.#tried.get(row) ?? []), marks[i] as string])
    return true
  }

  /** Returns false, with nothing written, where the database refuses or skips any of the rows. */
  async #tryWrite(
    rows: readonly Row[],
    valuesOf: (row: Row, i: number) => Iterable<[Column, Value]>,
  ): Promise<boolean> {
    const write = this.#write
    await write.stored.updateAddresses(rows)
    const standIns = rows.map((row, i) => standIn(row, valuesOf(row, i)))
    const result = await write.session.attempt(updateQuery(write.catalog, standIns)).catch((error: unknown) => {
      if (isRowError(error) || isRewriteError(error)) return undefined
      throw error
    })
    if (result?.length !== rows.length) {
      if (result) await write.session.undoAttempt()
      return false
    }
    // Were a trigger to skip its own update now, the row would keep the spare value.
    for (const row of rows) row.optional = false
    await noteUpdates(write, rows, result)
    return true
  }
}
