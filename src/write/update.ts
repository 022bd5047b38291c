import { notFound, type Unique } from '../read/unique.ts'
import type { RequestContext } from './context.ts'
import type { RowInput } from './input/row-input.ts'
import { type Asked, announceReadBack, newPlan, type Outcome, outcomeOf, type Target } from './outcome.ts'
import type { Probe } from './plan/locate.ts'
import type { Plan } from './plan/plan.ts'
import { hasHooks, Row, takeValues } from './plan/row.ts'
import { addDefaults } from './run/execute.ts'
import { errorAt, isRowError } from './run/failed-row.ts'
import { Planner } from './run/planner.ts'
import { checkParentsWhere } from './run/visible-parents.ts'
import { updateWhereQuery } from './run/write-sql.ts'

/** An update of columns alone needs no plan, and brings no rows into Node unless they are asked for. */
async function updateDirectly(plan: Plan, { filter }: Target, data: RowInput, asked: Asked): Promise<Outcome> {
  const { session, context } = plan
  const row = new Row(data.table, data.path, 'stored')
  takeValues(row, data)
  addDefaults(row)
  await checkParentsWhere(plan, row, filter)
  const returned = asked.records.length > 0 ? session.budget.limits.rowsWritten + 1 : 0
  const result = await session
    .attempt(updateWhereQuery(await session.catalog(), row, filter, returned))
    .catch(async (error) => {
      throw isRowError(error) ? await errorAt(session, context.model, error, row) : error
    })
  session.budget.written(result.count)
  return {
    ...(await outcomeOf(
      plan,
      result.map((texts) => plan.stored.found(data.table, texts)),
      asked,
    )),
    count: result.count,
  }
}

export async function update(context: RequestContext, target: Target, data: RowInput, asked: Asked): Promise<Outcome> {
  const plan = newPlan(context, asked)
  const { table, filter } = target
  const direct =
    data.values.size > 0 &&
    data.relations.length === 0 &&
    !hasHooks(table) &&
    !table.foreignKeys.some((foreignKey) => foreignKey.child === table && foreignKey.rules.orphanedParents) &&
    // A trigger may skip a row, which would then look like a row that does not exist.
    !(await plan.session.catalog()).table(table).onUpdate
  let outcome: Outcome
  if (direct) outcome = await updateDirectly(plan, target, data, asked)
  else {
    const [rows = []] = await plan.locate([{ table, filter, lock: true }])
    for (const row of rows) plan.update(row, data)
    announceReadBack(plan, rows, asked)
    await new Planner(plan).run()
    outcome = await outcomeOf(plan, rows, asked)
  }
  if (outcome.count === 0 && 'key' in target) throw notFound(target)
  return outcome
}

export async function upsert(
  context: RequestContext,
  where: Unique,
  toCreate: RowInput,
  toUpdate: RowInput,
  asked: Asked,
): Promise<Outcome> {
  const plan = newPlan(context, asked)
  const probe: Probe = { table: where.table, filter: where.filter, lock: true }
  const [[found] = []] = await plan.locate([probe])
  if (found) {
    plan.name(found, toCreate)
    plan.update(found, toUpdate)
  }
  const row = found ?? plan.createMissing(toCreate, probe, where)
  announceReadBack(plan, [row], asked)
  await new Planner(plan).run()
  return outcomeOf(plan, [row], asked)
}
