import type { Sql } from 'cascadeql-postgres'
import { LRUCache } from 'lru-cache'
import type { Result } from './driver.ts'

// The driver keeps 1,000 statements, however large they are, and a client's filter decides how large that is.

/** Postgres takes up to 100 bytes for each character of a prepared statement, on each connection. */
const SHORT = 1000
const ALL_LONG = 400_000

/** How many statements the driver remembers by their text, prepared or not, and how much text we leave it. */
const DRIVER_ENTRIES = 1000
const DRIVER_TEXT = 8 * 2 ** 20

let fillers = 0

/** Bounds by size what a pool's statements leave behind, in Postgres and in the driver. */
export class KeptStatements {
  /** They stay for good: only the driver could close one, and DEALLOCATE does not pass a pooler. */
  readonly #long = new Set<string>()
  readonly #seenOnce = new LRUCache<string, true>({ maxSize: ALL_LONG, sizeCalculation: (_, text) => text.length })
  /** The long texts that the driver has been given since it was last made to forget. */
  readonly #passed = new Set<string>()
  readonly #forGood = new Set<string>()
  #longLength = 0
  #passedLength = 0

  /** A long statement is prepared when it comes for the second time, if there is still room. */
  mayPrepare(text: string): boolean {
    if (text.length <= SHORT || this.#long.has(text)) return true
    if (this.#longLength + text.length > ALL_LONG) return false
    if (!this.#seenOnce.delete(text)) {
      this.#seenOnce.set(text, true)
      return false
    }
    this.#long.add(text)
    this.#longLength += text.length
    return true
  }

  /** As `mayPrepare`, for a driver that never closes a statement. It gets as many as postgres.js 4 would keep. */
  mayPrepareForGood(text: string): boolean {
    if (this.#forGood.has(text)) return true
    if (this.#forGood.size >= DRIVER_ENTRIES || !this.mayPrepare(text)) return false
    this.#forGood.add(text)
    return true
  }

  /** Notes a statement that is sent unprepared. The driver forgets old texts only for new ones, so it is given some. */
  passed(text: string, pool: Sql): void {
    // 1,000 of a lesser length cannot add up to too much.
    if (text.length <= DRIVER_TEXT / DRIVER_ENTRIES || this.#passed.has(text)) return
    this.#passed.add(text)
    this.#passedLength += text.length
    if (this.#passedLength < DRIVER_TEXT) return
    this.#passedLength = 0
    this.#passed.clear()
    const filler = (): ReturnType<Sql['unsafe']> =>
      pool.unsafe(`select ${++fillers}`, [], { prepare: false, simple: false })
    pool.batch(Array.from({ length: DRIVER_ENTRIES }, filler)).catch(() => {})
  }
}

const byPool = new WeakMap<object, KeptStatements>()

export function keptStatements(pool: object): KeptStatements {
  const kept = byPool.get(pool) ?? new KeptStatements()
  byPool.set(pool, kept)
  return kept
}

/** A batch that has held less than this may stay in memory. */
const SMALL_BATCH_BYTES = 4096

interface DriverQuery {
  readonly connection?: { readonly prepared?: Map<string, { owner?: { done?: boolean } | null }> }
}

/**
 * When a statement is first prepared inside a batch, postgres.js 4.3 keeps that whole batch, with its parameters and
 * its rows, for as long as it keeps the statement. It has no public way to let go, so this does what it does itself
 * after a single query.
 */
export function forgetBatch(batch: object, bytes: number): void {
  if (bytes <= SMALL_BATCH_BYTES) return
  for (const entry of (batch as DriverQuery).connection?.prepared?.values() ?? [])
    if (entry.owner?.done) entry.owner = null
}

/** What a query of postgres.js 4.3 has no more use for once it is answered. */
const SPENT = { source: null, strings: null, args: null, options: null, built: null, wire: null, forEachFn: null }

/**
 * Takes the results out of a batch that has succeeded. The driver's closures for a batch are born in V8's old
 * generation, and keep all that they can reach until a full collection. V8 then takes such objects for long-lived, and
 * makes them there from the start, which costs a small request about a tenth of its time in Node.
 */
export function emptyBatch(queries: object[], results: Result[]): Result[] {
  for (const query of queries.splice(0)) Object.assign(query, SPENT)
  for (const result of results) Object.assign(result, { statement: null })
  return results.splice(0)
}
