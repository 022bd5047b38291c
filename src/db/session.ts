import type { ReservedSql } from 'postgres'
import type { Caller } from '../config/auth.ts'
import type { Text } from '../values/value.ts'
import { Budget } from './budget.ts'
import { Catalog } from './catalog.ts'
import { CATALOG_QUERY, CATALOG_VERSION } from './catalog-query.ts'
import { Connection, type ConnectionOptions, type Mode, UNKNOWN, type Unsent } from './connection.ts'
import type { Database } from './database.ts'
import { sqlState } from './errors.ts'
import type { Query } from './statement.ts'

export type Rows = readonly (readonly Text[])[] & { readonly count: number }

/** Asks for the request to start again, in a transaction that writes from one snapshot. */
export class SnapshotNeeded extends Error {
  override name = 'SnapshotNeeded'
}

/** Postgres keeps 64 open subtransactions in shared memory, and slows down beyond that. */
const MAX_OPEN_SAVEPOINTS = 32

/** Dates, times and their arrays, and arrays of numeric: Drizzle reads these from their text. */
const DRIZZLE_PARSERS = Object.fromEntries([1082, 1083, 1114, 1184, 1115, 1182, 1185, 1231].map((oid) => [oid, null]))

const command = (text: string): Query => ({ text, params: [] })

const isSame = (a: Query, b: Query): boolean => a.text === b.text && a.params.every((param, i) => param === b.params[i])

export interface SessionOptions extends ConnectionOptions {
  /** Called when a limit is passed, so that the rest of the request can be given up. */
  readonly onExceeded?: (error: Error) => void
}

/** One request's transaction: its statements, its savepoints, its view of the catalog and its budget. */
export class Session {
  readonly connection: Connection
  readonly budget: Budget
  readonly caller: Caller | undefined
  readonly #database: Database
  readonly #mode: Mode
  #failure: unknown
  #savepoints = 0
  #settings = 0
  #catalog: Promise<Catalog> | undefined
  #catalogIsFresh = false
  /** A read that has run before it was asked for. It holds until any other statement runs. */
  #early: { query: Query; rows: Rows } | undefined

  constructor(database: Database, mode: Mode, options: SessionOptions = {}) {
    this.connection = new Connection(database, mode, options)
    this.budget = new Budget(database.limits, options.onExceeded ?? (() => {}))
    this.caller = options.caller
    this.#database = database
    this.#mode = mode
  }

  async run(query: Query): Promise<Rows> {
    const early = this.#early
    if (early && isSame(early.query, query)) return early.rows
    return (await this.runAll([query]))[0] as Rows
  }

  /** Runs queries in one round trip. With `last`, that ends a read-only transaction too. */
  runAll(queries: readonly Query[], last = false): Promise<Rows[]> {
    return this.#send((sql) => queries.map((query) => this.connection.textQuery(sql, query)), last) as Promise<Rows[]>
  }

  /**
   * Runs a statement whose failure leaves the transaction usable, as it was before the statement. `next` is a read
   * that is likely to be asked for right after it, and saves its round trip by going along.
   */
  async attempt(query: Query, next?: Query): Promise<Rows> {
    const before = [command('savepoint cascadeql')]
    if (this.#savepoints < MAX_OPEN_SAVEPOINTS) this.#savepoints++
    else before.unshift(command('release savepoint cascadeql'))
    try {
      const results = await this.runAll([...before, query, ...(next ? [next] : [])])
      if (next) this.#early = { query: next, rows: results.at(-1) as Rows }
      return results[before.length] as Rows
    } catch (error) {
      if (this.#failure === error && sqlState(error)) {
        this.#failure = undefined
        await this.undoAttempt().catch(() => {})
        // The read's error must not pass for the statement's. It comes again when the read is asked for.
        if (next && (error as { index?: number }).index === before.length + 1) return this.attempt(query)
      }
      throw error
    }
  }

  /** Runs SQL that Drizzle wrote, with values as its own driver for postgres.js would give and take them. */
  async runForDrizzle(text: string, params: unknown[], asArrays: boolean): Promise<unknown[]> {
    const [rows] = await this.#send((sql) => {
      // Drizzle has already encoded JSON and arrays as text. Left to choose the type, the client would do so again.
      const values = params.map((value) => (typeof value === 'string' ? sql.typed(value, UNKNOWN) : value))
      const query = sql
        .unsafe(text, values as Text[], { simple: false })
        .parsers(DRIZZLE_PARSERS)
        .transform(false)
      return [(asArrays ? query.values() : query) as unknown as Unsent]
    })
    return rows as unknown[]
  }

  /** Takes back the last attempt, and all that has run since. */
  async undoAttempt(): Promise<void> {
    await this.run(command('rollback to savepoint cascadeql'))
  }

  /** Returns a function that takes back all that has run since this call. */
  async mark(): Promise<() => Promise<unknown>> {
    await this.run(command('savepoint cascadeql_mark'))
    const undo = (): Promise<unknown> => {
      // An attempt must not release a savepoint from before the mark, and the mark with it.
      this.#savepoints = 0
      return this.run(command('rollback to savepoint cascadeql_mark'))
    }
    this.#savepoints = 0
    return undo
  }

  /** Returns only if all statements of the transaction see the same snapshot. */
  requireSnapshot(): void {
    if (this.#mode === 'write') throw new SnapshotNeeded()
  }

  /** A name for a setting that lasts until the transaction ends. */
  newSetting(): string {
    return `cascadeql.s${++this.#settings}`
  }

  /** The catalog as it was last read. It is good for column types, where a change shows itself as an error. */
  catalog(): Promise<Catalog> {
    this.#catalog ??= this.#database.catalog ? Promise.resolve(this.#database.catalog) : this.#readCatalog()
    return this.#catalog
  }

  /** The catalog as it is now, for keys and defaults, where a change would go unnoticed. */
  async freshCatalog(): Promise<Catalog> {
    const known = await this.catalog()
    if (this.#catalogIsFresh) return known
    const [row] = await this.run(command(`select ${CATALOG_VERSION}`))
    if (row?.[0] !== known.version) this.#catalog = this.#readCatalog()
    this.#catalogIsFresh = true
    return this.catalog()
  }

  async commit(): Promise<void> {
    // Postgres would answer COMMIT with a quiet ROLLBACK.
    if (this.#failure) throw this.#failure
    await this.connection.end('commit')
  }

  /** Safe to call at any time: a connection that cannot roll back is lost, and its transaction with it. */
  async rollback(): Promise<void> {
    await this.connection.end('rollback').catch(() => {})
  }

  async #readCatalog(): Promise<Catalog> {
    // The planner overrates this query, and compiling it would take far longer than running it.
    const query = { text: CATALOG_QUERY, params: [], planAfresh: true }
    const [, rows] = await this.runAll([command('set local jit = off'), query])
    this.#catalogIsFresh = true
    this.#database.catalog = new Catalog(JSON.parse(rows?.[0]?.[0] as string))
    return this.#database.catalog
  }

  /** Every statement goes this way. */
  #send(build: (sql: ReservedSql) => Unsent[], last = false): Promise<unknown[]> {
    const { connection } = this
    this.#early = undefined
    return (last && this.#mode === 'read' ? connection.sendLast(build) : connection.send(build)).catch(this.#fail)
  }

  /** Statements behind a failed one are refused with an error that does not say why. */
  readonly #fail = (error: unknown): never => {
    this.#failure ??= error
    throw this.#failure
  }
}
