import { GraphQLError } from 'graphql'
import { badInput, clientError, type Path, pathText } from '../../base/errors.ts'
import { groupBy } from '../../base/group-by.ts'
import type { Root } from '../../cascade/find/pending-delete.ts'
import { graphFor } from '../../cascade/session-graph.ts'
import { missingParentText } from '../../db/errors.ts'
import { shown } from '../../model/exposure.ts'
import type { Column, Table } from '../../model/model.ts'
import { unruled } from '../../read/filter.ts'
import type { FieldWrite } from '../field.ts'
import type { Deletion, Move } from '../plan/plan.ts'
import { changes, pathOf, type Row } from '../plan/row.ts'
import { rowsFilter } from '../plan/stored-rows.ts'
import { hasHooks } from '../plan/tracking.ts'

const isBlocked = (error: unknown): boolean =>
  error instanceof GraphQLError && error.extensions.code === 'DELETE_BLOCKED'

/** Ever finer ways to divide deletions into statements. */
const PARTS: ((deletion: Deletion) => unknown)[] = [({ level }) => level, ({ row }) => row.table]

/** Runs a plan's deletions, and sees to it that their cascades take nothing that the same field writes. */
export class Deletions {
  readonly #write: FieldWrite
  readonly #ways: ReadonlyMap<Row, Move['way']>
  readonly #announced = new Set<Row>()
  /** The rows that were written ahead of a delete, each with the foreign-key columns that it was given. */
  readonly #written = new Map<Row, { column: Column; path: Path }[]>()

  constructor(write: FieldWrite, moves: readonly Move[]) {
    this.#write = write
    this.#ways = new Map(moves.map(({ row, way }) => [row, way]))
  }

  /** Call it before rows are written while deletions remain. */
  noteWrite(rows: readonly Row[]): void {
    for (const row of rows) {
      const keys = row.table.foreignKeys.flatMap(({ child, columns }) => (child === row.table ? columns : []))
      const given = keys
        .filter((column) => changes(row, [column]))
        .map((column) => ({ column, path: pathOf(row, column) }))
      this.#written.set(row, [...(this.#written.get(row) ?? []), ...given])
    }
  }

  /** Returns false, with nothing deleted, where they are blocked and may yet go together with the plan's other deletions. */
  async run(deletions: readonly Deletion[]): Promise<boolean> {
    const { context, plan } = this.#write
    const rows = deletions.map(({ row }) => row)
    for (const { row, path } of deletions) if (!plan.updated.has(row)) row.path = path
    await context.hooks.beforeDelete(rows.filter((row) => this.#announced.size < this.#announced.add(row).size))
    const areAll = deletions.length === plan.deletions.size
    const blocked = await this.#tryInParts(deletions, areAll ? PARTS : [])
    if (blocked && areAll) throw blocked
    if (blocked) return false
    for (const row of rows) plan.deletions.delete(row)
    await context.hooks.afterDelete(rows.filter(({ state }) => state === 'gone'))
    return true
  }

  /** Call it after parents have been deleted as orphans. */
  checkOrphanCascade(): Promise<void> {
    return this.#checkCascade([], false)
  }

  /**
   * One statement lets rows go that block each other. But a row that only another's cascade takes may then go too late
   * for a third, which it blocks, and the parts are tried in turn. Returns the error of one that stays blocked.
   */
  async #tryInParts(deletions: readonly Deletion[], parts: typeof PARTS): Promise<unknown> {
    const blocked = await this.#delete(deletions).then(
      () => undefined,
      (error: unknown) => {
        if (isBlocked(error)) return error
        throw error
      },
    )
    return blocked && this.#tryEach(deletions, parts, blocked)
  }

  async #tryEach(deletions: readonly Deletion[], [partOf, ...finer]: typeof PARTS, blocked: unknown): Promise<unknown> {
    if (!partOf) return blocked
    let parts = [...groupBy(deletions, partOf).values()]
    if (parts.length === 1) return this.#tryEach(deletions, finer, blocked)
    for (;;) {
      const errors: unknown[] = []
      for (const part of parts) errors.push(await this.#tryInParts(part, finer))
      const left = parts.filter((_, i) => errors[i])
      if (left.length === 0 || left.length === parts.length) return errors.find(Boolean)
      parts = left
    }
  }

  async #delete(all: readonly Deletion[]): Promise<void> {
    const { deleter, stored, maxAffected } = this.#write
    await stored.updateAddresses(all.map(({ row }) => row))
    const deletions = all.filter(({ row }) => row.state === 'stored')
    const [first] = deletions
    if (!first) return
    const roots = [...groupBy(deletions, ({ row, action }) => `${action} ${row.table.key}`).values()].map(
      (group): Root => {
        const [{ row, action }] = group as [Deletion]
        const rows = group.map((one) => one.row)
        // They have passed their rule, as they were when the field began.
        return { table: row.table, action, filter: unruled(rowsFilter(row.table, rows)) }
      },
    )
    const path = deletions.length > 1 ? (first.path?.up ?? null) : first.path
    const counts = await deleter.delete(roots, { path, maxAffected })
    const areGone = counts.reduce((sum, count) => sum + count, 0) === deletions.length
    await this.#checkCascade(deletions, true, areGone ? await this.#reachOf(roots) : undefined)
  }

  /** Tells the tables in which a delete may have touched other rows than its own. Undefined where that may be any. */
  async #reachOf(roots: readonly Root[]): Promise<((table: Table) => boolean) | undefined> {
    const { session, context, catalog } = this.#write
    const tables = roots.map(({ table }) => table)
    const graph = await graphFor(session, context.model, tables)
    const reach = graph.reach(tables)
    if (reach.spreads || this.#written.size > 0 || tables.some(hasHooks)) return undefined
    return (table) => {
      const { isView, rowSecurity, members, root, oid } = catalog.table(table)
      // These can show rows that are deleted under another name, or lose sight of rows that are not.
      const isIndirect = isView || rowSecurity || members.length > 1 || root !== oid
      return isIndirect || reach.into(graph.node(table)).length > 0
    }
  }

  /** The plan knew what the foreign keys would do. Only the rows show what a trigger or a hidden row's keys did. */
  async #checkCascade(
    deletions: readonly Deletion[],
    checksKeys: boolean,
    reaches?: (table: Table) => boolean,
  ): Promise<void> {
    const { plan, stored } = this.#write
    const keys = [...(checksKeys ? this.#written : [])].flatMap(([row, given]) =>
      given.map((one) => ({ ...one, row, text: row.known.get(one.column) })),
    )
    const deleted = reaches ? deletions.map(({ row }) => row) : []
    for (const row of deleted) stored.forget(row)
    for (const row of [...deleted, ...(await stored.refresh(stored.rowsOf(reaches)))]) {
      if (this.#ways.get(row) === 'ahead' && this.#written.has(row)) row.state = 'stored'
      else if (plan.updated.has(row) || this.#written.has(row)) this.#checkLoss(row, deletions)
    }
    const reset = keys.find(({ row, column, text }) => row.state === 'stored' && row.known.get(column) !== text)
    if (!reset) return
    const { row, column, path } = reset
    throw clientError('FOREIGN_KEY_VIOLATION', missingParentText(shown([column]), undefined), {
      path,
      table: row.table.label,
    })
  }

  #checkLoss(row: Row, deletions: readonly Deletion[]): void {
    const own = this.#write.plan.deletions.get(row)
    // A filter leaves out the rows that the field deletes. One with no key may just have moved, though.
    const isSurelyGone = own !== undefined || row.table.identity.length > 0
    if (row.optional && isSurelyGone && !this.#ways.has(row) && !this.#written.has(row)) return
    const cause = (own ?? deletions[0])?.path ?? null
    const verb = this.#write.plan.updated.has(row) ? 'updates' : 'creates'
    throw badInput(
      cause,
      `this delete would also remove the ${row.table.names.type} that ${pathText(row.path)} ${verb}`,
    )
  }
}
