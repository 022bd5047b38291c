import { clientError } from '../base/errors.ts'
import { Deleter } from '../cascade/deleter.ts'
import { type FinishRead, queueRows } from '../cascade/queued-rows.ts'
import type { Guards } from '../cascade/refusals.ts'
import { allowedTo, type Filter, unruled } from '../read/filter.ts'
import { withTieBreak } from '../read/order.ts'
import { type Answer, neededColumns } from '../read/read-plan.ts'
import { ADDRESS, type Key, rowKey } from '../read/row-keys.ts'
import { rowsExist } from '../read/select.ts'
import { notFound, type Unique } from '../read/unique.ts'
import { notAllowed } from './access/write-rules.ts'
import type { RequestContext } from './context.ts'
import type { Asked } from './field.ts'
import { checkOneRow } from './find/searches.ts'
import type { Outcome, Target } from './outcome.ts'
import { rowsFilter, StoredRows } from './plan/stored-rows.ts'
import { checkPrecondition } from './precondition.ts'

export async function remove(context: RequestContext, target: Target, guards: Guards, asked: Asked): Promise<Outcome> {
  const { table, path } = target
  const { loaders, hooks } = context
  const { session } = loaders
  const deleter = new Deleter(context, asked.impact, false)
  const stored = new StoredRows(session)
  if ('key' in target && target.condition) {
    await checkPrecondition(session, target, target.condition, await deleter.mayLock(table))
  }
  const { beforeDelete, afterDelete, beforeCommit } = table.hooks
  const [hooked] =
    beforeDelete || afterDelete || beforeCommit
      ? await stored.locate([{ table, filter: allowedTo('delete', target.filter), lock: await deleter.mayLock(table) }])
      : []
  for (const row of hooked ?? []) row.path = path
  await hooks.beforeDelete(hooked ?? [])
  await stored.updateAddresses(hooked ?? [])
  const filter = hooked ? unruled(rowsFilter(table, hooked)) : target.filter

  const { isView } = (await session.catalog()).table(table)
  // A view's rows have no address to be known or sorted by.
  const key = isView ? table.identity : rowKey(table)
  const order = withTieBreak(table, []).filter(({ column }) => !isView || !ADDRESS.includes(column))
  let found: { keys: Key[]; records: Answer[][] } = { keys: [], records: [] }
  const readRecords = (rows: Filter): FinishRead => {
    const columns = [...new Set([...key, ...neededColumns(asked.records)])]
    const read = queueRows(session, { table, filter: rows }, { columns, order }, [])
    return async () => {
      const groups = await read()
      const records = await Promise.all(
        asked.records.map(async (selection) => (await loaders.answers(selection, columns, groups)).flat()),
      )
      found = { keys: groups.flat().map((texts) => texts.slice(0, key.length)), records }
    }
  }
  // A computed field may have a subquery.
  const readsRelations = asked.records.some(
    ({ reads, columns }) => reads.length > 0 || columns.some(({ column }) => column.derived),
  )
  const beforehand = asked.records.length > 0 ? readRecords : undefined
  const [count = 0] = await deleter.delete([{ table, action: 'DELETED', filter }], {
    path,
    ...guards,
    beforehand,
    readsRelations,
  })
  if (count === 0 && 'key' in target) throw await notDeleted(stored, target)
  if ('key' in target) checkOneRow(target, count)

  // A trigger, a rule or a policy may have spared some of the rows.
  if (count < found.keys.length && key.length > 0) {
    const left = await rowsExist(session, table, key, found.keys)
    found.records = found.records.map((records) => records.filter((_, i) => !left[i]))
  }
  if (hooked) await hooks.afterDelete(count < hooked.length ? await stored.refresh(hooked) : hooked)
  return { count, records: found.records, impact: deleter.impact }
}

async function notDeleted(stored: StoredRows, where: Unique): Promise<Error> {
  const { table, filter, path } = where
  const probes = [filter, allowedTo('delete', filter)].map((one) => ({ table, filter: one, lock: false }))
  const [readable = [], deletable = []] = await stored.locate(probes)
  if (readable.length === 0) return notFound(where)
  if (deletable.length === 0) return notAllowed(table, 'delete', path)
  return clientError('FORBIDDEN', `a trigger, a rule or a policy kept this ${table.names.type} from being deleted`, {
    path,
    table: table.label,
  })
}
