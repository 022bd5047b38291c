import type { Share } from '../base/memory.ts'
import type { Caller } from '../config/auth.ts'
import type { Text } from '../values/value.ts'
import { Budget } from './budget.ts'
import { type Catalog, CatalogChanged } from './catalog.ts'
import { checkQuery } from './catalog-check.ts'
import { Connection, type ConnectionOptions, IS_COMMAND, type Mode } from './connection.ts'
import type { Database } from './database.ts'
import { failedIndex, type Outgoing, skipStatements } from './drivers/driver.ts'
import { sqlState } from './errors.ts'
import { Queue } from './queue.ts'
import { keepingModes, lacksSnapshot } from './savepoint.ts'
import type { Query } from './statement.ts'

export type Rows = readonly (readonly Text[])[] & { readonly count: number }

/** Asks for the request to start again, in a transaction that writes from one snapshot. */
export class SnapshotNeeded extends Error {
  override name = 'SnapshotNeeded'
}

/** Postgres keeps 64 open subtransactions in shared memory, and slows down beyond that. */
const MAX_OPEN_SAVEPOINTS = 32

const command = (text: string): Query => ({ text, params: [] })

const mayWrite = ({ kind, text }: Outgoing): boolean => kind !== 'text' || !text.startsWith('select ')

export const ANY_VERSION = '*'

export interface SessionOptions extends ConnectionOptions {
  /** A version of the catalog that is not to be used without reading it again, or ANY_VERSION. */
  readonly doubted?: string
  /** Called when a limit is passed, so that the rest of the request can be given up. */
  readonly onExceeded?: (error: Error) => void
  /** The request's part of the memory. Without one, memory is not counted. */
  readonly share?: Share
}

/** One request's transaction: its statements, its savepoints, its view of the catalog and its budget. */
export class Session {
  readonly connection: Connection
  readonly budget: Budget
  readonly caller: Caller | undefined
  /** What `catalog` has given, if it has been called. */
  knownCatalog: Catalog | undefined
  hasRereadCatalog = false
  /** Whether any statement may have been taken back. Postgres's counters still show what it did. */
  mayHaveUndone = false
  readonly #database: Database
  readonly #doubted: string | undefined
  readonly #mode: Mode
  readonly #queue = new Queue()
  #failure: unknown
  #savepoints = 0
  #settings = 0
  #catalog: Promise<Catalog> | undefined
  #trustsCatalog = false
  #depth: 'columns' | 'all'
  /** How many of the tables that a query has used are checked. */
  #checked = 0
  /** Reads that have run before they were asked for. They hold until a statement runs that may write. */
  #early: { reads: readonly Query[]; results: Rows[]; uncount: () => void } | undefined

  constructor(database: Database, mode: Mode, options: SessionOptions = {}) {
    this.budget = new Budget(database.limits, options.onExceeded ?? (() => {}), options.share)
    this.connection = new Connection(database, mode, options, this.budget)
    this.caller = options.caller
    this.#database = database
    this.#mode = mode
    this.#doubted = options.doubted
    this.#depth = mode === 'read' ? 'columns' : 'all'
  }

  async run(query: Query): Promise<Rows> {
    const queries = this.#database.isBorrowed ? keepingModes(query) : [query]
    return (await this.runAll(queries))[0] as Rows
  }

  /** Runs queries in one round trip. With `last`, that ends a read-only transaction too. */
  runAll(queries: readonly Query[], last = false): Promise<Rows[]> {
    return this.#send(queries.map(this.#outgoing), last) as Promise<Rows[]>
  }

  /**
   * Has a statement go ahead of the next one, in its round trip, and returns a function that gives its rows. If it
   * fails, so does the next. If only the next fails, it may run a second time, so that must do no harm.
   */
  queue(query: Query): () => Promise<Rows> {
    this.#dropEarly()
    const flush = (): Promise<unknown> => this.#send([])
    return this.#queue.add(() => this.#outgoing(query), flush) as () => Promise<Rows>
  }

  /** Runs a statement whose failure leaves the transaction usable, as it was before the statement. */
  async attempt(query: Query): Promise<Rows> {
    return (await this.attemptAll([query]))[0] as Rows
  }

  /**
   * As `attempt`, for statements that stand or fall together. An error's `index` is that of the one that failed.
   * `reads` are likely to be wanted right after them, and save their round trip by going along: see `earlyResults`.
   */
  async attemptAll(queries: readonly Query[], reads: readonly Query[] = []): Promise<Rows[]> {
    const before = [command('savepoint cascadeql')]
    if (this.#savepoints < MAX_OPEN_SAVEPOINTS) this.#savepoints++
    else before.unshift(command('release savepoint cascadeql'))
    this.#dropEarly()
    const uncount = this.budget.markArrivals()
    try {
      const results = (await this.runAll([...before, ...queries, ...reads])).slice(before.length)
      if (reads.length > 0) this.#early = { reads, results: results.splice(queries.length), uncount }
      return results
    } catch (error) {
      // A queued statement has run ahead of the savepoint.
      if (this.#failure === error && sqlState(error) && failedIndex(error) >= 0) {
        this.#failure = undefined
        await this.undoAttempt().catch(() => {})
        uncount()
        // A read's error must not pass for a write's. It comes again when the read is asked for.
        if (skipStatements(error, before.length) >= queries.length) return this.attemptAll(queries)
      }
      throw error
    }
  }

  /** The rows of the `reads` that went with the last attempt, unless something may have been written since. */
  earlyResults(reads: readonly Query[]): Rows[] | undefined {
    const early = this.#early
    if (early?.reads !== reads) return undefined
    this.#early = undefined
    return early.results
  }

  /** Runs SQL that Drizzle wrote, with values as its own driver for postgres.js would give and take them. */
  async runForDrizzle(text: string, params: unknown[], asArrays: boolean): Promise<unknown[]> {
    this.mayHaveUndone = true
    const [rows] = await this.#send([{ kind: 'drizzle', text, params, asArrays }])
    return rows as unknown[]
  }

  /** Takes back the last attempt, and all that has run since. */
  async undoAttempt(): Promise<void> {
    this.mayHaveUndone = true
    await this.run(command('rollback to savepoint cascadeql'))
  }

  /** Returns a function that takes back all that has run since this call. */
  async mark(): Promise<() => Promise<unknown>> {
    await this.run(command('savepoint cascadeql_mark'))
    const undo = (): Promise<unknown> => {
      // An attempt must not release a savepoint from before the mark, and the mark with it.
      this.#savepoints = 0
      this.mayHaveUndone = true
      return this.run(command('rollback to savepoint cascadeql_mark'))
    }
    this.#savepoints = 0
    return undo
  }

  /** Returns only if all statements of the transaction see the same snapshot. */
  requireSnapshot(): void {
    if (!this.connection.hasSnapshot) throw this.#database.isBorrowed ? lacksSnapshot() : new SnapshotNeeded()
  }

  /** In the app's transaction, a lost race is the app's to run again. */
  get mayStartAgain(): boolean {
    return !this.#database.isBorrowed
  }

  /** A name for a setting that lasts until the transaction ends. */
  newSetting(): string {
    return `cascadeql.s${++this.#settings}`
  }

  /**
   * The catalog as it was last read. The tables that are looked up in it are checked: behind the statements of a
   * query, and ahead of a mutation's COMMIT. By then they are locked, so no migration can slip in after the check.
   */
  catalog(): Promise<Catalog> {
    this.#catalog ??= this.#loadCatalog()
    return this.#catalog
  }

  /** As `catalog`. A query's check then covers keys, triggers and defaults too, as that of a mutation always does. */
  freshCatalog(): Promise<Catalog> {
    if (this.#depth === 'columns') this.#checked = 0
    this.#depth = 'all'
    return this.catalog()
  }

  /** The catalog that is at hand with no statement, for a session that has failed before it asked for one. */
  cachedCatalog(): Catalog | undefined {
    this.knownCatalog ??= this.#database.catalogs.get(this.caller?.role)?.forSession()
    return this.knownCatalog
  }

  /** Starts the request again, on a new reading of the catalog. */
  catalogChanged(): void {
    if (!this.#trustsCatalog) this.#fail(new CatalogChanged())
  }

  async commit(): Promise<void> {
    // Postgres would answer COMMIT with a quiet ROLLBACK.
    if (this.#failure) throw this.#failure
    if (!this.#queue.isEmpty) await this.#send([])
    await this.connection.commit(this.#check('guard'))
  }

  /** Safe to call at any time: a connection that cannot roll back is lost, and its transaction with it. */
  async rollback(): Promise<void> {
    await this.connection.rollback().catch(() => {})
  }

  /** Rolls back, and tells whether the catalog was out of date, in which case an error or a dry run proves nothing. */
  async rollbackAndCheck(): Promise<boolean> {
    if (this.#failure) this.#checked = 0
    const check = this.#check(this.#depth)
    const rows = await this.connection.rollback(check).catch(() => undefined)
    return check !== undefined && (rows as Rows | undefined)?.[0]?.[0] === 'f'
  }

  #check(kind: Parameters<typeof checkQuery>[1]): Query | undefined {
    const catalog = this.knownCatalog
    if (!catalog || this.#trustsCatalog || catalog.used.size === this.#checked) return undefined
    return checkQuery(catalog, kind)
  }

  async #loadCatalog(): Promise<Catalog> {
    const { catalogs, isBorrowed } = this.#database
    const role = this.caller?.role
    let catalog = catalogs.get(role)
    if (!catalog || isBorrowed || catalog.version === this.#doubted || this.#doubted === ANY_VERSION) {
      const runAll = (queries: readonly Query[]): Promise<Rows[]> => this.runAll(queries)
      catalog = await (isBorrowed
        ? catalogs.current(runAll, role)
        : catalogs.read(runAll, role, this.#doubted !== undefined))
      // The last try saw a change that nobody has committed, so it was its own: a hook or a trigger made a partition,
      // say. This try will do the same, and no check could pass.
      this.#trustsCatalog = catalog.version === this.#doubted || this.#doubted === ANY_VERSION
      this.hasRereadCatalog = this.#doubted !== undefined
    }
    this.knownCatalog = catalog.forSession()
    return this.knownCatalog
  }

  readonly #outgoing = (query: Query): Outgoing => {
    const tag = IS_COMMAND.test(query.text) ? '' : (this.knownCatalog?.planTag ?? '')
    return this.connection.countedQuery({ ...query, text: query.text + tag })
  }

  #dropEarly(): void {
    this.#early?.uncount()
    this.#early = undefined
  }

  /** Every statement goes this way. */
  #send(statements: readonly Outgoing[], last = false): Promise<unknown[]> {
    return this.#queue.sendWith(statements, (all) => this.#sendNow(all, last))
  }

  async #sendNow(statements: readonly Outgoing[], last: boolean): Promise<unknown[]> {
    const { connection } = this
    if (this.#early && statements.some(mayWrite)) this.#dropEarly()
    if (this.#mode !== 'read') return connection.send(statements).catch(this.#fail)
    const check = this.#check(this.#depth)
    this.#checked = this.knownCatalog?.used.size ?? 0
    const all = check ? [...statements, connection.textQuery(check)] : statements
    const results = await (last ? connection.sendLast(all) : connection.send(all)).catch(this.#fail)
    if (check && (results.pop() as unknown as Rows)[0]?.[0] !== 't') this.catalogChanged()
    return results
  }

  /** Statements behind a failed one are refused with an error that does not say why. */
  readonly #fail = (error: unknown): never => {
    this.#failure ??= error
    throw this.#failure
  }
}
