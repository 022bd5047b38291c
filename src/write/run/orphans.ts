import { clientError } from '../../base/errors.ts'
import { groupBy } from '../../base/group-by.ts'
import type { Root } from '../../cascade/find/pending-delete.ts'
import { shown } from '../../model/exposure.ts'
import type { Link } from '../../model/model.ts'
import { and, EVERY_ROW, type Filter, not } from '../../read/filter.ts'
import { keyFilter, rowKey } from '../../read/row-keys.ts'
import { linkRelation } from '../plan/connects.ts'
import type { Detachment, Plan } from '../plan/plan.ts'
import { knownKey, type Row } from '../plan/row.ts'
import { type Doomed, deleteRows } from './removals.ts'

function keyRequired({ child, link, relation, path }: Detachment): Error {
  const { type } = child.table.names
  const fields = shown(link.columns).map(({ name }) => name)
  const mend =
    relation.kind === 'parent'
      ? `Connect it to another ${link.parent.names.type}`
      : `Delete it, connect it to another ${link.parent.names.type}, or set orphans: 'delete' on ${relation.source.key}.${relation.name}`
  const message = `a ${type} cannot be left without its ${link.parent.names.type}, since it needs ${fields.join(' and ') || 'one'}. ${mend}.`
  return clientError('NOT_NULL_VIOLATION', message, { path, table: child.table.label, fields })
}

/**
 * Settles what becomes of each detached child, now that all connects are known: it has moved, or it is deleted, or its
 * key is cleared. Returns the rows whose key is to be cleared.
 */
export async function settleDetachments(plan: Plan): Promise<Row[]> {
  const detached = plan.detachments
    .splice(0)
    .filter(({ child, link }) => child.state === 'stored' && !plan.isAttached(child, link))
  const doomed = detached.flatMap(({ child: row, link, relation, path }): Doomed[] => {
    if (relation.kind === 'junction') return [{ row, action: 'DELETED', path }]
    return relation.kind === 'children' && link.rules.orphanedChildren ? [{ row, action: 'ORPHANED', path }] : []
  })
  await deleteRows(plan, doomed)
  await deleteBereaved(plan)

  const asked = new Set(doomed.map(({ row }) => row))
  return detached.flatMap((detachment) => {
    const { child, link, path } = detachment
    if (child.state === 'gone' || asked.has(child) || knownKey(child, link.columns).includes(null)) return []
    if (link.clearable.length === 0) throw keyRequired(detachment)
    plan.touch(child, path)
    for (const column of link.clearable) child.values.set(column, null)
    return [child]
  })
}

/** The parents among `candidates` that have no child on the link, and that the plan is not about to give one. */
function orphansAmong(plan: Plan, link: Link, candidates: Filter): Root {
  const table = link.parent
  const spared = [...plan.rows()]
    .flatMap((row) => row.parents.get(link)?.parent ?? [])
    .filter(({ state }) => state === 'stored')
  const byColumn = [...plan.rows()].filter(
    (row) => row.table === link.child && link.columns.every((column) => typeof row.values.get(column) === 'string'),
  )
  const filter = and([
    candidates,
    not({ kind: 'some', relation: linkRelation('children', link), filter: EVERY_ROW }),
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
        link.references,
        byColumn.map((row) => link.columns.map((column) => row.values.get(column) as string)),
      ),
    ),
  ])
  return { table, action: 'ORPHANED', filter }
}

/** Deletes the parents that have lost their last child on a link with `orphans: 'delete'`. */
export async function deleteBereaved(plan: Plan): Promise<void> {
  const former = [...groupBy(plan.formerParents.splice(0), ({ link }) => link)].map(([link, entries]) => ({
    link,
    filter: keyFilter(
      link.parent,
      link.references,
      entries.map(({ key }) => key),
    ),
  }))
  // Locked first, so that the search for their children sees those of a request that got there before us.
  await plan.locate(former.map(({ link, filter }) => ({ table: link.parent, filter, lock: 'update' })))
  const { bereaved } = plan.deleter
  bereaved.push(...former)
  while (bereaved.length > 0) {
    // Each set is a root of its own: Postgres joins one with an index, but tests an OR of them row by row.
    await deleteRows(
      plan,
      [],
      bereaved.splice(0).map(({ link, filter }) => orphansAmong(plan, link, filter)),
    )
  }
}
