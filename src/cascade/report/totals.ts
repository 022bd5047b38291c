import type { CatalogTable } from '../../db/catalog-types.ts'
import type { Session } from '../../db/session.ts'
import { formatArray } from '../../values/array-text.ts'
import { type Caveat, caveat } from '../caveats.ts'
import { COUNTED_COLUMNS, RowSet } from '../find/row-set.ts'
import { changesRows, type Graph } from '../graph.ts'
import { CASCADED, type Effect, type Impact, isDeletion, newEffect, rankOf, type StepImpact } from '../impact.ts'

/** Whether a row of the table is still known by the same key after a foreign key's action has changed it. */
function keepsItsKey(graph: Graph, node: CatalogTable): boolean {
  const key = graph.keyOf(node)
  const changing = graph.constraints.filter(
    (constraint) => changesRows(constraint) && graph.node(constraint.child) === node,
  )
  return key.length > 0 && !changing.some(({ sets }) => sets.some((name) => key.includes(name)))
}

/** The impact of a mutation field, which may delete in several steps. */
export class ImpactTotals implements Impact {
  readonly caveats: Caveat[] = []
  readonly #effects: Effect[] = []
  /** For each table where a step has changed rows, those rows. A later step must not count them again. */
  readonly #counted = new Map<CatalogTable, RowSet>()

  get effects(): Effect[] {
    return this.#effects
      .filter(({ count }) => count > 0)
      .sort((a, b) => rankOf(a.action) - rankOf(b.action) || a.node.label.localeCompare(b.node.label, 'en'))
  }

  get exact(): boolean {
    return this.caveats.length === 0
  }

  watches(node: CatalogTable): boolean {
    return this.#counted.has(node)
  }

  add(step: StepImpact): void {
    this.caveats.push(...step.caveats)
    for (const effect of step.effects) {
      const { node, action } = effect
      const known = this.#effects.find((other) => other.node === node && other.action === action)
      const sum = known ?? newEffect(node, action, 0)
      if (!known) this.#effects.push(sum)
      sum.count += effect.count
      sum.hash += effect.hash
      sum.via = [...new Set([...sum.via, ...effect.via])].sort()
      sum.samples = sum.samples.concat(effect.samples)
    }
  }

  /** Call it after adding a step, with that step's rows. One that an earlier step counted stays where it ranks higher. */
  async countOnce(session: Session, graph: Graph, counted: ReadonlyMap<CatalogTable, RowSet>): Promise<void> {
    for (const [node, later] of counted) {
      const earlier = this.#counted.get(node)
      const effects = this.#effects.filter((effect) => effect.node === node)
      if (earlier && keepsItsKey(graph, node)) this.#counted.set(node, await merge(session, effects, earlier, later))
      else if (earlier) this.caveats.push(caveat(graph, 'COUNTED_TWICE', node))
      else if (effects.some(({ action }) => !isDeletion(action))) this.#counted.set(node, later)
    }
  }
}

/** Corrects the effects on one table for the rows that both sets hold. Returns the changed rows of either. */
async function merge(session: Session, effects: readonly Effect[], earlier: RowSet, later: RowSet): Promise<RowSet> {
  const merged = new RowSet(session, COUNTED_COLUMNS)
  const [[lost, fates] = []] = await session.run({
    text: `with marks as (
        select hash, min(fate) as fate, max(fate) as loser, count(*) > 1 as twice
        from (${earlier.rows} where fate > ${CASCADED} union all ${later.rows}) steps group by hash)
      select
        (select json_agg(json_build_array(loser, n, hash::text))
         from (select loser, count(*) as n, sum(hash) as hash from marks where twice group by loser) s),
        (select json_object_agg(hash, fate) from marks where twice and hash = any($1::int8[])),
        ${merged.fill(`select hash, fate from marks where fate > ${CASCADED}`)}`,
    params: [formatArray(effects.flatMap(({ samples }) => samples.map(({ hash }) => hash)))],
    planAfresh: true,
  })
  const losses: [rank: number, count: number, hash: string][] = JSON.parse(lost ?? '[]')
  const fateOf: Record<string, number> = JSON.parse(fates ?? '{}')
  for (const effect of effects) {
    const rank = rankOf(effect.action)
    const [, count = 0, hash = 0] = losses.find(([loser]) => loser === rank) ?? []
    effect.count -= count
    effect.hash -= BigInt(hash)
    const seen = new Set<string>()
    effect.samples = effect.samples.filter(
      ({ hash }) => (fateOf[hash] ?? rank) === rank && seen.size < seen.add(hash).size,
    )
  }
  return merged
}
