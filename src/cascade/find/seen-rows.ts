import type { Session } from '../../db/session.ts'

const BUCKETS = 512

/** For each session, the numbers of the sets in use. Those are few, and each takes as many settings as it has buckets. */
const inUse = new WeakMap<Session, Set<number>>()

const TOKEN = `(' ' || rel::text || tid::text)`

/**
 * A set of addresses that is asked and added to many times. A RowSet would be read whole each time, so this one is a
 * hash table, with a setting of the transaction for each bucket.
 */
export class SeenRows {
  readonly #session: Session
  readonly #number: number

  constructor(session: Session) {
    const numbers = inUse.get(session) ?? new Set()
    let number = 0
    while (numbers.has(number)) number++
    inUse.set(session, numbers.add(number))
    this.#session = session
    this.#number = number
  }

  /** The rows of `source`, which has `rel` and `tid`, that are not in the set. */
  without(source: string): string {
    const bucket = `coalesce(current_setting(${this.#bucket('hashtid(tid)')}, true), '')`
    // The planner takes the test to be cheap. Without the offset it may put every row of a table to it, before a join.
    return `select * from (${source} offset 0) probed where strpos(${bucket}, ${TOKEN}) = 0`
  }

  /** A scalar subquery that adds the rows of `source`, which has `rel` and `tid`. */
  add(source: string): string {
    const buckets = `select ${this.#bucket('hashtid(tid)')} as name, string_agg(${TOKEN}, '') as tokens
      from (${source}) s group by 1`
    return `(select count(set_config(name, concat(current_setting(name, true), tokens), true)) from (${buckets}) s)`
  }

  /** Empties the buckets for the next set. */
  async close(): Promise<void> {
    const names = `select ${this.#bucket('i')} as name from generate_series(1, ${BUCKETS}) i`
    const text = `select count(set_config(name, '', true)) from (${names}) s where current_setting(name, true) <> ''`
    await this.#session.run({ text, params: [] })
    inUse.get(this.#session)?.delete(this.#number)
  }

  #bucket(hash: string): string {
    return `'cascadeql.seen${this.#number}_' || (${hash} & ${BUCKETS - 1})::text`
  }
}
