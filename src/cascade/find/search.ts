import { groupBy } from '../../base/group-by.ts'
import type { CatalogTable } from '../../db/catalog-types.ts'
import type { Session } from '../../db/session.ts'
import { CASCADED } from '../impact.ts'
import { type FoundRows, nothingFound, type Search } from './found-rows.ts'
import { Collection, LevelSearch } from './level-search.ts'
import { planOf, type Step } from './search-plan.ts'
import { SearchQuery } from './search-query.ts'
import { SEARCH_SIZES } from './search-sizes.ts'
import type { SearchState } from './search-sql.ts'

/** Finds, and locks, the rows that deleting the roots will reach. */
export async function findRows(session: Session, request: Search): Promise<FoundRows> {
  const { graph, reach, roots } = request
  const plan = planOf(graph, reach)
  const state: SearchState = { plan, rootsAt: groupBy(roots, ({ node }) => node), stored: new Map() }
  const foundRows = nothingFound(request)
  let query = new SearchQuery(session, foundRows, state)
  let sent = 0
  const sendUpTo = async (index: number): Promise<void> => {
    const isWhole = sent++ === 0 && index === plan.steps.length
    await query.run((cte) => plan.isReadFrom(index, cte), isWhole && request.hasOneRoot)
    query = new SearchQuery(session, foundRows, state)
    for (const [cte, { rowSet }] of state.stored) {
      if (plan.isReadFrom(index, cte)) continue
      rowSet.release()
      state.stored.delete(cte)
    }
  }

  for (const [i, step] of plan.steps.entries()) {
    const full = SEARCH_SIZES.statement * (step.kind === 'table' || step.kind === 'constraint' ? 2 : 1)
    if (step.kind === 'levels' || query.weight >= full) await sendUpTo(i)
    if (step.kind === 'levels') await searchCycleByLevel(session, request, state, step)
    else query.add(step)
  }
  await sendUpTo(plan.steps.length)
  // The DELETE takes its parts in this order, which must not hang on how the search was laid out.
  putInOrder(foundRows.ownDeletes, reach.tables)
  putInOrder(foundRows.ownClears, reach.constraints)
  return foundRows
}

function putInOrder<K, V>(map: Map<K, V>, keys: Iterable<K>): void {
  for (const key of map.size > 1 ? keys : []) {
    const value = map.get(key)
    if (map.delete(key)) map.set(key, value as V)
  }
}

async function searchCycleByLevel(
  session: Session,
  request: Search,
  { plan, rootsAt, stored }: SearchState,
  { group, parents }: Extract<Step, { kind: 'levels' }>,
): Promise<void> {
  const levels = new LevelSearch(session, request)
  for (const node of group) for (const { rowSet } of rootsAt.get(node) ?? []) levels.enter(node, rowSet.rows)
  for (const node of parents) {
    const rows = stored.get(plan.toDelete(node))?.rows
    if (rows) levels.enter(node, rows)
  }
  const reached = new Collection<CatalogTable>(levels)
  await levels.descend(
    (child) => group.has(child),
    (node, rows) => group.has(node) && reached.add(node, rows.rowSet.rows, rows.size),
  )
  for (const [node, { rowSet }] of reached.take()) {
    const rows = `select rel, tid, -1 as via, ${CASCADED} as own from (${rowSet.rows}) s`
    stored.set(plan.byLevel(node), { node, rowSet, rows })
  }
  await levels.close()
}
