import type { CatalogTable } from '../../db/catalog-types.ts'
import { foreignKeysUnder, shown } from '../../model/exposure.ts'
import type { Table } from '../../model/model.ts'
import { byKeysRead, type Loaders } from '../../read/loaders.ts'
import { type Answer, plainSelection, type Selection, TYPE } from '../../read/read-plan.ts'
import { ADDRESS, type Key } from '../../read/row-keys.ts'
import { rowsExist } from '../../read/select.ts'
import type { Constraint } from '../constraint.ts'
import type { FoundRows, Located } from '../find/found-rows.ts'
import type { Graph } from '../graph.ts'
import { type Blocker, isDeletion, type Wanted } from '../impact.ts'
import { type FinishRead, queueRows } from '../queued-rows.ts'
import type { Reach } from '../reach.ts'

const addresses = (rows: readonly Located[]): Key[] => rows.map(({ address }) => address)

/** As `byKeys` of the loaders, for rows by their addresses. */
function queueRecords(
  loaders: Loaders,
  selection: Selection,
  keys: readonly Key[],
): FinishRead<(Answer | undefined)[]> {
  const [scope, slice] = byKeysRead(selection, ADDRESS)
  const groups = queueRows(loaders.session, scope, slice, keys)
  return async () => (await loaders.answers(selection, slice.columns, await groups())).map(([answer]) => answer)
}

/** The search has brought each row's key along. A table with none is named by all its columns, which must be read. */
function queueKeys(
  loaders: Loaders,
  graph: Graph,
  node: CatalogTable,
  rows: readonly Located[],
): FinishRead<(Answer | undefined)[]> {
  const table = graph.exposed(node) as Table
  const selection = plainSelection(table, shown(table.identity.length > 0 ? table.identity : table.columns))
  // A search may scan one partition, to which the policies of its table do not apply.
  if (table.identity.length === 0 || (node.rowSecurity && node.members.length > 1))
    return queueRecords(loaders, selection, addresses(rows))
  return async () => {
    loaders.session.budget.fetched(rows.length, 0)
    return (await loaders.answers(selection, table.identity, [rows.map(({ key }) => key)])).flat()
  }
}

function isHiddenKey(graph: Graph, { child, columns }: Constraint): boolean {
  const table = graph.exposed(graph.node(child))
  const key = table?.columns.filter(({ sqlName }) => columns.includes(sqlName)) ?? []
  if (!table || key.length === 0 || shown(key).length > 0) return false
  const relations = table.foreignKeys.flatMap((foreignKey) => [
    ...foreignKey.child.relations,
    ...foreignKey.parent.relations,
  ])
  return !relations.some(
    (relation) =>
      !relation.hidden &&
      foreignKeysUnder(relation).some((foreignKey) => key.every((column) => foreignKey.columns.includes(column))),
  )
}

const concealedIn = new WeakMap<Reach, Set<CatalogTable>>()

/** The tables that a delete reaches by way of a hidden key. To name their rows would tell what that key holds. */
export function concealedTables({ graph, reach }: Pick<FoundRows['request'], 'graph' | 'reach'>): Set<CatalogTable> {
  const known = concealedIn.get(reach)
  if (known) return known
  const hidden = new Set(reach.constraints.filter((constraint) => isHiddenKey(graph, constraint)))
  const followed = new Set<CatalogTable>()
  for (const { child, effect } of hidden) {
    const node = graph.node(child)
    if (effect !== 'delete' || followed.has(node)) continue
    followed.add(node)
    for (const next of reach.outOf(node)) hidden.add(next)
  }
  const concealed = new Set([...hidden].map(({ child }) => graph.node(child)))
  concealedIn.set(reach, concealed)
  return concealed
}

/** Reads the keys and records of the rows that a search named. A real delete does so before they are gone. */
export function queueSamples(loaders: Loaders, { request, samples }: FoundRows, wanted: Wanted): FinishRead {
  const concealed = concealedTables(request)
  const named = [...samples].filter(([{ action, node }]) => action === 'DELETED' || !concealed.has(node))
  const reads = named.map(([effect, rows]) => {
    const table = request.graph.exposed(effect.node) as Table
    const keys = queueKeys(loaders, request.graph, effect.node, rows.slice(0, wanted.keys))
    const lists = wanted.records.map(({ limit, selections }) => {
      const [selection, some] = [selections.get(table), addresses(rows.slice(0, limit))]
      const records = selection ? queueRecords(loaders, selection, some) : async () => some.map(() => ({}))
      return async () => (await records()).map((answer) => answer && { ...answer, [TYPE]: table.names.type })
    })
    return async () => {
      const [found, ...records] = await Promise.all([keys(), ...lists.map((list) => list())])
      effect.samples = rows.map(({ hash }, i) => ({ key: found?.[i], records: records.map((list) => list[i]), hash }))
    }
  })
  return async () => {
    // One effect at a time: two effects on a table share a selection, whose loaders must not batch across them.
    for (const read of reads) await read()
  }
}

async function blockerOf(
  loaders: Loaders,
  graph: Graph,
  constraint: Constraint,
  count: number,
  rows: readonly Located[],
): Promise<Blocker> {
  const node: CatalogTable = graph.node(constraint.child)
  const keys = graph.exposed(node) ? await queueKeys(loaders, graph, node, rows.slice(0, count))() : []
  return { table: node.label, constraint: constraint.name, count, keys: keys.filter((key) => key !== undefined) }
}

/** The keys whose rows outlive the delete and forbid it. */
export function blockingConstraints({ constraints }: FoundRows): Constraint[] {
  return [...constraints].filter(([, { blocking }]) => blocking.surviving > 0).map(([constraint]) => constraint)
}

/** Where no row of a constraint outlives the delete, its blockers are the rows that would go too late. */
export function readBlockers(
  loaders: Loaders,
  foundRows: FoundRows,
  constraints: readonly Constraint[],
): Promise<Blocker[]> {
  const { graph } = foundRows.request
  const concealed = constraints.length > 0 ? concealedTables(foundRows.request) : undefined
  return Promise.all(
    constraints.map((constraint) => {
      const { surviving = 0, toDelete = 0, samples = [] } = foundRows.constraints.get(constraint)?.blocking ?? {}
      return blockerOf(
        loaders,
        graph,
        constraint,
        surviving || toDelete,
        concealed?.has(graph.node(constraint.child)) ? [] : samples,
      )
    }),
  )
}

/** Takes out of the samples the rows that a trigger or a policy kept the delete from touching. */
export async function dropSpared(loaders: Loaders, { request, samples }: FoundRows): Promise<void> {
  for (const [effect, rows] of samples) {
    const table = request.graph.exposed(effect.node) as Table
    // A trigger that keeps a row may also update it, which gives it another address.
    const byKey = isDeletion(effect.action) && table.identity.length > 0
    const keys = rows.map(({ address, key }) => (byKey ? key : address))
    const left = await rowsExist(loaders.session, table, byKey ? table.identity : ADDRESS, keys)
    effect.samples = effect.samples.filter((_, i) => !left[i]).slice(0, effect.count)
  }
}
