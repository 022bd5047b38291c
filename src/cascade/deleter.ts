import { clientError } from '../base/errors.ts'
import type { CatalogTable } from '../db/catalog-types.ts'
import { isRaised } from '../db/errors.ts'
import type { Session } from '../db/session.ts'
import type { Table } from '../model/model.ts'
import { explainRefusal, isRefusal, noteLateBlocks } from './blockers.ts'
import type { DeleteContext, DeleteOptions } from './delete-options.ts'
import { deleteQueries } from './delete-sql.ts'
import type { PossibleOrphans } from './find/found-rows.ts'
import { leavesOf, lockSamples, lostAsFound } from './find/leaves.ts'
import { deletable, findPendingDelete, type Root, releasePending } from './find/pending-delete.ts'
import { readPrivileges } from './find/privileges.ts'
import type { Graph } from './graph.ts'
import { nestsRecords, sampleSize, total, type Wanted } from './impact.ts'
import type { DeleteMethod } from './method.ts'
import { chooseMethod } from './method.ts'
import type { Reach } from './reach.ts'
import { checkExpected, checkSize, keptChanging } from './refusals.ts'
import { countChanges } from './report/counters.ts'
import { fromCounters, reconcile } from './report/reconcile.ts'
import { dropSpared, queueSamples } from './report/samples.ts'
import { ImpactTotals } from './report/totals.ts'
import { checkForeseen } from './report/unforeseen.ts'
import {
  checkChildrenWent,
  checkOrphans,
  checkParentsWent,
  lostToAnother,
  reallyDeleted,
  unseenConstraints,
  untouchedOf,
  untouchedQueries,
} from './report/verify.ts'
import { graphFor, isInSnapshot, mayLeave, withOrphanTables } from './session-graph.ts'
import { deleteFromView } from './view-delete.ts'
import { checkNoViews } from './views.ts'

const BLOCKER_KEYS = 100

export type { DeleteContext, DeleteOptions }

/** Runs the deletes of one mutation field, and keeps account of what they did. */
export class Deleter {
  readonly impact = new ImpactTotals()
  /** In a nested write: the parents that lost a child, and are orphans unless the write gives them another. */
  readonly possibleOrphans: PossibleOrphans[] = []
  readonly #context: DeleteContext
  readonly #session: Session
  readonly #wanted: Wanted
  readonly #nested: boolean
  #isDraining = false

  constructor(context: DeleteContext, wanted: Wanted, nested: boolean) {
    this.#context = context
    this.#session = context.loaders.session
    this.#wanted = wanted
    this.#nested = nested
  }

  /** Returns how many rows each root lost. */
  async delete(given: readonly Root[], options: DeleteOptions): Promise<number[]> {
    const roots = given.map(deletable)
    const tables = roots.map(({ table }) => table)
    const graph = await graphFor(this.#session, this.#context.model, tables)
    checkNoViews(graph, graph.reach(tables), options.path)
    const counts = new Map<Root, number>()
    const possible = graph.reach(withOrphanTables(graph, tables))
    this.#context.trash?.expect([], mayLeave(this.#session, possible) ? undefined : possible.tables)
    try {
      for (const root of roots.filter(({ table }) => graph.node(table).isView)) {
        const { count, report } = await deleteFromView(this.#context, graph, root, this.#wanted, options)
        this.impact.add(report)
        counts.set(root, count)
      }
      const rest = roots.filter((root) => !counts.has(root))
      const deleted = rest.length > 0 ? await this.#deleteFromTables(graph, rest, options) : []
      for (const [i, root] of rest.entries()) counts.set(root, deleted[i] ?? 0)
    } catch (error) {
      if (!isRaised(error)) throw error
      throw clientError('FORBIDDEN', (error as Error).message, { path: options.path, table: tables[0]?.label })
    }
    this.#session.budget.written([...counts.values()].reduce((sum, count) => sum + count, 0))
    return roots.map((root) => counts.get(root) ?? 0)
  }

  /** Hands `remove` one generation of `possibleOrphans` after another, until it leaves none. Their filters end with it. */
  async drainOrphans(remove: (generation: readonly PossibleOrphans[]) => Promise<unknown>): Promise<void> {
    // Settling takes a look at the rows of all steps so far, so it waits for the last.
    this.#isDraining = true
    try {
      while (this.possibleOrphans.length > 0) {
        const generation = this.possibleOrphans.splice(0)
        await remove(generation)
        for (const { rowSet } of generation) rowSet?.release()
      }
    } finally {
      this.#isDraining = false
    }
    await this.impact.settle(this.#session)
  }

  async #deleteFromTables(graph: Graph, roots: readonly Root[], options: DeleteOptions): Promise<number[]> {
    const reach = graph.reach(roots.map(({ table }) => table))
    const method = chooseMethod(graph, reach, roots, {
      wanted: this.#wanted,
      guards: options,
      reads: options.readsRelations ? 'relations' : options.beforehand ? 'rows' : 'nothing',
      earlierSteps: this.#nested ? this.impact : undefined,
    })
    const counts =
      method.kind === 'searched' ? undefined : await this.#deleteAtOnce(graph, reach, roots, options, method)
    const leaves = method.locksLeaves ? undefined : leavesOf(graph, reach, roots)
    const deleted = counts ?? (await this.#deleteFound(graph, roots, options, leaves))
    const { lateGuards } = this.#context
    const knowsOfNone = lateGuards.length === 0 && !reach.unpredictable.some(({ atCommit }) => atCommit)
    if (method.kind !== 'bare' && knowsOfNone && isInSnapshot(this.#session)) {
      lateGuards.push({ graph, reach, affected: 0, guards: undefined })
    }
    return deleted
  }

  /** Whether the role may lock all the rows of a table that it sees. If not, one snapshot stands in for the locks. */
  async mayLock(table: Table): Promise<boolean> {
    const stored = (await this.#session.catalog()).table(table)
    const locks = !stored.isView && (await readPrivileges(this.#session, [stored])).unlockable.size === 0
    if (!locks) this.#session.requireSnapshot()
    return locks
  }

  /** The DELETE with no search. Returns undefined, with nothing deleted, where only a search can report or explain it. */
  async #deleteAtOnce(
    graph: Graph,
    reach: Reach,
    roots: readonly Root[],
    options: DeleteOptions,
    { kind }: DeleteMethod,
  ): Promise<number[] | undefined> {
    const session = this.#session
    const deletion = await deleteQueries(session, graph, roots)
    const kept = this.#keep(graph, reach, roots)
    try {
      if (kind === 'bare') return kept(deletion.counts(await session.attemptAll(deletion.queries)))
      const { result, changes } = await countChanges(session, graph, reach, (next) =>
        session.attemptAll(deletion.queries, next),
      )
      checkForeseen(session, reach, changes)
      const rootCounts = deletion.counts(result)
      const impact = changes && fromCounters({ graph, roots, rootCounts, changes })
      if (impact) {
        checkSize(total(impact.effects), options)
        this.impact.add(impact)
        return kept(rootCounts)
      }
      await session.undoAttempt()
    } catch (error) {
      if (!isRefusal(error)) throw error
    }
    return undefined
  }

  async #deleteFound(
    graph: Graph,
    given: readonly Root[],
    options: DeleteOptions,
    leaves?: ReadonlySet<CatalogTable>,
  ): Promise<number[]> {
    const { loaders, deferredBlocks, lateGuards } = this.#context
    const session = this.#session
    const wanted = this.#wanted
    const { changed } = graph.reach(given.map(({ table }) => table))
    const pendingDelete = await findPendingDelete(session, graph, given, {
      locks: true,
      leaves,
      keyed: true,
      hashed: wanted.fingerprint || options.expect !== undefined || this.#nested,
      samples: (action) => sampleSize(wanted, action),
      blockerSamples: BLOCKER_KEYS,
      counted: (node) => this.#nested && wanted.counts && (changed.has(node) || this.impact.watches(node)),
      keepsPossibleOrphans: this.#nested,
    })
    const { foundRows, reach, roots, privileges } = pendingDelete
    checkExpected(foundRows.effects, options)
    // A trigger or a policy may spare rows that the search counted.
    if (pendingDelete.triggered.length + privileges.filtered.size === 0) checkSize(total(foundRows.effects), options)
    const areSamplesLocked = lockSamples(session, foundRows, pendingDelete.leaves)
    const reads = [options.beforehand?.((roots[0] as Root).filter), queueSamples(loaders, foundRows, wanted)]
    // Unless the records have relations, their statements go in the round trip of the DELETE.
    if (options.readsRelations || nestsRecords(wanted)) for (const finish of reads.splice(0)) await finish?.()
    const objecting = [...foundRows.constraints].filter(
      ([, { blocking }]) => blocking.surviving + blocking.toDelete > 0,
    )
    await noteLateBlocks(
      this.#context,
      foundRows,
      objecting.map(([constraint]) => constraint),
      options.path,
    )

    const deletion = await deleteQueries(session, graph, roots, foundRows)
    const kept = this.#keep(graph, reach, roots)
    const { result, changes } = await countChanges(session, graph, reach, (next) =>
      session.attemptAll([...deletion.queries, ...untouchedQueries(foundRows)], next),
    ).catch(async (error: unknown) => {
      throw isRefusal(error) ? await explainRefusal(this.#context, error, pendingDelete, options.path) : error
    })
    checkForeseen(session, reach, changes)
    if (!lostAsFound(foundRows, pendingDelete.leaves, changes) || !(await areSamplesLocked())) {
      await session.undoAttempt()
      return this.#deleteFound(graph, given, options)
    }
    for (const finish of reads) await finish?.()
    const untouched = untouchedOf(foundRows, result.splice(deletion.queries.length))
    const rootCounts = reallyDeleted(pendingDelete, deletion.counts(result), changes)
    checkOrphans(pendingDelete, changes)
    if (lostToAnother(pendingDelete, untouched)) throw keptChanging()
    const report = reconcile(pendingDelete, rootCounts, changes, untouched)
    if (isInSnapshot(session) && report.caveats.some(({ reason }) => reason === 'UNEXPLAINED')) session.catalogChanged()
    if (report.caveats.length > 0) await checkParentsWent(session, foundRows, options.path)
    checkChildrenWent(pendingDelete, rootCounts, untouched, options.path)
    checkExpected(report.effects, options)
    checkSize(total(report.effects), options, report.margin)
    const unseen = unseenConstraints(pendingDelete, report).filter(({ name }) => !deferredBlocks.has(name))
    await noteLateBlocks(this.#context, foundRows, unseen, options.path)
    if (report.pending && (options.maxAffected ?? options.expect) !== undefined) {
      lateGuards.push({ graph, reach, affected: total(report.effects) + report.margin, guards: options })
    }
    if (report.caveats.length > 0) await dropSpared(loaders, foundRows)
    this.impact.add(report)
    await this.impact.noteRows(session, graph, foundRows.counted)
    if (!this.#isDraining) await this.impact.settle(session)
    releasePending(pendingDelete)
    this.possibleOrphans.push(...foundRows.possibleOrphans)
    return kept(rootCounts)
  }

  /** Tells the trash of a DELETE that is about to run. What it returns takes the counts of the roots, and gives them back. */
  #keep(graph: Graph, { constraints }: Reach, roots: readonly Root[]): (counts: number[]) => number[] {
    const note = this.#context.trash?.step(
      constraints.flatMap(({ foreignKey, effect }) => (foreignKey && effect === 'null' ? [foreignKey] : [])),
    )
    return (counts) => {
      note?.(roots.map(({ table, action }, i) => ({ node: graph.node(table), action, count: counts[i] ?? 0 })))
      return counts
    }
  }
}
