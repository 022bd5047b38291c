import { type LimitName, type Limits, limitExceeded } from '../base/limits.ts'
import type { Share } from '../base/memory.ts'

/** What a row takes in a plan of writes, with its key and its part of the statement. */
export const PLANNED_ROW_BYTES = 700

/** What graphql-js takes for its own copy of a record, of each of its fields, and of an object in the variables. */
const COPY = { record: 200, field: 60, input: 300 }

/** The least that a field takes in `responseBytes`. */
const SHORTEST_FIELD = 9

/** What one try of a request has read and written so far, and the memory that this takes. */
export class Budget {
  readonly limits: Limits
  /** The most fields that any record has. */
  widest = 0
  /** In a batch: takes this try's count, and gives that of the whole batch. */
  total: ((limit: LimitName, used: number) => number) | undefined
  readonly #onExceeded: (error: Error) => void
  readonly #share: Share | undefined
  #fetchedRows = 0
  #fetchedBytes = 0
  #arrivedBytes = 0
  #answeredRows = 0
  #answeredBytes = 0
  #written = 0
  #held = 0
  #isCopied = false
  #stopped: Error | undefined

  constructor(limits: Limits, onExceeded: (error: Error) => void, share?: Share) {
    this.limits = limits
    this.#onExceeded = onExceeded
    this.#share = share
  }

  /** A row as the driver hands it over: its memory, and the length of those of its values that the answer will show. */
  arrived(memory: number, shown: number): void {
    this.#arrivedBytes += shown
    if (this.#arrivedBytes > this.limits.responseBytes) this.refuse('responseBytes')
    this.hold(memory)
  }

  /** Returns a function that leaves out of the answer's size all that arrives from now on, for rows that go unused. */
  markArrivals(): () => void {
    const bytes = this.#arrivedBytes
    return () => {
      this.#arrivedBytes = bytes
    }
  }

  /** Rows as they are made into records. */
  fetched(rows: number, bytes: number): void {
    this.#fetchedRows += rows
    this.#fetchedBytes += bytes
    this.check('rowsRead', this.#fetchedRows)
    this.check('responseBytes', this.#fetchedBytes)
  }

  /** Rows as they stand in the answer, where one that was fetched once may stand many times. */
  answered(rows: number, bytes: number): void {
    this.#answeredRows += rows
    this.#answeredBytes += bytes
    this.check('rowsRead', this.#answeredRows)
    this.check('responseBytes', this.#answeredBytes)
    // Room for the answer's text is taken now, since a mutation cannot be refused once it is committed.
    this.hold(bytes + (this.#isCopied ? this.#copyBytes(rows, bytes) : 0))
    if (this.#share) this.#share.forAnswer = this.#answeredBytes
  }

  /** Says that graphql-js will build the answer anew, from the records that there are and from those to come. */
  copied(): void {
    if (!this.#isCopied) this.hold(this.#copyBytes(this.#answeredRows, this.#answeredBytes))
    this.#isCopied = true
  }

  /** Says that graphql-js will coerce all the variables. */
  inputCopied(): void {
    this.hold((this.#share?.inputSize ?? 0) * COPY.input)
  }

  /** Rows that Postgres has written, and that never were in Node. */
  written(rows: number): void {
    this.#written += rows
    this.check('rowsWritten', this.#written)
  }

  /** A row that is kept in memory until it is written. */
  planned(): void {
    this.written(1)
    this.hold(PLANNED_ROW_BYTES)
  }

  /** Counts memory against the budget of all requests, until this try is over. */
  hold(bytes: number): void {
    if (this.#stopped) throw this.#stopped
    try {
      this.#share?.use(bytes)
    } catch (error) {
      this.#fail(error as Error)
    }
    this.#held += bytes
  }

  letGo(bytes: number): void {
    const freed = Math.min(bytes, this.#held)
    this.#held -= freed
    this.#share?.free(freed)
  }

  /** Ends what is left of a try that was given up, when it next asks for memory. */
  stop(reason: Error): void {
    this.#stopped ??= reason
  }

  /** For a try whose rows are in no answer. */
  free(): void {
    this.letGo(this.#held)
  }

  check(limit: LimitName, used: number): void {
    if ((this.total?.(limit, used) ?? used) > this.limits[limit]) this.refuse(limit)
  }

  refuse(limit: LimitName): never {
    return this.#fail(limitExceeded(this.limits, limit))
  }

  #fail(error: Error): never {
    this.#onExceeded(error)
    throw error
  }

  #copyBytes(rows: number, bytes: number): number {
    return rows * COPY.record + Math.min(rows * this.widest, Math.ceil(bytes / SHORTEST_FIELD)) * COPY.field
  }
}
