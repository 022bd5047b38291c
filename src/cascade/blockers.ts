import type { Path } from '../base/errors.ts'
import { postgresError } from '../db/errors.ts'
import { type Constraint, refusesLate } from './constraint.ts'
import type { DeleteContext } from './delete-options.ts'
import type { FoundRows } from './find/found-rows.ts'
import type { PendingDelete } from './find/pending-delete.ts'
import { blocked } from './refusals.ts'
import { blockingConstraints, readBlockers } from './report/samples.ts'

export const isRefusal = (error: unknown): boolean => /^(23001|23502|23503)$/.test(postgresError(error)?.code ?? '')

/** A later field may still mend what a deferred key objects to. If none does, the commit fails with these errors. */
export async function noteLateBlocks(
  { loaders, deferredBlocks }: DeleteContext,
  foundRows: FoundRows,
  constraints: readonly Constraint[],
  path: Path,
): Promise<void> {
  for (const constraint of constraints.filter(refusesLate)) {
    const error = blocked(await readBlockers(loaders, foundRows, [constraint]), path)
    for (const name of constraint.names) deferredBlocks.set(name, error)
  }
}

/** Postgres names one constraint. The search knows all that block, and their rows. */
export async function explainRefusal(
  { loaders }: DeleteContext,
  error: unknown,
  { foundRows, reach }: PendingDelete,
  path: Path,
): Promise<unknown> {
  const failure = postgresError(error)
  const { graph } = foundRows.request
  const named = graph.catalog.find({ sqlSchema: failure?.schema_name, sqlName: failure?.table_name ?? '' })
  const failed = reach.constraints.find(
    (constraint) =>
      named &&
      graph.node(constraint.child) === graph.node(named) &&
      (failure?.column_name
        ? constraint.effect === 'block' && constraint.sets.includes(failure.column_name)
        : constraint.names.includes(failure?.constraint_name ?? '')),
  )
  const constraints = blockingConstraints(foundRows)
  if (constraints.length === 0 && failed) constraints.push(failed)
  return constraints.length > 0 ? blocked(await readBlockers(loaders, foundRows, constraints), path) : error
}
