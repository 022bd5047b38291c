import { clientError } from '../../base/errors.ts'
import { eachPaced } from '../../base/paced.ts'
import type { RelationInput } from '../input/row-input.ts'
import { type Row, type RowWork, takeValues } from '../plan/row.ts'
import { hasHooks } from '../plan/tracking.ts'
import { RowsAtRisk } from './at-risk.ts'
import { Connects, connectReferences, enterAttachments } from './connects.ts'
import { Contradictions } from './contradictions.ts'
import { settleDetachments } from './detachments.ts'
import { type Draft, ENTRY_BYTES, type Rank, type Update, type Upsert } from './draft.ts'
import { JunctionRows } from './junction-rows.ts'
import { movesFromDeleted, orderDeletions } from './moves.ts'
import { Survival } from './survival.ts'
import { NestedUpdates } from './updates.ts'

/** Input is finite, but hooks that add to it need not be. */
const MAX_HOOKED_LEVELS = 1000

const searchesOf = ({ update, upsert, disconnect, delete: deletes, set }: RelationInput): number =>
  update.length + upsert.length + disconnect.length + deletes.length + (set?.length ?? 0)

const byRank = (a: Rank, b: Rank): number => a.level - b.level || a.place - b.place

/**
 * Finds every row that a mutation field names, one level of nesting at a time, and enters in the plan what becomes of
 * it. It writes nothing, so each look-up sees the rows as they were. A level asks the database once for each shape of
 * look-up, however many rows it has.
 */
export class Finder {
  readonly #draft: Draft
  readonly #survival: Survival
  readonly #atRisk: RowsAtRisk
  readonly #contradictions: Contradictions | undefined
  readonly #updates: NestedUpdates
  readonly #connects: Connects
  readonly #junctions: JunctionRows
  /** The updates of each row so far, by rank. */
  readonly #applied = new Map<Row, Update[]>()
  #hookedLevels = 0

  constructor(draft: Draft) {
    this.#draft = draft
    this.#survival = new Survival(draft.write, () => movesFromDeleted(draft))
    this.#atRisk = new RowsAtRisk(draft, this.#survival)
    this.#contradictions = draft.write.context.model.strict ? new Contradictions(draft) : undefined
    this.#updates = new NestedUpdates(draft, this.#atRisk, this.#contradictions)
    this.#connects = new Connects(draft, this.#atRisk)
    this.#junctions = new JunctionRows(draft, this.#survival)
  }

  /** Completes the plan. Returns the upserts that can be looked at only once it has run. */
  async run(): Promise<Upsert[]> {
    const draft = this.#draft
    do {
      await this.#expand()
      this.#contradictions?.checkReplacements()
      await settleDetachments(draft, this.#survival)
    } while (draft.updates.length > 0)
    if (draft.write.plan.deletions.size > 0) await orderDeletions(draft, this.#survival)
    return this.#updates.postponed
  }

  /** Updates come before connects, which go by the keys that rows will have. */
  async #expand(): Promise<void> {
    const draft = this.#draft
    for (;;) {
      if (draft.updates.length + draft.upserts.length > 0) await this.#expandUpdates()
      else if (draft.creates.length > 0) await this.#expandCreates()
      else if (draft.lookups.length > 0) await this.#connects.find(draft.lookups.splice(0))
      else if (await this.#settleWaiting()) continue
      else if (draft.pairs.length > 0) await this.#junctions.find()
      else return
    }
  }

  /**
   * Turns to the operations that had to wait for the rest of the input, and returns whether any has gone ahead. Each kind
   * can help another: a `connectRef` may move a row to safety, and a row at risk may be the one that gives a `_ref`.
   */
  async #settleWaiting(): Promise<boolean> {
    const draft = this.#draft
    const all = draft.references.splice(0)
    const named = all.filter(({ name }) => draft.named(name))
    for (const reference of all) if (!draft.named(reference.name)) draft.references.push(reference)
    await connectReferences(draft, named)
    if (named.length > 0 || (await this.#atRisk.acceptSaved())) return true
    if ((await this.#connects.findUnanswered()) || this.#atRisk.retry()) return true
    this.#connects.checkAllAnswered()
    await connectReferences(draft, draft.references)
    return false
  }

  #checkDepth(work: readonly RowWork[]): void {
    const hooked = work.find(({ row }) => hasHooks(row.table))?.row.table
    if (!hooked || ++this.#hookedLevels <= MAX_HOOKED_LEVELS) return
    const message = `The input is nested more than ${MAX_HOOKED_LEVELS} levels deep. A hook may be adding to it without end.`
    throw clientError('LIMIT_EXCEEDED', message, { table: hooked.label })
  }

  async #expandCreates(): Promise<void> {
    const draft = this.#draft
    const work = await draft.write.context.hooks.beforeCreate(draft.creates.splice(0))
    this.#checkDepth(work)
    await eachPaced(work, ({ row, input }) => takeValues(row, input))
    for (const { row, input } of work) for (const nested of input.relations) await enterAttachments(draft, row, nested)
  }

  async #expandUpdates(): Promise<void> {
    const draft = this.#draft
    const { context, session } = draft.write
    await this.#contradictions?.checkValues(draft.updates)
    const work = await context.hooks.beforeUpdate(draft.updates.splice(0))
    this.#checkDepth(work)
    await eachPaced(work, (update) => this.#apply(update))
    const nested = work.flatMap(({ row, input, level }) =>
      input.relations.map((one) => ({ owner: row, relation: one.relation, input: one, level })),
    )
    // A bulk update repeats its input for each row, and each entry is searched for.
    const searches = nested.reduce((sum, { input }) => sum + searchesOf(input), 0)
    session.budget.check('inputSize', searches)
    session.budget.hold(ENTRY_BYTES * (nested.length + searches))
    await this.#updates.find(nested)
    for (const { owner, input } of nested) await enterAttachments(draft, owner, input)
  }

  /** An update that was held back for its row's sake must not win a column by coming late. */
  #apply(update: Update): void {
    const { row, input } = update
    if (input.relations.length > 0) row.optional = false
    const applied = this.#applied.get(row)
    if (!applied) {
      this.#applied.set(row, [update])
      takeValues(row, input)
      return
    }
    const place = applied.findLastIndex((other) => byRank(other, update) < 0) + 1
    applied.splice(place, 0, update)
    for (const one of applied.slice(place)) takeValues(row, one.input)
  }
}
