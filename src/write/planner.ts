import type { Relation } from '../model/model.ts'
import {
  JunctionRows,
  keyId,
  PendingKeys,
  planAttachments,
  resolveLateLookups,
  resolveLookups,
  resolveReferences,
} from './connects.ts'
import { writeRows } from './execute.ts'
import { deleteBereaved, settleDetachments } from './orphans.ts'
import type { Lookup, Plan, RowWork } from './plan.ts'
import { noMatch, type OwnedInput, planRemovals, probeOf, Removed } from './removals.ts'
import type { Row } from './row.ts'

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

  constructor(plan: Plan) {
    this.#plan = plan
  }

  async run(): Promise<void> {
    const plan = this.#plan
    do {
      plan.upserts.push(...this.#postponed.splice(0))
      const cleared: Row[] = []
      do {
        await this.#expand()
        for (const row of await settleDetachments(plan)) cleared.push(row)
      } while (plan.updates.length > 0)
      // First on their own, so that a unique key is free before another row takes it.
      await writeRows(plan, new Set(cleared.filter(({ parents }) => parents.size === 0)))
      await writeRows(plan, plan.rows())
      await deleteBereaved(plan)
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
    return work.flatMap(({ row, input }) => {
      for (const [column, value] of input.values) row.values.set(column, value)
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
        plan.attach(upsert, plan.createMissing(create, probeOf(upsert, match), where), create.path, false)
      } else this.#postponed.push(upsert)
    }
    for (const { owner, input } of level) planAttachments(plan, owner, input)
  }
}
