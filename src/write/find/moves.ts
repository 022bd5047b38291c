import { groupBy } from '../../base/group-by.ts'
import type { Constraint } from '../../cascade/constraint.ts'
import { changesRows } from '../../cascade/constraint.ts'
import { sameColumns } from '../../model/keys.ts'
import type { Column, ForeignKey } from '../../model/model.ts'
import { rowKey } from '../../read/row-keys.ts'
import { attaches, type RelationInput, type RowInput } from '../input/row-input.ts'
import type { Move } from '../plan/plan.ts'
import { changes, type Row } from '../plan/row.ts'
import type { Detachment, Draft } from './draft.ts'
import { Intentions } from './pending-keys.ts'
import type { Leaves, LostParent, Survival } from './survival.ts'

// A row that is moved away from a parent outlives that parent's delete, provided that it moves first.

/** Whether a detached child is deleted for it, and does not just lose its key. */
export const isDropped = ({ relation, foreignKey }: Detachment): boolean =>
  relation.kind === 'junction' || (relation.kind === 'children' && foreignKey.rules.orphanedChildren === true)

/** The moves that a plan holds so far. */
export function plannedMoves(draft: Draft): Leaves {
  const { equality } = draft.write
  const intentions = new Intentions()
  const detached = groupBy(draft.detachments, ({ child }) => child)
  return (row, columns) => {
    const clears = (one: Detachment): boolean =>
      !isDropped(one) &&
      !draft.parentOf(row, one.foreignKey) &&
      one.foreignKey.clearable.some((column) => columns.includes(column))
    if (detached.get(row)?.some(clears)) return true
    // Even to a new parent that takes the key of the old one.
    for (const foreignKey of row.parents.keys()) if (sameColumns(foreignKey.columns, columns)) return true
    return columns.some(
      (column) =>
        changes(row, [column]) &&
        !equality.same(row.table, column, intentions.of(row).get(column), row.known.get(column)),
    )
  }
}

export const givesParent = (input: RelationInput): boolean => attaches(input) || input.upsert.length > 0

/** As `plannedMoves`, for a parent that is deleted: a row leaves that even before its new one has been found. */
export function movesFromDeleted(draft: Draft): Leaves {
  const leaves = plannedMoves(draft)
  return (row, columns) =>
    draft.promised.get(row)?.some((key) => sameColumns(key.columns, columns)) || leaves(row, columns)
}

/** The moves that an update would make by itself. */
export function movesOf(draft: Draft, { values, relations }: RowInput): Leaves {
  const { equality } = draft.write
  return (row, columns) =>
    columns.some(
      (column) => values.has(column) && !equality.same(row.table, column, values.get(column), row.known.get(column)),
    ) ||
    relations.some(
      (input) =>
        input.relation.kind === 'parent' &&
        sameColumns(input.relation.foreignKey.columns, columns) &&
        (givesParent(input) || input.disconnect.length > 0),
    )
}

/** The move that giving a row a parent on this key is. */
export const moveOn =
  ({ columns: own }: ForeignKey): Leaves =>
  (_, columns) =>
    own.every((column) => columns.includes(column))

/** Whether the key's action changes what we know the row by, so that it must be written while we can still find it. */
function losesIdentity({ table }: Row, constraint: Constraint): boolean {
  if (!changesRows(constraint)) return false
  return table.identity.length === 0 || rowKey(table).some(({ sqlName }) => constraint.sets.includes(sqlName))
}

function moveOf(draft: Draft, leaves: Leaves, { row, constraint, columns }: LostParent): Move[] {
  const foreignKey = row.table.foreignKeys.find(
    (key) => key.child === row.table && sameColumns([...key.columns, ...(key.match?.keys() ?? [])], columns),
  )
  const clearable: readonly Column[] = foreignKey?.clearable ?? []
  if (losesIdentity(row, constraint)) {
    return row.unwritten
      ? [{ row, columns: row.table.columns, clearable: leaves(row, columns) ? clearable : [], way: 'ahead' }]
      : []
  }
  if (!leaves(row, columns)) return []
  // A new parent may need a unique value of the old one, so where NULL can do no harm the old one goes first.
  const parent = foreignKey && row.parents.get(foreignKey)?.parent
  const { checked } = draft.write.catalog.table(row.table)
  if (parent?.state !== 'new' || clearable.length === 0 || clearable.some(({ sqlName }) => checked.includes(sqlName))) {
    return [{ row, columns, clearable, way: 'update' }]
  }
  return constraint.effect === 'null' ? [] : [{ row, columns, clearable, way: 'clear' }]
}

/** Gives each deletion of a finished plan the moves that it has to wait for. */
export async function orderDeletions(draft: Draft, survival: Survival): Promise<void> {
  const leaves = plannedMoves(draft)
  const fates = await survival.fates(
    [...draft.write.plan.updated.keys()],
    [],
    (row, constraint, columns) => leaves(row, columns) || losesIdentity(row, constraint),
  )
  for (const { deletions, lost } of fates.groups()) {
    const moves = lost.flatMap((one) => moveOf(draft, leaves, one))
    for (const deletion of deletions) deletion.after = moves
  }
  const { plan } = draft.write
  const guesses = [...plan.updated.keys()]
    .flatMap((row) => (fates.takes(row) ? [] : survival.doubtfulParents(row)))
    .filter(({ row, constraint, columns }) => !changesRows(constraint) && leaves(row, columns))
    .map(({ row, columns }): Move => ({ row, columns, clearable: [], way: 'update' }))
  for (const guess of guesses) plan.precautions.push(guess)
}
