import type { PendingQuery, ReservedSql, Row } from 'cascadeql-postgres'
import { limitExceeded } from '../base/limits.ts'
import type { Caller } from '../config/auth.ts'
import { asSimpleValue, asText, isTooLong, RowCounter } from './arriving-rows.ts'
import type { Budget } from './budget.ts'
import { CatalogChanged } from './catalog.ts'
import { GUARD_FAILED } from './catalog-check.ts'
import type { Database } from './database.ts'
import { postgresError, sqlState } from './errors.ts'
import { isUnreachable } from './faults.ts'
import { forgetBatch, keptStatements } from './kept-statements.ts'
import { connectionError, trust } from './passwords.ts'
import type { Query } from './statement.ts'
import { SET_VALUE_SETTINGS } from './value-settings.ts'

const BEGIN = {
  // One snapshot for all of a query's statements, so that a parent and its children are from the same moment.
  read: 'begin isolation level repeatable read read only',
  // Each statement must see what was committed while the one before it waited for a lock.
  write: 'begin isolation level read committed',
  // For a delete that cannot lock its rows. Postgres then fails it if another transaction has added to them.
  snapshot: 'begin isolation level repeatable read',
}

export type Mode = keyof typeof BEGIN

export interface ConnectionOptions {
  readonly caller?: Caller
  /** Whether the limits on time apply. They do to a request, and not to a command such as `doctor`. */
  readonly isTimed?: boolean
  readonly onStatement?: (text: string, ms: number) => void
}

/** A query of postgres.js that has not been sent. */
export type Unsent = PendingQuery<Row[]> & { counter?: RowCounter }

/** A parameter of this type takes the type that its place asks for. */
export const UNKNOWN = 705

const COMMIT: Query = { text: 'commit', params: [], planAfresh: true }
const ROLLBACK: Query = { text: 'rollback', params: [], planAfresh: true }

const CANCEL_AGAIN_MS = 200

const ENDED = "The request's transaction has ended."

/** Postgres ends a statement this long after our cancel should have, since a proxy may drop that. */
const TIMEOUT_SLACK_MS = 250
const LONGEST_TIMEOUT_MS = 2 ** 31 - 1

/** A shorter timeout of the database's own stays. With JIT, a long filter takes gigabytes and cannot be cancelled. */
const SET_BOUNDS = `set_config('jit', 'off', true), set_config('statement_timeout', least($1::int4,
  nullif(date_part('epoch', current_setting('statement_timeout')::interval) * 1000, 0)::int4)::text, true)`

/** A transaction on a connection of the pool, which it takes only when the first statement needs one. */
export class Connection {
  /** Since when Postgres has been at work on its present statement. Undefined while it has none. */
  busySince: number | undefined
  readonly #database: Database
  readonly #mode: Mode
  readonly #options: ConnectionOptions
  readonly #budget: Budget
  readonly #inFlight = new Set<Unsent>()
  #reserving: ReturnType<Database['pool']['reserve']> | undefined
  #sql: ReservedSql | undefined
  #opening: Promise<unknown> | undefined
  #open = false
  #ended = false
  /** A COMMIT that fails ends the transaction too. */
  #commitFailed = false
  #stopped: Error | undefined

  constructor(database: Database, mode: Mode, options: ConnectionOptions, budget: Budget) {
    this.#budget = budget
    this.#database = database
    this.#mode = mode
    this.#options = options
  }

  /** A query whose rows come as lists of text, unless it asks for `simpleValues`. */
  textQuery(sql: ReservedSql, { text, params, planAfresh, simpleValues }: Query): Unsent {
    const { pool, prepares } = this.#database
    const kept = keptStatements(pool)
    const options = { prepare: prepares && !planAfresh && kept.mayPrepare(text), simple: false }
    if (!options.prepare) kept.passed(text, pool)
    // Given no type, the driver asks Postgres for it in mid-statement: a round trip, during which no timeout runs.
    const values = params.map((param) => sql.typed(param, UNKNOWN))
    const query = sql.unsafe(text, values, options).parsers(simpleValues ? asSimpleValue : asText)
    return query.transform(false).values() as unknown as Unsent
  }

  /** As `textQuery`, with its rows counted against the budget as they arrive. */
  countedQuery(sql: ReservedSql, query: Query): Unsent {
    const unsent = this.textQuery(sql, query)
    unsent.counter = new RowCounter(this.#budget, query)
    return unsent
  }

  /** Sends queries in one round trip. If one fails, those behind it do not run. */
  send(build: (sql: ReservedSql) => Unsent[]): Promise<unknown[]> {
    if (this.#stopped) return Promise.reject(this.#stopped)
    if (this.#ended) return Promise.reject(new Error(ENDED))
    if (this.#open) return this.#run(this.#sql as ReservedSql, build(this.#sql as ReservedSql))
    // Sent behind a BEGIN that fails, a statement would run outside the transaction, and without the caller's role.
    if (this.#opening) return this.#opening.then(() => this.send(build))
    const opening = this.#begin(build)
    this.#opening = opening
    return opening
  }

  /** Sends queries and a ROLLBACK in one round trip, and gives the connection back. */
  async sendLast(build: (sql: ReservedSql) => Unsent[]): Promise<unknown[]> {
    const results = await this.send((sql) => [...build(sql), this.textQuery(sql, { text: 'rollback', params: [] })])
    this.#ended = true
    if (this.#reserving) this.#sql?.release()
    this.#reserving = undefined
    return results.slice(0, -1)
  }

  /** Refuses all further statements with `reason`, and cancels what is running or waiting. */
  interrupt(reason: Error): void {
    if (this.#stopped) return
    this.#stopped = reason
    this.#reserving?.cancel()
    // A cancel can miss, by arriving between two statements.
    const cancel = (): void => {
      const [running] = this.#inFlight
      if (!running) return
      Promise.resolve(running.cancel()).catch(() => {})
      setTimeout(cancel, CANCEL_AGAIN_MS).unref()
    }
    cancel()
  }

  /** `guard` goes ahead in the same round trip, and keeps the COMMIT from running if it fails. Roll back after an error. */
  async commit(guard?: Query): Promise<void> {
    if (this.#stopped) throw this.#stopped
    this.#ended = true
    if (!this.#reserving) return
    const sql = this.#sql ?? (await this.#reserving)
    const queries = [...(guard ? [guard] : []), COMMIT]
    const results = await this.#run(sql, this.#textQueries(sql, queries)).catch((error: unknown) => {
      if (!guard || (error as { index?: number }).index !== 0) {
        this.#commitFailed = true
        throw error
      }
      throw sqlState(error) === GUARD_FAILED ? new CatalogChanged() : error
    })
    this.#reserving = undefined
    sql.release()
    if ((results.at(-1) as { command: string }).command !== 'COMMIT')
      throw new Error('Postgres rolled the transaction back.')
  }

  /** Gives the connection back. `after` runs in the same round trip, once the transaction is over, as the same role. */
  async rollback(after?: Query): Promise<unknown> {
    const reserving = this.#reserving
    this.#reserving = undefined
    this.#ended = true
    // Not prepared, since a pooler that has lost a statement may be the very reason for the rollback.
    const rest = after ? [this.#settings(), after].map((query) => ({ ...query, planAfresh: true })) : []
    if (!reserving && (!after || this.#database.pool.stats.waiting > 0)) return undefined
    const sql = reserving ? (this.#sql ?? (await reserving)) : await this.#database.pool.reserve()
    const queries = reserving && !this.#commitFailed ? [ROLLBACK, ...rest] : rest
    try {
      return queries.length > 0 ? (await this.#run(sql, this.#textQueries(sql, queries))).at(-1) : undefined
    } finally {
      sql.release()
    }
  }

  #textQueries(sql: ReservedSql, queries: readonly Query[]): Unsent[] {
    return queries.map((query) => this.textQuery(sql, query))
  }

  /** All that is set here lasts only until the transaction ends, so the next request finds none of it. */
  #settings(): Query {
    const { caller, isTimed } = this.#options
    const { statementMs, transactionMs } = this.#database.limits
    const writes = this.#mode !== 'read'
    const settings = Object.entries({
      ...(caller && { role: caller.role, 'request.jwt.claims': JSON.stringify(caller.claims) }),
      // Frees the locks of a server that has frozen, or has been cut off.
      ...(writes && { idle_in_transaction_session_timeout: String(transactionMs) }),
    })
    const calls = [SET_BOUNDS, ...settings.map(([name], i) => `set_config('${name}', $${i + 2}, true)`)]
    if (writes || !this.#database.catalogs.keepsValues) calls.push(SET_VALUE_SETTINGS)
    const limit = isTimed ? Math.min(statementMs, transactionMs) : LONGEST_TIMEOUT_MS
    const timeout = Math.min(limit + TIMEOUT_SLACK_MS, LONGEST_TIMEOUT_MS)
    return { text: `select ${calls.join(', ')}`, params: [String(timeout), ...settings.map(([, value]) => value)] }
  }

  async #begin(build: (sql: ReservedSql) => Unsent[]): Promise<unknown[]> {
    const { pool, limits } = this.#database
    const { waiting, leased } = pool.stats
    if (waiting + leased >= pool.options.max + limits.requestsWaiting) throw limitExceeded(limits, 'requestsWaiting')
    this.#reserving = pool.reserve()
    const sql = await this.#reserving.catch((error: unknown) => Promise.reject(connectionError(pool, error)))
    trust(pool)
    this.#sql = sql
    if (this.#stopped || this.#ended) throw this.#stopped ?? new Error(ENDED)
    const start = [{ text: BEGIN[this.#mode], params: [] }, this.#settings()]
    try {
      const results = await this.#run(sql, [...this.#textQueries(sql, start), ...build(sql)])
      this.#open = true
      return results.slice(start.length)
    } catch (error) {
      const index = (error as { index?: number }).index ?? 0
      this.#open = index >= start.length && !isUnreachable(error)
      if (this.#open || !/^(22023|42501)$/.test(sqlState(error) ?? '')) throw error
      throw new Error(
        `The server cannot take the role "${this.#options.caller?.role}": ${postgresError(error)?.message}`,
      )
    }
  }

  async #run(sql: ReservedSql, queries: Unsent[]): Promise<unknown[]> {
    const { onStatement } = this.#options
    const [only] = queries
    const query = queries.length === 1 ? (only as Unsent) : (sql.batch(queries) as unknown as Unsent)
    // At once, so that queries are sent in the order of these calls.
    void query.execute()
    // Only now, since `forEach` would send a query that is not yet part of its batch.
    for (const one of queries) if (one.counter) void one.forEach(one.counter.take as never)
    const start = performance.now()
    this.busySince ??= start
    this.#inFlight.add(query)
    try {
      const result = await query
      for (const { counter } of queries) if (counter?.refusal) throw counter.refusal
      return query === only ? [result] : result
    } catch (error) {
      if (isTooLong(error)) this.#budget.refuse('responseBytes')
      throw error
    } finally {
      let bytes = 0
      for (const { counter } of queries) {
        bytes += counter?.bytes ?? 0
        counter?.end()
      }
      if (query !== only) forgetBatch(query, bytes)
      const now = performance.now()
      this.#inFlight.delete(query)
      this.busySince = this.#inFlight.size > 0 ? now : undefined
      if (onStatement) for (const { text } of queries) onStatement(text, now - start)
    }
  }
}
