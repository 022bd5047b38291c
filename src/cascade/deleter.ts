import type { Path } from '../base/errors.ts'
import type { CatalogTable } from '../db/catalog.ts'
import { postgresError } from '../db/errors.ts'
import type { Session } from '../db/session.ts'
import type { Link, Model, Table } from '../model/model.ts'
import type { Filter } from '../read/filter.ts'
import type { Loaders } from '../read/loaders.ts'
import { deleteQuery } from './delete-sql.ts'
import type { Walk } from './find/found-rows.ts'
import { leavesOf, lockSamples, lostAsWalked } from './find/leaves.ts'
import { orphanedOn, type Root, type Survey, survey } from './find/pending-delete.ts'
import { readAccess } from './find/privileges.ts'
import { changesRows, type Edge, type Graph, graphOf, type Reach, unpredictable } from './graph.ts'
import { sampleSize, total, type Wanted } from './impact.ts'
import { blocked, checkExpected, checkSize, type Guards, keptChanging } from './refusals.ts'
import { countChanges } from './report/counters.ts'
import type { LateGuard } from './report/late-guards.ts'
import { fromCounters, reconcile } from './report/reconcile.ts'
import { blockingEdges, dropSpared, readBlockers, readSamples } from './report/samples.ts'
import { ImpactLedger } from './report/totals.ts'
import { checkOrphans, findUntouched, lostToAnother, unseenEdges } from './report/verify.ts'

const BLOCKER_KEYS = 100

export interface DeleteOptions extends Guards {
  readonly path: Path
  /** Called with the settled rows of the first root, while they are still there. */
  readonly beforehand?: (rows: Filter) => Promise<void>
  /** Whether that reads other rows than theirs. */
  readonly readsRelations?: boolean
}

/** What a request remembers of its deletes until it commits. */
export interface DeleteContext {
  readonly model: Model
  readonly loaders: Loaders
  /** For each deferred key that rows still hold, the error to give if the commit fails on it. */
  readonly deferredBlocks: Map<string, Error>
  readonly lateGuards: LateGuard[]
}

/** Whether the key can let the DELETE pass and fail the commit. */
const refusesLate = (edge: Edge): boolean =>
  edge.deferred || (edge.checkedLate && changesRows(edge) && (edge.effect === 'default' || edge.matchFull))

const isRefusal = (error: unknown): boolean => /^(23001|23502|23503)$/.test(postgresError(error)?.code ?? '')

/** Runs the deletes of one mutation field, and keeps account of what they did. */
export class Deleter {
  readonly impact = new ImpactLedger()
  /** In a nested write: the parents that lost a child, and are orphans unless the write gives them another. */
  readonly bereaved: { link: Link; filter: Filter }[] = []
  readonly #context: DeleteContext
  readonly #session: Session
  readonly #wanted: Wanted
  readonly #nested: boolean

  constructor(context: DeleteContext, wanted: Wanted, nested: boolean) {
    this.#context = context
    this.#session = context.loaders.session
    this.#wanted = wanted
    this.#nested = nested
  }

  /** Returns how many rows each root lost. */
  async delete(roots: readonly Root[], options: DeleteOptions): Promise<number[]> {
    const graph = graphOf(await this.#session.freshCatalog(), this.#context.model)
    const reach = graph.reach(roots.map(({ table }) => table))
    const counts = this.#needsWalk(graph, reach, roots, options)
      ? undefined
      : await this.#deleteUnseen(graph, reach, roots, options)
    const deleted =
      counts ?? (await this.#deleteSurveyed(graph, roots, options, this.#leaves(graph, reach, roots, options)))
    this.#session.budget.written(deleted.reduce((sum, count) => sum + count, 0))
    return deleted
  }

  /** Whether the role may lock all the rows of a table that it sees. If not, one snapshot stands in for the locks. */
  async mayLock(table: Table): Promise<boolean> {
    const { unlockable } = await readAccess(this.#session, [(await this.#session.catalog()).table(table)])
    if (unlockable.size > 0) this.#session.requireSnapshot()
    return unlockable.size === 0
  }

  #needsWalk(
    graph: Graph,
    reach: Reach,
    roots: readonly Root[],
    { expect, maxAffected, beforehand }: DeleteOptions,
  ): boolean {
    const { counts, via, fingerprint, keys, records } = this.#wanted
    if (fingerprint || keys > 0 || records.length > 0 || expect !== undefined || beforehand) return true
    if (reach.orphanLinks.length > 0 || reach.edges.some((edge) => edge.link || refusesLate(edge))) return true
    if (orphanedOn(graph, roots).length > 0) return true
    if (!counts && maxAffected === undefined) return false
    if (unpredictable(reach).length > 0) return true
    if (reach.edges.some((edge) => changesRows(edge) && graph.disturbsOtherKeys(reach, edge))) return true
    // Another step of a nested write may reach the same rows, and the counters cannot tell.
    if (this.#nested && [...reach.tables].some((node) => reach.changed.has(node) || this.impact.watches(node)))
      return true
    const cascades = reach.edges.filter(({ effect }) => effect === 'delete').map((edge) => graph.node(edge.child))
    return via && new Set(cascades).size < cascades.length
  }

  /** The bare DELETE, read off the counters. Takes it back and returns undefined where that is not enough. */
  async #deleteUnseen(
    graph: Graph,
    reach: Reach,
    roots: readonly Root[],
    options: DeleteOptions,
  ): Promise<number[] | undefined> {
    const session = this.#session
    const query = deleteQuery(graph, roots)
    try {
      if (!this.#wanted.counts && options.maxAffected === undefined) return query.counts(await session.attempt(query))
      const { result, changes } = await countChanges(session, graph, reach, () => session.attempt(query))
      const rootCounts = query.counts(result)
      const impact = changes && fromCounters({ graph, reach, roots, rootCounts, changes })
      if (impact) {
        checkSize(total(impact.effects), options)
        this.impact.add(impact)
        return rootCounts
      }
      await session.undoAttempt()
    } catch (error) {
      if (!isRefusal(error)) throw error
    }
    return undefined
  }

  /** A row that is not locked may still change, so none may be left unlocked whose values go into the answer unchecked. */
  #leaves(graph: Graph, reach: Reach, roots: readonly Root[], options: DeleteOptions): ReadonlySet<CatalogTable> {
    const { fingerprint, records } = this.#wanted
    const nests = records.some(({ selections }) => [...selections.values()].some(({ reads }) => reads.length > 0))
    const needsAll = this.#nested || fingerprint || options.expect !== undefined || options.readsRelations || nests
    return needsAll || reach.edges.some(refusesLate) ? new Set() : leavesOf(graph, reach, roots)
  }

  async #deleteSurveyed(
    graph: Graph,
    given: readonly Root[],
    options: DeleteOptions,
    leaves?: ReadonlySet<CatalogTable>,
  ): Promise<number[]> {
    const { loaders, deferredBlocks, lateGuards } = this.#context
    const session = this.#session
    const wanted = this.#wanted
    const { changed } = graph.reach(given.map(({ table }) => table))
    const surveyed = await survey(session, graph, given, {
      locks: true,
      leaves,
      keyed: true,
      hashed: wanted.fingerprint || options.expect !== undefined || this.#nested,
      samples: sampleSize(wanted),
      blockerSamples: BLOCKER_KEYS,
      marks: (node) => this.#nested && wanted.counts && (changed.has(node) || this.impact.watches(node)),
      keepsBereaved: this.#nested,
    })
    const { walk, reach, roots, access } = surveyed
    if (!(await lockSamples(session, walk, surveyed.leaves))) return this.#deleteSurveyed(graph, given, options)
    checkExpected(walk.effects, options)
    // A trigger or a policy may spare rows that the walk counted.
    if (surveyed.triggered.length + access.filtered.size === 0) checkSize(total(walk.effects), options)
    await options.beforehand?.((roots[0] as Root).filter)
    await readSamples(loaders, walk, wanted)
    const objecting = [...walk.edges].filter(([, { blocking }]) => blocking.surviving + blocking.doomed > 0)
    await this.#noteLateBlocks(
      walk,
      objecting.map(([edge]) => edge),
      options.path,
    )

    const query = deleteQuery(graph, roots, walk)
    const { result, changes } = await countChanges(session, graph, reach, () => session.attempt(query)).catch(
      async (error: unknown) => {
        throw isRefusal(error) ? await this.#explain(error, surveyed, options.path) : error
      },
    )
    if (!lostAsWalked(walk, surveyed.leaves, changes)) {
      await session.undoAttempt()
      return this.#deleteSurveyed(graph, given, options)
    }
    const rootCounts = query.counts(result)
    checkOrphans(surveyed, changes)
    const untouched = await findUntouched(session, walk)
    if (lostToAnother(surveyed, untouched)) throw keptChanging()
    const report = reconcile(surveyed, rootCounts, changes, untouched)
    checkExpected(report.effects, options)
    checkSize(total(report.effects), options, report.margin)
    const unseen = unseenEdges(surveyed, report).filter(({ name }) => !deferredBlocks.has(name))
    await this.#noteLateBlocks(walk, unseen, options.path)
    if (report.pending && (options.maxAffected ?? options.expect) !== undefined) {
      lateGuards.push({ graph, reach, affected: total(report.effects) + report.margin, guards: options })
    }
    if (!report.exact) await dropSpared(loaders, walk)
    this.impact.add(report)
    await this.impact.countOnce(session, graph, walk.marks)
    this.bereaved.push(...walk.bereaved)
    return rootCounts
  }

  /** A later field may still mend what a deferred key objects to. If none does, the commit fails with these errors. */
  async #noteLateBlocks(walk: Walk, edges: readonly Edge[], path: Path): Promise<void> {
    const { loaders, deferredBlocks } = this.#context
    for (const edge of edges.filter(refusesLate)) {
      const error = blocked(await readBlockers(loaders, walk, [edge]), path)
      for (const name of edge.names) deferredBlocks.set(name, error)
    }
  }

  /** Postgres names one constraint. The walk knows all that block, and their rows. */
  async #explain(error: unknown, { walk, reach }: Survey, path: Path): Promise<unknown> {
    const failure = postgresError(error)
    const { graph } = walk.request
    const named = graph.catalog.find({ sqlSchema: failure?.schema_name, sqlName: failure?.table_name ?? '' })
    const culprit = reach.edges.find(
      (edge) =>
        named &&
        graph.node(edge.child) === graph.node(named) &&
        (failure?.column_name
          ? edge.effect === 'block' && edge.sets.includes(failure.column_name)
          : edge.names.includes(failure?.constraint_name ?? '')),
    )
    const edges = blockingEdges(walk)
    if (edges.length === 0 && culprit) edges.push(culprit)
    return edges.length > 0 ? blocked(await readBlockers(this.#context.loaders, walk, edges), path) : error
  }
}
