import { and, compare } from '../read/filter.ts'
import type { RequestContext } from './context.ts'
import type { RowInput } from './input/row-input.ts'
import { type Asked, announceReadBack, newPlan, type Outcome, outcomeOf } from './outcome.ts'
import type { Probe } from './plan/locate.ts'
import { keyId } from './plan/pending-keys.ts'
import type { Plan } from './plan/plan.ts'
import { hasHooks } from './plan/row.ts'
import { RowsSkipped } from './run/execute.ts'
import { Planner } from './run/planner.ts'

/** Leaves out the inputs that repeat a unique key of a stored row or of an earlier input. */
async function withoutDuplicates(plan: Plan, inputs: readonly RowInput[]): Promise<RowInput[]> {
  const keys = inputs.map(({ table, values }) =>
    table.uniqueKeys.flatMap((key) => {
      const id = keyId(table, key, values)
      const probe: Probe = {
        table,
        filter: and(key.map((column) => compare(column, '=', values.get(column) ?? null))),
        lock: false,
      }
      return id ? [{ id, probe }] : []
    }),
  )
  const all = keys.flat()
  const found = await plan.locate(all.map(({ probe }) => probe))
  const taken = new Set(all.filter((_, i) => found[i]?.length).map(({ id }) => id))
  return inputs.filter((_, i) => {
    const own = keys[i] ?? []
    if (own.some(({ id }) => taken.has(id))) return false
    for (const { id, probe } of own) {
      taken.add(id)
      plan.misses.push(probe)
    }
    return true
  })
}

/** In a table that refers to itself, one row of the list may hold the key of another. */
const standsAlone = ({ table, relations, values }: RowInput): boolean =>
  relations.length === 0 &&
  !hasHooks(table) &&
  !table.foreignKeys.some(
    (foreignKey) => foreignKey.child === foreignKey.parent && foreignKey.columns.every((column) => values.has(column)),
  )

export async function create(
  context: RequestContext,
  given: readonly RowInput[],
  skipDuplicates: boolean,
  asked: Asked,
): Promise<Outcome> {
  const plan = newPlan(context, asked)
  plan.standalone = given.every(standsAlone)
  // A duplicate's nested rows and hooks must leave no trace. Most duplicates are found beforehand; one that only a
  // partial or expression index knows shows itself in the insert, and then all is taken back and done without it.
  const careful = skipDuplicates && !plan.standalone
  const inputs = careful ? await withoutDuplicates(plan, given) : given
  const undo = careful ? await plan.session.mark() : undefined
  const needed = skipDuplicates || asked.records.length > 0
  const rows = inputs.map((input) => plan.create(input))
  for (const row of rows) Object.assign(row, { needed: row.needed || needed, skippable: skipDuplicates })
  announceReadBack(plan, rows, asked)
  try {
    await new Planner(plan).run()
  } catch (error) {
    if (!(error instanceof RowsSkipped)) throw error
    await undo?.()
    const skipped = new Set(inputs.filter((_, i) => rows[i]?.state === 'gone'))
    return create(
      context,
      given.filter((input) => !skipped.has(input)),
      skipDuplicates,
      asked,
    )
  }
  return outcomeOf(
    plan,
    rows.filter(({ state }) => state === 'stored'),
    asked,
  )
}
