import { type LimitName, type Limits, limitExceeded } from '../base/limits.ts'

/** What one try of a request has read and written so far. */
export class Budget {
  readonly limits: Limits
  readonly #onExceeded: (error: Error) => void
  #fetchedRows = 0
  #fetchedBytes = 0
  #answeredRows = 0
  #answeredBytes = 0
  #written = 0

  constructor(limits: Limits, onExceeded: (error: Error) => void) {
    this.limits = limits
    this.#onExceeded = onExceeded
  }

  /** Rows as they come from Postgres. */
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
  }

  written(rows: number): void {
    this.#written += rows
    this.check('rowsWritten', this.#written)
  }

  check(limit: LimitName, used: number): void {
    if (used <= this.limits[limit]) return
    const error = limitExceeded(this.limits, limit)
    this.#onExceeded(error)
    throw error
  }
}
