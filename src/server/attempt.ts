import type { ExecutionResult, GraphQLError } from 'graphql'
import { clientError } from '../base/errors.ts'
import { limitExceeded } from '../base/limits.ts'
import type { Share } from '../base/memory.ts'
import { checkLateGuards } from '../cascade/report/late-guards.ts'
import { OPERATIONS } from '../config/tables.ts'
import type { Budget } from '../db/budget.ts'
import { CatalogChanged } from '../db/catalog.ts'
import type { ConnectionOptions, Mode } from '../db/connection.ts'
import type { Database } from '../db/database.ts'
import { postgresError, QUERY_CANCELED, sqlState } from '../db/errors.ts'
import { commitUnknown, isUnreachable } from '../db/faults.ts'
import { Session } from '../db/session.ts'
import { WatchedKeeper } from '../idempotency/erasure.ts'
import type { Key, Stored } from '../idempotency/key.ts'
import type { Model } from '../model/model.ts'
import { Access, bindSession, NO_RULES } from '../read/access.ts'
import { Loaders } from '../read/loaders.ts'
import { newDeletionId } from '../trash/keeper.ts'
import type { RequestContext } from '../write/context.ts'
import { Hooks } from '../write/hooks/hooks.ts'
import { causeOf, requestError } from './client-errors.ts'

/** An operation that is ready to run, as often as it takes. */
export interface Operation extends ConnectionOptions {
  readonly model: Model
  readonly request: Request | undefined
  readonly share: Share
  /** The memory that each try takes for its plan and its arguments. */
  readonly ownBytes: number
  /** That of the last try, if it still holds an answer, which the next try replaces. */
  lastBudget?: Budget
  /** Resolves when a try that has no answer has given its memory back. */
  freed?: Promise<void>
  /** Whether no code of the user's looks at the answer before it is sent. */
  readonly isUnseen: boolean
  readonly writes: boolean
  readonly dryRun: boolean
  /** Set for a mutation that came with an idempotency key. */
  readonly key: Key | undefined
  /** Whether `execute` may give its try up for another, with an empty list of errors. */
  readonly mayHandOver: boolean
  /** When all its tries must be over, by `performance.now()`. */
  readonly deadline: number
  /** Hears of a mistake in the user's code that does not fail the request. */
  onFault(error: unknown): void
  execute(context: RequestContext): ExecutionResult | Promise<ExecutionResult>
}

/** How long the memory of a try that was given up still counts, if its work does not end by itself. */
const LINGER_MS = 10_000

/** One try of an operation, in a transaction of its own, cut short by a limit or by a client that goes away. */
export class Attempt {
  readonly #operation: Operation
  readonly session: Session
  readonly #trash: WatchedKeeper | undefined
  #timer: NodeJS.Timeout | undefined
  #reason: Error | undefined
  #working: Promise<unknown> | undefined
  #mayHaveCommitted = false
  #isReplay = false
  #giveUp: (reason: Error) => void = () => {}

  constructor(operation: Operation, database: Database, mode: Mode, doubted?: string) {
    const { caller, onStatement, share, writes, model } = operation
    const deletion = writes && model.trash ? newDeletionId() : undefined
    operation.lastBudget?.free()
    this.#operation = operation
    this.session = new Session(database, mode, {
      caller,
      onStatement,
      doubted,
      share,
      isTimed: true,
      settings: deletion ? { 'cascadeql.deletion': deletion } : undefined,
      onExceeded: (error) => this.#interrupt(error),
    })
    this.#trash = deletion && model.trash ? new WatchedKeeper(this.session, model.trash, deletion) : undefined
  }

  async run(): Promise<ExecutionResult> {
    const { writes, dryRun } = this.#operation
    const result = await this.#try()
    if (result.data) this.#operation.lastBudget = this.session.budget
    else this.#operation.freed = this.#freeWhenIdle()
    // A query holds no locks, and a statement that was cancelled may take its time: neither need hold up the answer.
    if (this.#reason || !(result.errors || (writes && dryRun))) {
      void this.session.rollback()
      return result
    }
    // A constraint may be newer than the catalog, and its error must name its fields all the same.
    for (const error of result.errors ?? []) {
      const { schema_name: sqlSchema, table_name: sqlName } = postgresError(causeOf(error)) ?? {}
      if (sqlName) this.session.cachedCatalog()?.find({ sqlSchema, sqlName })
    }
    const isStale = await this.session.rollbackAndCheck()
    return isStale && !this.#mayHaveCommitted ? { data: null, errors: [requestError(new CatalogChanged())] } : result
  }

  async #try(): Promise<ExecutionResult> {
    const { model, request, writes, dryRun } = this.#operation
    const session = this.session
    const context: RequestContext = {
      model,
      loaders: new Loaders(session, this.#operation.isUnseen),
      hooks: new Hooks(model, session, request, this.#trash),
      trash: this.#trash,
      dryRun,
      deferredBlocks: new Map(),
      lateGuards: [],
    }
    const onAbort = (): void => this.#interrupt(clientError('UNAVAILABLE', 'The client has gone away.'))
    try {
      // A hook may never return, so the work is raced and not awaited.
      const result = await new Promise<ExecutionResult>((resolve, reject) => {
        this.#giveUp = reject
        if (request?.signal.aborted) return onAbort()
        request?.signal.addEventListener('abort', onAbort)
        this.#watch()
        this.#working = this.#work(context).then(resolve, reject)
      })
      if (writes && !dryRun && !result.errors && !this.#isReplay) await this.#commit()
      return result
    } catch (error) {
      return { data: null, errors: [this.#explain(error, context)] }
    } finally {
      clearTimeout(this.#timer)
      request?.signal.removeEventListener('abort', onAbort)
    }
  }

  async #work(context: RequestContext): Promise<ExecutionResult> {
    const { writes, dryRun, key, isUnseen } = this.#operation
    const { model, caller, onFault, ownBytes } = this.#operation
    const access = model.access ? new Access(model.access, onFault) : NO_RULES
    bindSession(this.session, access)
    // A query needs the delete rules for its previews.
    if (model.access) await access.ask(caller, writes ? OPERATIONS : ['read', 'delete'])
    this.session.budget.hold(ownBytes)
    const stored = key && (await key.claim(this.session, isUnseen))
    if (stored) return this.#replay(stored, context)
    const result = await this.#operation.execute(context)
    if (!writes) return result
    if (result.errors) return { data: null, errors: result.errors }
    const end = async (): Promise<void> => {
      await context.hooks.beforeCommit()
      await checkLateGuards(this.session, context.lateGuards)
    }
    await (this.#trash?.end(end) ?? end())
    if (dryRun) await this.session.run({ text: 'set constraints all immediate', params: [] })
    if (key) await key.keep(this.session, result.data, this.#trash?.hasErased ?? false)
    return result
  }

  /** A plugin that wrapped our execute function the first time must again have its say, since it may change the answer. */
  async #replay({ data, byPlugin }: Stored, context: RequestContext): Promise<ExecutionResult> {
    this.#isReplay = true
    if (byPlugin || !this.#operation.mayHandOver) return { data }
    const result = await this.#operation.execute(context)
    return result.errors ? result : { data }
  }

  /** Never raced: only Postgres can say whether a commit that was interrupted went through. */
  async #commit(): Promise<void> {
    await this.session.commit().catch((error: unknown) => {
      this.#mayHaveCommitted = isUnreachable(error)
      if (!this.#mayHaveCommitted) throw error
      const doubt = commitUnknown(error)
      if (this.#operation.key) this.#operation.key.doubt = doubt
      throw doubt
    })
    this.#operation.share.isCommitted = true
  }

  /** Work that has lost the race goes on for a while, and holds its rows and the request's input for as long. */
  async #freeWhenIdle(): Promise<void> {
    const { budget } = this.session
    const { share } = this.#operation
    if (!this.#reason || !this.#working || !share.isLarge) return budget.free()
    share.retain()
    let timer: NodeJS.Timeout | undefined
    const timeUp = new Promise((resolve) => {
      timer = setTimeout(resolve, LINGER_MS).unref()
    })
    await Promise.race([this.#working, timeUp])
    clearTimeout(timer)
    budget.free()
    share.release()
  }

  #explain(error: unknown, { deferredBlocks }: RequestContext): GraphQLError {
    if (this.#reason && sqlState(error) === QUERY_CANCELED) return requestError(this.#reason)
    return requestError(deferredBlocks.get(postgresError(error)?.constraint_name ?? '') ?? error)
  }

  #interrupt(reason: Error): void {
    this.#reason ??= reason
    this.session.budget.stop(reason)
    this.session.connection.interrupt(reason)
    this.#giveUp(reason)
  }

  /** One timer serves both time limits: it wakes when the nearer one could be up, and looks. */
  #watch(): void {
    const { connection, budget } = this.session
    const now = performance.now()
    const forStatement = Math.min((connection.dueAt ?? Number.POSITIVE_INFINITY) - now, budget.limits.statementMs)
    const forTransaction = this.#operation.deadline - now
    const left = Math.min(forStatement, forTransaction)
    if (left > 0) this.#timer = setTimeout(() => this.#watch(), Math.ceil(left))
    else this.#interrupt(limitExceeded(budget.limits, forTransaction > 0 ? 'statementMs' : 'transactionMs'))
  }
}
