import type { Row } from '../plan/row.ts'
import type { Draft } from './draft.ts'
import { byCascade, type Leaves, type Survival } from './survival.ts'

/** A stored row that an operation has found. */
export interface Candidate {
  readonly row: Row
  /** What the operation itself would move. */
  readonly moves?: Leaves
  readonly accept: () => void
  /** Has the operation look again, without this row. One that can do with no row needs none. */
  readonly retry?: () => void
}

/**
 * Holds back the operations on rows that a cascade is about to take. Input that is yet to be read may still move such a
 * row to safety, as when a lane is deleted and a deeper `connect` gives its cards to another.
 */
export class RowsAtRisk {
  readonly #draft: Draft
  readonly #survival: Survival
  #held: Candidate[] = []

  constructor(draft: Draft, survival: Survival) {
    this.#draft = draft
    this.#survival = survival
  }

  /** Returns those of the candidates that it keeps. The rest are for the caller to accept. */
  async hold(candidates: readonly Candidate[]): Promise<Set<Candidate>> {
    const taken = await this.#taken(candidates)
    for (const candidate of taken) this.#held.push(candidate)
    return taken
  }

  /** Lets the operations go ahead whose rows have been moved to safety. Returns whether there were any. */
  async acceptSaved(): Promise<boolean> {
    const taken = await this.#taken(this.#held)
    const saved = this.#held.filter((candidate) => !taken.has(candidate))
    this.#held = [...taken]
    for (const { accept } of saved) accept()
    return saved.length > 0
  }

  /** Call it once nothing is left that could save a row. Returns whether any operation looks again. */
  retry(): boolean {
    const retrying = this.#held.filter(({ retry }) => retry)
    this.#held = this.#held.filter(({ retry }) => !retry)
    for (const { row, retry } of retrying) {
      this.#draft.lost.add(row)
      retry?.()
    }
    return retrying.length > 0
  }

  async #taken(candidates: readonly Candidate[]): Promise<Set<Candidate>> {
    const { write, detachments } = this.#draft
    if (write.plan.deletions.size === 0 || candidates.length === 0) return new Set()
    const rows = candidates.map(({ row }) => row)
    const fates = await this.#survival.fates(
      rows,
      [...detachments].map(({ child }) => child),
      byCascade,
    )
    // They may save each other's rows, so all are taken to go ahead, until one's row turns out lost even so.
    return write.equality.settled(() => {
      for (let ahead = candidates; ; ) {
        const outcome = fates.given(ahead)
        const next = ahead.filter(({ row }) => !outcome.takes(row))
        if (next.length === ahead.length) return new Set(candidates.filter(({ row }) => outcome.takes(row)))
        ahead = next
      }
    })
  }
}
