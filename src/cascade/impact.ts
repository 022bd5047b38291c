import { createHash } from 'node:crypto'
import type { CatalogTable } from '../db/catalog.ts'
import type { Table } from '../model/model.ts'
import type { Answer, Selection } from '../read/read-plan.ts'

/** In order of precedence: a row that several of these reach counts under the first. */
export const ACTIONS = ['DELETED', 'ORPHANED', 'CASCADED', 'SET_NULL', 'SET_DEFAULT'] as const

export type Action = (typeof ACTIONS)[number]

export const isDeletion = (action: Action): boolean => action !== 'SET_NULL' && action !== 'SET_DEFAULT'

/** What the client selected of `impact`. Nothing else is worked out. */
export interface Wanted {
  readonly counts: boolean
  readonly via: boolean
  readonly fingerprint: boolean
  /** The largest limit of any `keys`, on effects and on blockers. */
  readonly keys: number
  readonly blockerKeys: number
  readonly records: readonly { readonly limit: number; readonly selections: ReadonlyMap<Table, Selection> }[]
}

/** One affected row, as it was. */
export interface Sample {
  readonly key: Answer | undefined
  /** One for each entry of `Wanted.records`, as far as its limit goes. */
  readonly records: readonly (Answer | undefined)[]
  readonly hash: string
}

export interface Effect {
  readonly node: CatalogTable
  readonly action: Action
  count: number
  via: string[]
  /** The sum of a hash of each row's key, which does not depend on their order. */
  hash: bigint
  samples: Sample[]
}

export interface Blocker {
  readonly table: string
  readonly constraint: string
  readonly count: number
  readonly keys: readonly Answer[]
}

export interface Impact {
  effects: Effect[]
  exact: boolean
}

export function newEffect(node: CatalogTable, action: Action, count: number, via: string[] = []): Effect {
  return { node, action, count, via, hash: 0n, samples: [] }
}

export function total(effects: readonly Effect[]): number {
  return effects.reduce((sum, { count }) => sum + count, 0)
}

export function fingerprintOf(effects: readonly Effect[]): string {
  const lines = effects.map(({ node, action, count, hash }) => `${node.label} ${action} ${count} ${hash}`)
  return createHash('sha256').update(lines.sort().join('\n')).digest('base64url').slice(0, 22)
}

/** The impact of a mutation field, which may delete in several steps. */
export class ImpactLedger implements Impact {
  exact = true
  #effects: Effect[] = []
  /** For each table, the rows that a step has changed, by the hash of their key. */
  readonly #changed = new Map<CatalogTable, Map<string, Effect>>()

  get effects(): Effect[] {
    return this.#effects
      .filter(({ count }) => count > 0)
      .sort((a, b) => ACTIONS.indexOf(a.action) - ACTIONS.indexOf(b.action))
  }

  /** The tables where a later step must name its rows, since an earlier one may have counted them. */
  get watched(): ReadonlySet<CatalogTable> {
    return new Set(this.#changed.keys())
  }

  add(step: Impact, hashes: ReadonlyMap<Effect, readonly string[]> = new Map()): void {
    this.exact &&= step.exact
    for (const effect of step.effects) {
      const { node, action } = effect
      const known = this.#effects.find((other) => other.node === node && other.action === action)
      const sum = known ?? newEffect(node, action, 0)
      if (!known) this.#effects.push(sum)
      sum.count += effect.count
      sum.hash += effect.hash
      sum.via = [...new Set([...sum.via, ...effect.via])].sort()
      sum.samples = sum.samples.concat(effect.samples)
      for (const hash of hashes.get(effect) ?? []) this.#countOnce(sum, hash)
    }
  }

  /** Where an earlier step counted the same row, takes it out of the effect that ranks lower. */
  #countOnce(effect: Effect, hash: string): void {
    const rows = this.#changed.get(effect.node) ?? new Map<string, Effect>()
    const earlier = rows.get(hash)
    const [winner, loser] =
      earlier && ACTIONS.indexOf(earlier.action) < ACTIONS.indexOf(effect.action)
        ? [earlier, effect]
        : [effect, earlier]
    if (isDeletion(winner.action)) rows.delete(hash)
    else this.#changed.set(effect.node, rows.set(hash, winner))
    if (!loser) return
    loser.count--
    loser.hash -= BigInt(hash)
    const index = loser.samples.findLastIndex((sample) => sample.hash === hash)
    const onlyEarlier = loser === winner && index === loser.samples.findIndex((sample) => sample.hash === hash)
    if (index >= 0 && !onlyEarlier) loser.samples.splice(index, 1)
  }
}
