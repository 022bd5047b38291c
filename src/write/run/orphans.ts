import { clientError } from '../../base/errors.ts'
import { groupBy } from '../../base/group-by.ts'
import type { Root } from '../../cascade/find/pending-delete.ts'
import { shown } from '../../model/exposure.ts'
import type { ForeignKey } from '../../model/model.ts'
import { and, EVERY_ROW, type Filter, not } from '../../read/filter.ts'
import { keyFilter, rowKey } from '../../read/row-keys.ts'
import { foreignKeyRelation } from '../plan/connects.ts'
import type { Detachment, Plan } from '../plan/plan.ts'
import { knownKey, type Row } from '../plan/row.ts'
import { type Deletion, deleteRows } from './removals.ts'

function keyRequired({ child, foreignKey, relation, path }: Detachment): Error {
  const { type } = child.table.names
  const fields = shown(foreignKey.columns).map(({ name }) => name)
  const mend =
    relation.kind === 'parent'
      ? `Connect it to another ${foreignKey.parent.names.type}`
      : `Delete it, connect it to another ${foreignKey.parent.names.type}, or set orphans: 'delete' on ${relation.source.key}.${relation.name}`
  const message = `a ${type} cannot be left without its ${foreignKey.parent.names.type}, since it needs ${fields.join(' and ') || 'one'}. ${mend}.`
  return clientError('NOT_NULL_VIOLATION', message, { path, table: child.table.label, fields })
}

/**
 * Settles what becomes of each detached child, now that all connects are known: it has moved, or it is deleted, or its
 * key is cleared. Returns the rows whose key is to be cleared.
 */
export async function settleDetachments(plan: Plan): Promise<Row[]> {
  const detached = plan.detachments
    .splice(0)
    .filter(({ child, foreignKey }) => child.state === 'stored' && !plan.isAttached(child, foreignKey))
  const toDelete = detached.flatMap(({ child: row, foreignKey, relation, path }): Deletion[] => {
    if (relation.kind === 'junction') return [{ row, action: 'DELETED', path }]
    return relation.kind === 'children' && foreignKey.rules.orphanedChildren ? [{ row, action: 'ORPHANED', path }] : []
  })
  await deleteRows(plan, toDelete)
  await deleteOrphans(plan)

  const asked = new Set(toDelete.map(({ row }) => row))
  return detached.flatMap((detachment) => {
    const { child, foreignKey, path } = detachment
    if (child.state === 'gone' || asked.has(child) || knownKey(child, foreignKey.columns).includes(null)) return []
    if (foreignKey.clearable.length === 0) throw keyRequired(detachment)
    plan.touch(child, path)
    for (const column of foreignKey.clearable) child.values.set(column, null)
    return [child]
  })
}

/** The parents among `candidates` that have no child on the foreign key, and that the plan is not about to give one. */
function orphansAmong(plan: Plan, foreignKey: ForeignKey, candidates: Filter): Root {
  const table = foreignKey.parent
  const spared = [...plan.rows()]
    .flatMap((row) => row.parents.get(foreignKey)?.parent ?? [])
    .filter(({ state }) => state === 'stored')
  const byColumn = [...plan.rows()].filter(
    (row) =>
      row.table === foreignKey.child &&
      foreignKey.columns.every((column) => typeof row.values.get(column) === 'string'),
  )
  const filter = and([
    candidates,
    not({ kind: 'some', relation: foreignKeyRelation('children', foreignKey), filter: EVERY_ROW }),
    not(
      keyFilter(
        table,
        rowKey(table),
        spared.map((row) => knownKey(row)),
      ),
    ),
    not(
      keyFilter(
        table,
        foreignKey.references,
        byColumn.map((row) => foreignKey.columns.map((column) => row.values.get(column) as string)),
      ),
    ),
  ])
  return { table, action: 'ORPHANED', filter }
}

/** Deletes the parents that have lost their last child on a foreign key with `orphans: 'delete'`. */
export async function deleteOrphans(plan: Plan): Promise<void> {
  const former = [...groupBy(plan.formerParents.splice(0), ({ foreignKey }) => foreignKey)].map(
    ([foreignKey, entries]) => ({
      foreignKey,
      filter: keyFilter(
        foreignKey.parent,
        foreignKey.references,
        entries.map(({ key }) => key),
      ),
    }),
  )
  // Locked first, so that the search for their children sees those of a request that got there before us.
  await plan.locate(former.map(({ foreignKey, filter }) => ({ table: foreignKey.parent, filter, lock: 'update' })))
  const { possibleOrphans } = plan.deleter
  possibleOrphans.push(...former)
  while (possibleOrphans.length > 0) {
    // Each set is a root of its own: Postgres joins one with an index, but tests an OR of them row by row.
    await deleteRows(
      plan,
      [],
      possibleOrphans.splice(0).map(({ foreignKey, filter }) => orphansAmong(plan, foreignKey, filter)),
    )
  }
}
