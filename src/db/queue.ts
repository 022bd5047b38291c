import type { Outgoing } from './drivers/driver.ts'

interface Entry {
  readonly statement: () => Outgoing
  /** Set while it is under way, and once it has run. */
  rows?: Promise<unknown>
}

type Send = (statements: readonly Outgoing[]) => Promise<unknown[]>

/** Statements that nobody waits for yet. They save a round trip by going ahead of the next ones that are sent. */
export class Queue {
  readonly #entries: Entry[] = []

  get isEmpty(): boolean {
    return this.#entries.length === 0
  }

  /** Returns a function that gives the statement's rows, and that calls `flush` if it is still waiting. */
  add(statement: () => Outgoing, flush: () => Promise<unknown>): () => Promise<unknown> {
    const entry: Entry = { statement }
    this.#entries.push(entry)
    return async () => {
      if (!entry.rows) await flush()
      return entry.rows
    }
  }

  /** Sends those that wait, and then `statements`. An error's `index` counts from the first of the latter. */
  async sendWith(statements: readonly Outgoing[], send: Send): Promise<unknown[]> {
    // After a failure, nothing can run ahead of the rollback.
    if (this.isEmpty || /^rollback\b/i.test(statements[0]?.text ?? '')) return send(statements)
    const entries = this.#entries.splice(0)
    const trip = send([...entries.map(({ statement }) => statement()), ...statements])
    for (const [i, entry] of entries.entries()) {
      entry.rows = trip.then((results) => results[i])
      entry.rows.catch(() => {})
    }
    try {
      return (await trip).slice(entries.length)
    } catch (error) {
      // A driver gives no rows of a batch that has failed, so they wait for another.
      for (const entry of entries) entry.rows = undefined
      this.#entries.unshift(...entries)
      const failure = error as { index?: number }
      if (failure.index !== undefined) failure.index -= entries.length
      throw error
    }
  }
}
