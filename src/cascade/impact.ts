import { createHash } from 'node:crypto'
import { groupBy } from '../base/group-by.ts'
import type { CatalogTable } from '../db/catalog-types.ts'
import type { Table } from '../model/model.ts'
import type { Answer, Selection } from '../read/read-plan.ts'
import type { Caveat, Exposure } from './caveats.ts'

/** In order of precedence: a row that several of these reach counts under the first. */
export const ACTIONS = ['DELETED', 'ORPHANED', 'CASCADED', 'SET_NULL', 'SET_DEFAULT'] as const

export type Action = (typeof ACTIONS)[number]

export const rankOf = (action: Action): number => ACTIONS.indexOf(action)

/** The last rank of a row that is deleted, and the rank of one that only stands in the way. */
export const CASCADED = rankOf('CASCADED')
export const BLOCKING = ACTIONS.length

export const isDeletion = (action: Action): boolean => action !== 'SET_NULL' && action !== 'SET_DEFAULT'

/** What the client selected of `impact`. Nothing else is worked out. */
export interface Wanted {
  readonly counts: boolean
  readonly via: boolean
  readonly fingerprint: boolean
  /** The largest limit of any `keys`, on effects and on blockers. */
  readonly keys: number
  readonly blockerKeys: number
  readonly records: readonly {
    readonly limit: number
    readonly selections: ReadonlyMap<Table, Selection>
    /** Set where rows that only have a key changed are of no interest. */
    readonly deletedOnly?: boolean
  }[]
}

/** How many rows of an effect must be named. */
export const sampleSize = ({ keys, records }: Wanted, action: Action = 'DELETED'): number =>
  Math.max(keys, ...records.map(({ limit, deletedOnly }) => (deletedOnly && !isDeletion(action) ? 0 : limit)))

/** Whether the records have relations, whose statements must wait for the rows of those. */
export const nestsRecords = ({ records }: Wanted): boolean =>
  records.some(({ selections }) => [...selections.values()].some(({ reads }) => reads.length > 0))

/** One affected row, as it was. */
export interface Sample {
  readonly key: Answer | undefined
  /** One for each entry of `Wanted.records`, as far as its limit goes. */
  readonly records: readonly (Answer | undefined)[]
  readonly hash: string
}

export interface Effect {
  readonly node: CatalogTable
  /** Undefined where the API does not expose it. */
  readonly table: Table | undefined
  readonly action: Action
  count: number
  via: string[]
  /** The columns that were set to NULL or their default, each in at least one of the rows. */
  sets: string[]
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

/** What one statement did, or would do. */
export interface StepImpact {
  effects: Effect[]
  /** It is exact if there are none. */
  readonly caveats: readonly Caveat[]
}

export interface Impact extends StepImpact {
  readonly exact: boolean
  /** Set where the trash has kept the rows. */
  readonly deletionId?: string
}

export function newEffect(
  graph: Exposure,
  node: CatalogTable,
  action: Action,
  count: number,
  via: string[] = [],
): Effect {
  return { node, table: graph.exposed(node), action, count, via, sets: [], hash: 0n, samples: [] }
}

export function total(effects: readonly Effect[]): number {
  return effects.reduce((sum, { count }) => sum + count, 0)
}

/** Sorts effects, or the like, by table once, for a loop over many tables. */
export function byNode<T extends { readonly node: CatalogTable }>(
  items: Iterable<T>,
): (node: CatalogTable) => readonly T[] {
  const groups = groupBy(items, ({ node }) => node)
  return (node) => groups.get(node) ?? []
}

export function fingerprintOf(effects: readonly Effect[]): string {
  const lines = effects.map(({ node, action, count, hash }) => `${node.label} ${action} ${count} ${hash}`)
  return createHash('sha256').update(lines.sort().join('\n')).digest('base64url').slice(0, 22)
}
