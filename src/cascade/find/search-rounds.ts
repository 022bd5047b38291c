import type { Session } from '../../db/session.ts'
import type { Query, Statement } from '../../db/statement.ts'
import { keptChanging } from '../refusals.ts'
import { isInSnapshot } from '../session-graph.ts'
import { sizesHoldSql } from './kept-plan.ts'

const MAX_SEARCHES = 30

/** Prepared statements share a limited room on each connection, of which a search must not take much. */
const LONGEST_KEPT = 20_000

const SNAPSHOT: Query = { text: 'select pg_current_snapshot()', params: [] }

/** One statement of a search: its CTEs, and the JSON values that it gives. */
export interface Searching {
  readonly statement: Statement
  readonly ctes: readonly string[]
  readonly values: readonly string[]
  readonly keepsPlan: boolean
  /** What must be the same in two runs, for the second to have found no new row. */
  sizesOf(values: readonly unknown[]): unknown
}

/**
 * Runs a statement of a search until it is complete, and gives its values.
 *
 * A run sees one snapshot, and so misses a child that was committed before its parent got locked. It is complete if no
 * transaction ended meanwhile, or if it found no more than the run before it, whose rows were all locked by then:
 * nobody can add a child to a locked row.
 */
export async function searchUntilComplete(session: Session, searching: Searching): Promise<unknown[]> {
  const { statement, ctes, values, keepsPlan, sizesOf } = searching
  const list = values.map((value) => `to_json(${value})`).join(', ')
  const text = `with recursive ${ctes.join(',\n')} select pg_current_snapshot(), to_json(array[${list}])`
  const afresh: Query = { text, params: [...statement.params], planAfresh: true }
  let query =
    keepsPlan && text.length <= LONGEST_KEPT ? statement.query(`${text} where ${sizesHoldSql(statement)}`) : afresh
  let previous: string | undefined
  for (let round = 1; round <= MAX_SEARCHES; round++) {
    const [[found] = [], [afterwards] = []] = await session.runAll(isInSnapshot(session) ? [query] : [query, SNAPSHOT])
    if (!found) {
      query = afresh
      continue
    }
    const results: unknown[] = JSON.parse(found[1] as string)
    const sizes = JSON.stringify(sizesOf(results))
    if (!afterwards || found[0] === afterwards[0] || sizes === previous) return results
    previous = sizes
  }
  throw keptChanging()
}
