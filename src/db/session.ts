import type { ReservedSql } from 'postgres'
import type { Text } from '../model/model.ts'
import { Catalog } from './catalog.ts'
import { CATALOG_QUERY, CATALOG_VERSION } from './catalog-query.ts'
import type { Database } from './database.ts'
import { sqlState } from './errors.ts'
import type { Query } from './statement.ts'

export type Rows = readonly (readonly Text[])[] & { readonly count: number }

const BEGIN = {
  // One snapshot for all of a query's statements, so that a parent and its children are from the same moment.
  read: 'begin isolation level repeatable read read only',
  // Each statement must see what was committed while the one before it waited for a lock.
  write: 'begin isolation level read committed',
  // For a delete that cannot lock its rows. Postgres then fails it if another transaction has added to them.
  snapshot: 'begin isolation level repeatable read',
}

export type SessionMode = keyof typeof BEGIN

/** Asks for the request to start again, in a transaction that writes from one snapshot. */
export class SnapshotNeeded extends Error {
  override name = 'SnapshotNeeded'
}

/** Postgres keeps 64 open subtransactions in shared memory, and slows down beyond that. */
const MAX_OPEN_SAVEPOINTS = 32

const JSONB = 3802

/** Dates, times and their arrays, and arrays of numeric: Drizzle reads these from their text. */
const DRIZZLE_PARSERS = Object.fromEntries([1082, 1083, 1114, 1184, 1115, 1182, 1185, 1231].map((oid) => [oid, null]))

const asText = (): null => null

function textQuery(sql: ReservedSql, { text, params, planAfresh }: Query): PromiseLike<unknown> {
  return sql
    .unsafe(text, params as Text[], { prepare: !planAfresh, simple: false })
    .parsers(asText)
    .transform(false)
    .values()
}

/** One request's transaction. It takes a connection only when the first statement needs one. */
export class Session {
  readonly #database: Database
  readonly #mode: SessionMode
  #connection: Promise<ReservedSql> | undefined
  #begun = false
  #ended = false
  #failure: unknown
  #savepoints = 0
  #settings = 0
  #catalog: Promise<Catalog> | undefined
  #catalogIsFresh = false

  constructor(database: Database, mode: SessionMode) {
    this.#database = database
    this.#mode = mode
  }

  run(query: Query): Promise<Rows> {
    return this.#send([], query)
  }

  /** Runs a statement whose failure leaves the transaction usable, as it was before the statement. */
  async attempt(query: Query): Promise<Rows> {
    const before = ['savepoint cascadeql']
    if (this.#savepoints < MAX_OPEN_SAVEPOINTS) this.#savepoints++
    else before.unshift('release savepoint cascadeql')
    try {
      return await this.#send(before, query)
    } catch (error) {
      if (this.#failure === error && sqlState(error)) {
        this.#failure = undefined
        await this.undoAttempt().catch(() => {})
      }
      throw error
    }
  }

  /** Runs SQL that Drizzle wrote, with values as its own driver for postgres.js would give and take them. */
  async runForDrizzle(
    text: string,
    params: unknown[],
    typings: readonly string[],
    asArrays: boolean,
  ): Promise<unknown[]> {
    // Drizzle has already encoded JSON. The client encodes it again, unless the user's own Drizzle has switched that off.
    const encodesJson = this.#database.pool.options.serializers[JSONB]?.('') !== ''
    const values = params.map((value, i) =>
      encodesJson && typings[i] === 'json' && typeof value === 'string' ? { toJSON: () => JSON.parse(value) } : value,
    )
    return this.#pipeline([], (sql) => {
      const query = sql
        .unsafe(text, values as Text[], { simple: false })
        .parsers(DRIZZLE_PARSERS)
        .transform(false)
      return asArrays ? query.values() : query
    })
  }

  /** Takes back the last attempt, and all that has run since. */
  async undoAttempt(): Promise<void> {
    await this.run({ text: 'rollback to savepoint cascadeql', params: [] })
  }

  /** Returns a function that takes back all that has run since this call. */
  async mark(): Promise<() => Promise<unknown>> {
    await this.run({ text: 'savepoint cascadeql_mark', params: [] })
    const undo = (): Promise<unknown> => {
      // An attempt must not release a savepoint from before the mark, and the mark with it.
      this.#savepoints = 0
      return this.run({ text: 'rollback to savepoint cascadeql_mark', params: [] })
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
    const [row] = await this.run({ text: `select ${CATALOG_VERSION}`, params: [] })
    if (row?.[0] !== known.version) this.#catalog = this.#readCatalog()
    this.#catalogIsFresh = true
    return this.catalog()
  }

  async commit(): Promise<void> {
    // Postgres would answer COMMIT with a quiet ROLLBACK.
    if (this.#failure) throw this.#failure
    await this.#end('commit')
  }

  /** Safe to call at any time: a connection that cannot roll back is lost, and its transaction with it. */
  async rollback(): Promise<void> {
    await this.#end('rollback').catch(() => {})
  }

  async #readCatalog(): Promise<Catalog> {
    // The planner overrates this query, and compiling it would take far longer than running it.
    const [row] = await this.#send(['set local jit = off'], { text: CATALOG_QUERY, params: [], planAfresh: true })
    this.#catalogIsFresh = true
    this.#database.catalog = new Catalog(JSON.parse(row?.[0] as string))
    return this.#database.catalog
  }

  async #reserve(): Promise<ReservedSql> {
    if (this.#ended) throw new Error("The request's transaction has ended.")
    this.#connection ??= this.#database.pool.reserve()
    return this.#connection
  }

  #send(before: readonly string[], query: Query): Promise<Rows> {
    return this.#pipeline(before, (sql) => textQuery(sql, query))
  }

  /** Sends a query in one round trip with the commands that must come before it. */
  async #pipeline<T>(before: readonly string[], build: (sql: ReservedSql) => PromiseLike<unknown>): Promise<T> {
    const sql = await this.#reserve()
    const commands = this.#begun ? before : [BEGIN[this.#mode], ...before]
    this.#begun = true
    try {
      const results = await Promise.all([...commands.map((text) => textQuery(sql, { text, params: [] })), build(sql)])
      return results.at(-1) as T
    } catch (error) {
      // Statements behind a failed one are refused with an error that does not say why.
      this.#failure ??= error
      throw this.#failure
    }
  }

  async #end(command: 'commit' | 'rollback'): Promise<void> {
    const connection = this.#connection
    this.#ended = true
    this.#connection = undefined
    if (!connection) return
    const sql = await connection
    try {
      const result = await sql.unsafe(command)
      if (result.command !== command.toUpperCase()) throw new Error('Postgres rolled the transaction back.')
    } finally {
      sql.release()
    }
  }
}
