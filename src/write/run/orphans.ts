import { groupBy } from '../../base/group-by.ts'
import type { PossibleOrphans } from '../../cascade/find/found-rows.ts'
import type { Root } from '../../cascade/find/pending-delete.ts'
import { foreignKeyRelation } from '../../model/keys.ts'
import type { ForeignKey, Table } from '../../model/model.ts'
import { and, EVERY_ROW, type Filter, not, unruled } from '../../read/filter.ts'
import { keyFilter } from '../../read/row-keys.ts'
import type { FieldWrite } from '../field.ts'
import { rowsOf } from '../plan/plan.ts'
import { changes } from '../plan/row.ts'
import { rowsFilter } from '../plan/stored-rows.ts'
import type { Deletions } from './deletions.ts'

/** The parents that have no child on the foreign key, and that the plan is not about to give one. */
function childless({ plan }: FieldWrite, foreignKey: ForeignKey): Filter {
  const table = foreignKey.parent
  const spared = rowsOf(plan)
    .flatMap((row) => row.parents.get(foreignKey)?.parent ?? [])
    .filter(({ state }) => state === 'stored')
  const byColumn = rowsOf(plan).filter(
    (row) =>
      row.table === foreignKey.child &&
      foreignKey.columns.every((column) => typeof row.values.get(column) === 'string'),
  )
  return and([
    // A child that the caller cannot see is a child all the same.
    unruled(not({ kind: 'some', relation: foreignKeyRelation('children', foreignKey), filter: EVERY_ROW })),
    not(rowsFilter(table, spared)),
    not(
      keyFilter(
        table,
        foreignKey.references,
        byColumn.map((row) => foreignKey.columns.map((column) => row.values.get(column) as string)),
      ),
    ),
  ])
}

/** Deletes the parents that have lost their last child on a foreign key with `orphans: 'delete'`. */
export async function deleteOrphans(write: FieldWrite, deletions: Deletions): Promise<void> {
  const former = [...groupBy(write.formerParents.splice(0), ({ foreignKey }) => foreignKey)].map(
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
  await write.stored.locate(
    former.map(({ foreignKey, filter }) => ({ table: foreignKey.parent, filter, lock: 'update' })),
  )
  const { possibleOrphans } = write.deleter
  possibleOrphans.push(...former)
  if (possibleOrphans.length === 0) return
  const filters = new Map<ForeignKey, Filter>()
  // Each set is a root of its own: Postgres joins one with an index, but tests an OR of them row by row.
  const rootOf = ({ foreignKey, filter }: PossibleOrphans): Root => {
    const isChildless = filters.get(foreignKey) ?? childless(write, foreignKey)
    filters.set(foreignKey, isChildless)
    return { table: foreignKey.parent, action: 'ORPHANED', filter: and([filter, isChildless]) }
  }
  const options = { path: null, maxAffected: write.maxAffected }
  await write.deleter.drainOrphans((generation) => write.deleter.delete(generation.map(rootOf), options))
  await deletions.checkOrphanCascade()
}

/** Whether rows of the table may yet go as orphans. */
export function orphansRemain({ plan, formerParents, deleter }: FieldWrite, table: Table): boolean {
  return table.foreignKeys.some(
    (foreignKey) =>
      foreignKey.parent === table &&
      foreignKey.rules.orphanedParents &&
      ([...formerParents, ...deleter.possibleOrphans].some((one) => one.foreignKey === foreignKey) ||
        [...plan.updated.keys()].some((row) => row.table === foreignKey.child && changes(row, foreignKey.columns))),
  )
}
