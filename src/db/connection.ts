import { isTooLong, RowCounter } from './arriving-rows.ts'
import { type Boundary, type BoundaryOptions, type Mode, ownTransaction, settingsQuery } from './boundary.ts'
import type { Budget } from './budget.ts'
import { CatalogChanged } from './catalog.ts'
import { GUARD_FAILED } from './catalog-check.ts'
import type { Database } from './database.ts'
import { failedIndex, type Link, type Outgoing, type Pending, type Result, skipStatements } from './drivers/driver.ts'
import { postgresError, QUERY_CANCELED, sqlState } from './errors.ts'
import { isUnreachable } from './faults.ts'
import { explainRefusal, Savepoint } from './savepoint.ts'
import type { Query } from './statement.ts'

export type { Mode }

export interface ConnectionOptions extends BoundaryOptions {
  readonly onStatement?: (text: string, ms: number) => void
}

const CANCEL_AGAIN_MS = 200

export const IS_COMMAND = /^(savepoint|release|rollback|set) /

const ENDED = "The request's transaction has ended."

/** A transaction, or a savepoint in the app's. It takes its connection only when the first statement needs one. */
export class Connection {
  readonly #database: Database
  readonly #mode: Mode
  readonly #options: ConnectionOptions
  readonly #budget: Budget
  readonly #boundary: Boundary
  /** The trips that have been sent and not yet answered. */
  readonly #inFlight = new Map<Pending<unknown>, { mayCancel: boolean; statements: readonly Outgoing[] }>()
  /** Since when Postgres has been at work on the first of them. */
  #busySince = 0
  /** Set from when a connection is asked for until it is given back. */
  #reserving: Pending<Link> | undefined
  #link: Link | undefined
  #opening: Promise<unknown> | undefined
  #rollingBack: Promise<unknown> | undefined
  #open = false
  #ended = false
  /** Whether there is something to roll back. A COMMIT that fails ends the transaction too. */
  #isInside = false
  #stopped: Error | undefined

  constructor(database: Database, mode: Mode, options: ConnectionOptions, budget: Budget) {
    this.#budget = budget
    this.#database = database
    this.#mode = mode
    this.#options = options
    this.#boundary = database.borrow
      ? new Savepoint(database, database.borrow, mode, options)
      : ownTransaction(database, mode, options)
  }

  get hasSnapshot(): boolean {
    return this.#boundary.hasSnapshot
  }

  /**
   * When the present trip will have had `statementMs` for each of its statements. We cannot see one of several end, so
   * there it is Postgres's own timeout that stops a slow one.
   */
  get dueAt(): number | undefined {
    const [trip] = this.#inFlight.values()
    const count = trip?.statements.filter(({ counter, text }) => counter && !IS_COMMAND.test(text)).length
    return count === undefined ? undefined : this.#busySince + Math.max(1, count) * this.#budget.limits.statementMs
  }

  /** A statement whose rows come as lists of text, unless it asks for `simpleValues`. */
  textQuery({ text, params, planAfresh, simpleValues }: Query, counter?: RowCounter): Outgoing {
    return { kind: 'text', text, params, prepare: this.#database.prepares && !planAfresh, simpleValues, counter }
  }

  /** As `textQuery`, with its rows counted against the budget as they arrive. */
  countedQuery(query: Query): Outgoing {
    return this.textQuery(query, new RowCounter(this.#budget, query))
  }

  /** Sends statements together. If one fails, those behind it do not run. */
  send(statements: readonly Outgoing[]): Promise<Result[]> {
    if (this.#stopped) return Promise.reject(this.#stopped)
    if (this.#ended) return Promise.reject(new Error(ENDED))
    this.#boundary.sending?.(statements)
    if (this.#open) return this.#run(this.#link as Link, statements)
    // Sent behind a BEGIN that fails, a statement would run outside the transaction, and without the caller's role.
    if (this.#opening) return this.#opening.then(() => this.send(statements))
    const opening = this.#begin(statements)
    this.#opening = opening
    return opening
  }

  /** Sends statements, rolls back and gives the connection back. In our own transaction that is one round trip. */
  async sendLast(statements: readonly Outgoing[]): Promise<Result[]> {
    // A cancel that met the end of a savepoint would leave it unknown whether the savepoint is still there.
    if (this.#database.isBorrowed) return this.send(statements).finally(() => this.rollback())
    const results = await this.send([...statements, this.textQuery({ text: 'rollback', params: [] })])
    this.#ended = true
    this.#release()
    return results.slice(0, -1)
  }

  /** Refuses all further statements with `reason`, and cancels what is running or waiting. */
  interrupt(reason: Error): void {
    if (this.#stopped) return
    this.#stopped = reason
    this.#reserving?.cancel()
    // A cancel can miss, by arriving between two statements.
    const cancel = (): void => {
      const [[running, trip] = []] = this.#inFlight
      if (!running) return
      if (trip?.mayCancel) running.cancel()
      setTimeout(cancel, CANCEL_AGAIN_MS).unref()
    }
    cancel()
  }

  /** `guard` goes ahead of the COMMIT, and keeps it from running if it fails. Roll back after an error. */
  async commit(guard?: Query): Promise<void> {
    if (this.#stopped) throw this.#stopped
    this.#ended = true
    if (!this.#reserving) return
    const { isBorrowed } = this.#database
    const link = this.#link ?? (await this.#reserving.result)
    const queries = this.#textQueries([...(guard ? [guard] : []), ...this.#boundary.commit()])
    const results = await this.#run(link, queries, !isBorrowed).catch((error: unknown) => {
      if (guard && (error as { index?: number }).index === 0)
        throw sqlState(error) === GUARD_FAILED ? new CatalogChanged() : error
      if (!isBorrowed && sqlState(error)) this.#isInside = false
      throw error
    })
    this.#release()
    if (results.at(-1)?.command === 'ROLLBACK') throw new Error('Postgres rolled the transaction back.')
  }

  /** Gives the connection back. `after` runs once our own transaction is over, as the same role. */
  rollback(after?: Query): Promise<unknown> {
    this.#rollingBack ??= this.#rollback(this.#database.isBorrowed ? undefined : after)
    return this.#rollingBack
  }

  async #rollback(after: Query | undefined): Promise<unknown> {
    const reserving = this.#reserving
    this.#reserving = undefined
    this.#ended = true
    if (!reserving && (!after || this.#database.driver.stats().waiting > 0)) return undefined
    const link = await (reserving ?? this.#database.driver.reserve()).result
    // Only then is it known whether the savepoint was made, and can no cancel meet the rollback and fail the app's transaction.
    if (this.#database.isBorrowed)
      await Promise.allSettled([this.#opening, ...[...this.#inFlight.keys()].map(({ result }) => result)])
    const ending = reserving && this.#isInside ? this.#boundary.rollback() : []
    const rest = after ? [settingsQuery(this.#database, this.#mode, this.#options), after] : []
    const queries = this.#textQueries([...ending, ...rest.map((query) => ({ ...query, planAfresh: true }))])
    let isClean = true
    try {
      return queries.length > 0 ? (await this.#run(link, queries, ending.length === 0)).at(-1) : undefined
    } catch (error) {
      isClean = failedIndex(error) >= ending.length
      throw error
    } finally {
      link.release(isClean)
    }
  }

  #release(): void {
    if (this.#reserving) this.#link?.release(true)
    this.#reserving = undefined
  }

  #textQueries(queries: readonly Query[]): Outgoing[] {
    return queries.map((query) => this.textQuery(query))
  }

  async #begin(statements: readonly Outgoing[]): Promise<Result[]> {
    const { isBorrowed } = this.#database
    this.#reserving = this.#boundary.reserve()
    const link = await this.#reserving.result.catch((error: unknown) =>
      Promise.reject(isBorrowed ? explainRefusal(error) : error),
    )
    this.#link = link
    if (this.#stopped || this.#ended) throw this.#stopped ?? new Error(ENDED)
    const start = this.#textQueries(this.#boundary.begin())
    this.#isInside = true
    let results: Result[]
    try {
      // A SAVEPOINT that is cancelled fails the app's transaction, so it does not travel with what may be.
      results = await (isBorrowed ? this.#run(link, start, false) : this.#run(link, [...start, ...statements]))
    } catch (error) {
      const index = failedIndex(error)
      if (isBorrowed && index === 0) {
        this.#isInside = false
        throw explainRefusal(error)
      }
      this.#open = index >= start.length && !isUnreachable(error)
      if (this.#open) skipStatements(error, start.length)
      if (this.#open || !/^(22023|42501)$/.test(sqlState(error) ?? '')) throw error
      throw new Error(
        `The server cannot take the role "${this.#options.caller?.role}": ${postgresError(error)?.message}`,
      )
    }
    this.#open = true
    this.#boundary.begun?.(results)
    return isBorrowed ? this.send(statements) : results.slice(start.length)
  }

  async #run(link: Link, statements: readonly Outgoing[], mayCancel = true): Promise<Result[]> {
    const { onStatement } = this.#options
    const pending = link.send(statements)
    const start = performance.now()
    if (this.#inFlight.size === 0) this.#busySince = start
    this.#inFlight.set(pending, { mayCancel, statements })
    try {
      const results = await pending.result
      for (const { counter } of statements) if (counter?.refusal) throw counter.refusal
      return results
    } catch (error) {
      if (isTooLong(error)) this.#budget.refuse('responseBytes')
      const isLate = this.#options.isTimed && performance.now() - this.#busySince >= this.#budget.limits.statementMs
      if (isLate && !this.#stopped && sqlState(error) === QUERY_CANCELED) this.#budget.refuse('statementMs')
      throw error
    } finally {
      for (const { counter } of statements) counter?.end()
      const now = performance.now()
      this.#inFlight.delete(pending)
      this.#busySince = now
      if (onStatement) for (const { text } of statements) onStatement(text, now - start)
    }
  }
}
