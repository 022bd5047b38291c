import { postgresError } from '../db/errors.ts'
import type { Session } from '../db/session.ts'
import { at, clientError, type Path } from '../model/errors.ts'
import type { Link, Model } from '../model/model.ts'
import type { Filter } from '../read/filter.ts'
import type { Loaders } from '../read/loaders.ts'
import { ADDRESS } from '../read/row-keys.ts'
import { countChanges } from './counters.ts'
import { deleteQuery } from './delete-sql.ts'
import { changesRows, type Graph, graphOf, type Reach, unpredictable } from './graph.ts'
import { type Blocker, fingerprintOf, type Impact, ImpactLedger, isDeletion, total, type Wanted } from './impact.ts'
import { fromCounters, reconcile } from './reconcile.ts'
import { blockingEdges, readBlockers, readSamples } from './samples.ts'
import { type Root, type Survey, survey } from './survey.ts'

const BLOCKER_KEYS = 100

export interface DeleteOptions {
  readonly path: Path
  readonly maxAffected?: number
  readonly expect?: string
  /** Called with the settled rows of the first root, while they are still there. */
  readonly beforehand?: (rows: Filter) => Promise<void>
}

/** What a request remembers of its deletes until it commits. */
export interface DeleteContext {
  readonly model: Model
  readonly loaders: Loaders
  /** For each deferred key that rows still hold, the error to give if the commit fails on it. */
  readonly deferredBlocks: Map<string, Error>
}

function blocked(blockers: readonly Blocker[], path: Path): Error {
  const causes = blockers.map(
    ({ table, constraint, count }) =>
      `${count === 0 ? 'rows' : count === 1 ? '1 row' : `${count} rows`} of "${table}" (constraint "${constraint}")`,
  )
  const [first] = blockers
  const details = { path, table: first?.table, constraint: first?.constraint, blockers }
  return clientError('DELETE_BLOCKED', `the delete is blocked by ${causes.join(' and ')}`, details)
}

function checkSize({ effects }: Pick<Impact, 'effects'>, { maxAffected }: DeleteOptions): void {
  const affected = total(effects)
  if (maxAffected === undefined || affected <= maxAffected) return
  const message = `the delete would affect ${affected} rows, which is more than ${maxAffected}`
  throw clientError('IMPACT_EXCEEDED', message, { path: at(null, 'maxAffected') })
}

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
    const counts = this.#needsWalk(graph, reach, options)
      ? undefined
      : await this.#deleteUnseen(graph, reach, roots, options)
    return counts ?? this.#deleteSurveyed(graph, roots, options)
  }

  #needsWalk(graph: Graph, reach: Reach, { expect, maxAffected, beforehand }: DeleteOptions): boolean {
    const { counts, via, fingerprint, keys, records } = this.#wanted
    if (fingerprint || keys > 0 || records.length > 0 || expect !== undefined || beforehand) return true
    if (reach.orphanLinks.length > 0 || reach.edges.some((edge) => edge.link || edge.deferred)) return true
    if (!counts && maxAffected === undefined) return false
    if (unpredictable(reach).length > 0) return true
    if (reach.edges.some((edge) => changesRows(edge) && graph.disturbsOtherKeys(reach, edge))) return true
    // Another step of a nested write may reach the same rows, and the counters cannot tell.
    if (this.#nested && reach.changed.size + this.impact.watched.size > 0) return true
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
        checkSize(impact, options)
        this.impact.add(impact)
        return rootCounts
      }
      await session.undoAttempt()
    } catch (error) {
      if (!isRefusal(error)) throw error
    }
    return undefined
  }

  async #deleteSurveyed(graph: Graph, given: readonly Root[], options: DeleteOptions): Promise<number[]> {
    const { loaders, deferredBlocks } = this.#context
    const wanted = this.#wanted
    const samples = Math.max(wanted.keys, ...wanted.records.map(({ limit }) => limit))
    const { watched } = this.impact
    const tracks = this.#nested && wanted.counts
    const surveyed = await survey(this.#session, graph, given, {
      locks: true,
      keyed: true,
      samples,
      blockerSamples: BLOCKER_KEYS,
      listsHashes: (node, action) => tracks && (watched.has(node) || !isDeletion(action)),
      keepsBereaved: this.#nested,
    })
    const { walk, reach, roots } = surveyed
    if (options.expect !== undefined && options.expect !== fingerprintOf(walk.effects)) {
      const message = 'the rows that the delete would affect are no longer those of the preview'
      throw clientError('IMPACT_CHANGED', message, { path: at(null, 'expect') })
    }
    // A trigger or a policy may spare rows that the walk counted.
    if (unpredictable(reach).length === 0 && surveyed.access.filtered.size === 0) checkSize(walk, options)
    await options.beforehand?.((roots[0] as Survey['roots'][number]).stash.filter)
    await readSamples(loaders, walk, wanted)
    for (const edge of blockingEdges(walk).filter(({ deferred }) => deferred)) {
      deferredBlocks.set(edge.name, blocked(await readBlockers(loaders, walk, [edge]), options.path))
    }

    const query = deleteQuery(graph, roots, walk)
    const { result, changes } = await countChanges(this.#session, graph, reach, () =>
      this.#session.attempt(query),
    ).catch(async (error: unknown) => {
      throw isRefusal(error) ? await this.#explain(error, surveyed, options.path) : error
    })
    const rootCounts = query.counts(result)
    const impact = reconcile(surveyed, rootCounts, changes)
    checkSize(impact, options)
    if (!impact.exact) await this.#dropSpared(surveyed)
    this.impact.add(impact, walk.hashes)
    this.bereaved.push(...surveyed.bereaved.map(({ link, stash }) => ({ link, filter: stash.filter })))
    return rootCounts
  }

  /** Postgres names one constraint. The walk knows all that block, and their rows. */
  async #explain(error: unknown, { walk, reach }: Survey, path: Path): Promise<unknown> {
    const failure = postgresError(error)
    const edges = blockingEdges(walk)
    const { graph } = walk.request
    const named = graph.catalog.find({ sqlSchema: failure?.schema_name, sqlName: failure?.table_name ?? '' })
    const suspects = reach.edges.filter((edge) => named && graph.node(edge.child) === graph.node(named))
    const culprit =
      suspects.find((edge) => edge.name === failure?.constraint_name) ??
      suspects.find(
        (edge) => edge.effect === 'block' && (!failure?.column_name || edge.sets.includes(failure.column_name)),
      )
    if (edges.length === 0 && culprit) edges.push(culprit)
    return edges.length > 0 ? blocked(await readBlockers(this.#context.loaders, walk, edges), path) : error
  }

  /** Takes out of the samples the rows that a trigger or a policy kept from being deleted. */
  async #dropSpared({ walk }: Survey): Promise<void> {
    for (const [effect, rows] of walk.samples) {
      const table = walk.request.graph.exposed(effect.node)
      if (!table || !isDeletion(effect.action)) continue
      const left = await this.#context.loaders.byKeys(
        { table, columns: [], reads: [] },
        ADDRESS,
        rows.map(({ address }) => address),
      )
      effect.samples = effect.samples.filter((_, i) => !left[i])
    }
  }
}
