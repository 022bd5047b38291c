import { postgresError } from '../db/errors.ts'
import type { DeleteContext, DeleteOptions } from './delete-options.ts'
import { deleteQueries } from './delete-sql.ts'
import type { Root } from './find/pending-delete.ts'
import type { Graph } from './graph.ts'
import { newEffect, sampleSize, total, type Wanted } from './impact.ts'
import { blocked, checkExpected, checkSize } from './refusals.ts'
import { countChanges } from './report/counters.ts'
import type { Report } from './report/reconcile.ts'
import { findViewRows, reportOfView } from './views.ts'

/** No search has found the rows that block, so all that is known is the key that Postgres names. */
function asBlocked(error: unknown, graph: Graph, { path }: DeleteOptions): unknown {
  const { code = '', schema_name: sqlSchema, table_name: sqlName = '', constraint_name } = postgresError(error) ?? {}
  const child = graph.catalog.find({ sqlSchema, sqlName })
  if (!/^(23001|23503)$/.test(code) || !child || !constraint_name) return error
  return blocked([{ table: graph.node(child).label, constraint: constraint_name, count: 0, keys: [] }], path)
}

/** Deletes through a view. `count` is how many rows the view has lost. */
export async function deleteFromView(
  { loaders, lateGuards }: DeleteContext,
  graph: Graph,
  root: Root,
  wanted: Wanted,
  options: DeleteOptions,
): Promise<{ count: number; report: Report }> {
  const { session } = loaders
  const namesRows = wanted.fingerprint || sampleSize(wanted) > 0 || options.expect !== undefined
  // Not every view can be locked, and the rows that are read must be those that go.
  if (namesRows || options.beforehand) session.requireSnapshot()
  const found = namesRows
    ? await findViewRows(loaders, graph, root, wanted)
    : newEffect(graph, graph.node(root.table), root.action, 0)
  await options.beforehand?.(root.filter)()

  const reach = graph.reach([root.table])
  const { queries, counts } = await deleteQueries(session, graph, [root])
  const { result, changes } = await countChanges(session, graph, reach, (next) =>
    session.attemptAll(queries, next),
  ).catch((error: unknown) => Promise.reject(asBlocked(error, graph, options)))
  const [count = 0] = counts(result)
  const report = reportOfView(graph, found, count, changes)
  const affected = total(report.effects)
  checkExpected(report.effects, options)
  checkSize(affected, options, report.margin)
  if (report.pending && (options.maxAffected ?? options.expect) !== undefined) {
    lateGuards.push({ graph, reach, affected: affected + report.margin, guards: options })
  }
  return { count, report }
}
