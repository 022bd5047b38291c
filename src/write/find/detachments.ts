import { clientError } from '../../base/errors.ts'
import { filterPaced } from '../../base/paced.ts'
import { isDue, pause } from '../../base/pause.ts'
import { shown } from '../../model/exposure.ts'
import { changes, knownKey } from '../plan/row.ts'
import type { Detachment, Draft } from './draft.ts'
import { isDropped } from './moves.ts'
import { byCascade, type Survival } from './survival.ts'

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
 * Whether the input gives the child a parent all the same, be it a new one or the one that it has. A new value for a
 * column that another key shares, such as a tenant's, does not say which.
 */
function isAttached(draft: Draft, { child, foreignKey, relation }: Detachment): boolean {
  if (draft.parentOf(child, foreignKey)) return true
  const { columns, clearable } = foreignKey
  const own = clearable.length > 0 || relation.kind === 'parent' ? clearable : columns
  const deciding = columns.every((column) => child.values.has(column)) ? columns : own
  return (
    deciding.some((column) => {
      const value = child.values.get(column) ?? null
      return value !== null && !draft.write.equality.same(child.table, column, value, child.known.get(column))
    }) && !clearable.some((column) => child.values.get(column) === null)
  )
}

/**
 * Settles what becomes of each detached child, now that all connects are known: it has moved, or it is deleted, or its
 * key is cleared.
 */
export async function settleDetachments(draft: Draft, survival: Survival): Promise<void> {
  if (draft.detachments.size === 0) return
  const all = [...draft.detachments]
  const detached = await draft.write.equality.settled(() => filterPaced(all, (one) => !isAttached(draft, one)))
  const fates = await survival.fates(
    detached.map(({ child }) => child),
    [],
    byCascade,
  )
  const left = detached.filter(({ child }) => !fates.takes(child))
  draft.detachments.clear()

  for (const { child, relation, path } of left.filter(isDropped)) {
    draft.delete(child, relation.kind === 'junction' ? 'DELETED' : 'ORPHANED', path, Number.POSITIVE_INFINITY)
  }
  const kept = left.filter(({ child }) => !draft.isDeleted(child))
  // The orphans may take some of the others with them.
  const withOrphans = await survival.fates(
    kept.map(({ child }) => child),
    [],
    byCascade,
  )
  const taken = withOrphans.given(
    kept.map(({ child, foreignKey }) => ({
      row: child,
      moves: (_, key) => foreignKey.clearable.some((column) => key.includes(column)),
    })),
  )
  for (const detachment of kept) {
    if (isDue()) await pause()
    const { child, foreignKey, path } = detachment
    const { columns, clearable } = foreignKey
    const hasNoParent = knownKey(child, columns).includes(null) && !changes(child, columns)
    if (hasNoParent || taken.takes(child)) continue
    if (clearable.length === 0) throw keyRequired(detachment)
    draft.touch(child, path)
    for (const column of clearable) child.setValue(column, null)
  }
}
