import { clientError } from '../base/errors.ts'
import { Deleter } from '../cascade/deleter.ts'
import type { Impact, Wanted } from '../cascade/impact.ts'
import { byKeysRead } from '../read/loaders.ts'
import { type Answer, neededColumns, type Selection } from '../read/read-plan.ts'
import { rowKey } from '../read/row-keys.ts'
import { selectQuery } from '../read/select.ts'
import type { Unique } from '../read/unique.ts'
import type { RequestContext } from './context.ts'
import { Plan } from './plan/plan.ts'
import { knownKey, type Row } from './plan/row.ts'

/** What a mutation field's selection asks for. */
export interface Asked {
  readonly records: readonly Selection[]
  readonly impact: Wanted
}

export interface Outcome {
  readonly count: number
  /** The records, once for each selection of them. */
  readonly records: readonly (readonly Answer[])[]
  readonly impact: Impact
}

/** The rows that a root field addresses: one by a unique key, or all that pass a filter. */
export type Target = Pick<Unique, 'table' | 'filter' | 'path'> | Unique

export const newPlan = (context: RequestContext, asked: Asked): Plan =>
  new Plan(context, new Deleter(context, asked.impact, true))

/** Lets the plan's last insert take the read of `rows` along. */
export function announceReadBack(plan: Plan, rows: readonly Row[], { records: [selection] }: Asked): void {
  plan.readBack = (catalog) => {
    if (!selection || rows.length === 0 || rows.some(({ state }) => state !== 'stored')) return undefined
    // An after hook is likely to send a statement of its own, and the read would then be in vain.
    for (const { table } of plan.rows()) if (table.hooks.afterCreate || table.hooks.afterUpdate) return undefined
    const keys = rows.map((row) => knownKey(row))
    return selectQuery(catalog, plan.session.budget.limits, ...byKeysRead(selection, rowKey(selection.table)), keys)
  }
}

/** Records are read after the last write, so that they show what triggers and hooks made of them. */
export async function outcomeOf(
  { context: { loaders }, deleter }: Plan,
  rows: readonly Row[],
  asked: Asked,
): Promise<Outcome> {
  const read = async (selection: Selection): Promise<Answer[]> => {
    const { table } = selection
    const columns = neededColumns([selection])
    const answers = await loaders.byKeys(
      selection,
      rowKey(table),
      rows.map((row) => knownKey(row)),
    )
    const lost = rows.find((_, i) => !answers[i])
    if (!lost) return answers as Answer[]
    // A row with no key moves when it is changed, and what its own statement returned is all that we have.
    if (table.identity.length === 0)
      return (await loaders.answers(selection, columns, [rows.map((row) => knownKey(row, columns))])).flat()
    const message = `this ${table.names.type} cannot be read back: a trigger or a hook has removed it or changed its key`
    throw clientError('NOT_FOUND', message, { path: lost.path, table: table.label })
  }
  return { count: rows.length, records: await Promise.all(asked.records.map(read)), impact: deleter.impact }
}
