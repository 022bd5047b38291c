import { clientError } from '../../base/errors.ts'
import type { Relation } from '../../model/model.ts'
import {
  JunctionRows,
  planAttachments,
  resolveLateLookups,
  resolveLookups,
  resolveReferences,
} from '../plan/connects.ts'
import { keyId, PendingKeys } from '../plan/pending-keys.ts'
import type { Detachment, Lookup, Plan } from '../plan/plan.ts'
import type { RowWork } from '../plan/row.ts'
import { hasHooks, type Row, takeValues } from '../plan/row.ts'
import { writeRows } from './execute.ts'
import { deleteOrphans, settleDetachments } from './orphans.ts'
import { releaseUniqueKeys } from './release-keys.ts'
import { noMatch, type OwnedInput, planRemovals, probeOf, Removed } from './removals.ts'

/** Input is finite, but hooks that add to it need not be. */
const MAX_HOOKED_LEVELS = 1000

const searchesOf = ({ update, upsert, disconnect, delete: deletes, set }: OwnedInput['input']): number =>
  update.length + upsert.length + disconnect.length + deletes.length + (set?.length ?? 0)

/**
 * Turns a mutation field's input into rows, one level of nesting at a time, and has them written. Each level asks the
 * database once for each shape of look-up, however many rows it has.
 */
export class Planner {
  readonly #plan: Plan
  readonly #removed = new Removed()
  readonly #pending = new PendingKeys()
  readonly #junctions = new JunctionRows()
  /** The connects that found nothing. A row that is planned later may still answer them. */
  readonly #unanswered: Lookup[] = []
  /** The upserts of a key that an earlier upsert creates. They wait until that row is there to update. */
  readonly #postponed: Plan['upserts'] = []
  #hookedLevels = 0

  constructor(plan: Plan) {
    this.#plan = plan
  }

  async run(): Promise<void> {
    const plan = this.#plan
    do {
      for (const upsert of this.#postponed.splice(0)) plan.upserts.push(upsert)
      let detached: Detachment[] = []
      do {
        await this.#expand()
        detached = detached.concat(plan.detachments)
        await settleDetachments(plan)
      } while (plan.updates.length > 0)
      await releaseUniqueKeys(plan, detached)
      await writeRows(plan)
      await deleteOrphans(plan)
    } while (this.#postponed.length > 0)
    await plan.context.hooks.afterWrite(plan)
  }

  /** The order of the branches is the order of operations: removals and updates, then connects and creates. */
  async #expand(): Promise<void> {
    const plan = this.#plan
    for (;;) {
      if (plan.updates.length + plan.upserts.length > 0) await this.#expandUpdates()
      else if (plan.creates.length > 0) await this.#expandCreates()
      else if (plan.lookups.length > 0) {
        for (const lookup of await resolveLookups(plan, plan.lookups.splice(0), this.#pending))
          this.#unanswered.push(lookup)
      } else if (this.#unanswered.length > 0) resolveLateLookups(plan, this.#unanswered.splice(0), this.#pending)
      else if (plan.references.length > 0) resolveReferences(plan)
      else if (plan.pairs.length > 0) await this.#junctions.resolve(plan)
      else return
    }
  }

  #take(work: readonly RowWork[]): OwnedInput[] {
    const hooked = work.find(({ row }) => hasHooks(row.table))?.row.table
    if (hooked && ++this.#hookedLevels > MAX_HOOKED_LEVELS) {
      const message = `The input is nested more than ${MAX_HOOKED_LEVELS} levels deep. A hook may be adding to it without end.`
      throw clientError('LIMIT_EXCEEDED', message, { table: hooked.label })
    }
    return work.flatMap(({ row, input }) => {
      takeValues(row, input)
      return input.relations.map((nested) => ({ owner: row, relation: nested.relation, input: nested }))
    })
  }

  async #expandCreates(): Promise<void> {
    const plan = this.#plan
    const level = this.#take(await plan.context.hooks.beforeCreate(plan.creates.splice(0)))
    for (const { owner, input } of level) planAttachments(plan, owner, input)
  }

  async #expandUpdates(): Promise<void> {
    const plan = this.#plan
    const level = this.#take(await plan.context.hooks.beforeUpdate(plan.updates.splice(0)))
    // A bulk update repeats its input for each row, and each entry is searched for.
    plan.session.budget.check(
      'inputSize',
      level.reduce((sum, { input }) => sum + searchesOf(input), 0),
    )
    await planRemovals(plan, level, this.#removed)

    const updates = level.flatMap(({ owner, relation, input }) =>
      input.update.map((update) => ({ owner, relation, ...update })),
    )
    const upserts = plan.upserts
      .splice(0)
      .concat(
        level.flatMap(({ owner, relation, input }) => input.upsert.map((upsert) => ({ owner, relation, ...upsert }))),
      )
    const all = [...updates, ...upserts]
    const found = await plan.locate(all.map((search) => probeOf(search, search.match)))
    const rowsOf = (i: number): Row[] =>
      found[i]?.filter((row) => !this.#removed.has(all[i] as (typeof all)[number], row)) ?? []

    for (const [i, update] of updates.entries()) {
      const rows = rowsOf(i)
      if (rows.length === 0 && update.match.required) throw noMatch(update, update.match)
      for (const row of rows) plan.update(row, update.data)
    }
    const creating = new Map<Row, Set<string>>()
    const isFirst = (owner: Row, { name }: Relation, id: string | undefined): boolean => {
      const ids = creating.get(owner) ?? new Set<string>()
      creating.set(owner, ids)
      return ids.size < ids.add(`${name} ${id}`).size
    }
    for (const [i, upsert] of upserts.entries()) {
      const { owner, relation, match, create, update } = upsert
      const { where } = match
      const [row] = rowsOf(updates.length + i)
      if (row) {
        plan.name(row, create)
        plan.update(row, update)
      } else if (isFirst(owner, relation, where && keyId(where.table, [...where.values.keys()], where.values))) {
        const made = plan.createMissing(create, probeOf(upsert, match), where, found[updates.length + i])
        plan.attach(upsert, made, create.path, false)
      } else this.#postponed.push(upsert)
    }
    for (const { owner, input } of level) planAttachments(plan, owner, input)
  }
}
