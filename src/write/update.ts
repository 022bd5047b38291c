import { eachPaced } from '../base/paced.ts'
import { allowedTo } from '../read/filter.ts'
import { notFound, type Unique } from '../read/unique.ts'
import type { RequestContext } from './context.ts'
import { updateDirectly } from './direct/update.ts'
import { upsertDirectly } from './direct/upsert.ts'
import { type Asked, type FieldWrite, startWrite } from './field.ts'
import { Draft } from './find/draft.ts'
import { checkOneRow, soughtFilter } from './find/searches.ts'
import type { RowInput } from './input/row-input.ts'
import { writeNested } from './nested-write.ts'
import { inShownOrder, type Outcome, outcomeOf, type Target } from './outcome.ts'
import type { Probe } from './plan/locate.ts'
import { checkPrecondition } from './precondition.ts'

async function updateByPlan(write: FieldWrite, target: Target, data: RowInput, asked: Asked): Promise<Outcome> {
  const draft = new Draft(write)
  // A filter passes over the rows that the caller may not update. One that is named is refused.
  const filter = 'key' in target ? target.filter : allowedTo('update', target.filter)
  const [rows = []] = await write.stored.locate([{ table: target.table, filter, lock: true }])
  if ('key' in target) checkOneRow(target, rows.length)
  await eachPaced(rows, (row) => draft.update(row, data, !('key' in target)))
  write.readBack.rows = rows
  await writeNested(draft)
  return outcomeOf(
    write,
    rows.filter(({ skipped }) => !skipped),
    asked,
  )
}

export async function update(context: RequestContext, target: Target, data: RowInput, asked: Asked): Promise<Outcome> {
  const write = await startWrite(context, asked)
  if ('key' in target && target.condition) await checkPrecondition(write.session, target, target.condition)
  const direct = await updateDirectly(write, target, data, asked)
  const outcome = direct ?? (await updateByPlan(write, target, data, asked))
  if (outcome.count === 0 && 'key' in target) throw notFound(target)
  return inShownOrder(target.table, outcome)
}

export async function upsert(
  context: RequestContext,
  where: Unique,
  toCreate: RowInput,
  toUpdate: RowInput,
  asked: Asked,
): Promise<Outcome> {
  const write = await startWrite(context, asked)
  const probe: Probe = { table: where.table, filter: soughtFilter(write.catalog, where, toCreate), lock: true }
  const direct = await upsertDirectly(write, probe.filter, toCreate, toUpdate, asked)
  if (direct) return direct
  const draft = new Draft(write)
  const [rows = []] = await write.stored.locate([probe])
  checkOneRow(where, rows.length)
  const [found] = rows
  if (found) {
    draft.name(found, toCreate)
    draft.update(found, toUpdate)
  }
  const row = found ?? draft.createMissing(toCreate, probe, where)
  write.readBack.rows = [row]
  await writeNested(draft)
  return outcomeOf(write, [row], asked)
}
