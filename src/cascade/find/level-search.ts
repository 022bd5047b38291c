import type { CatalogTable } from '../../db/catalog-types.ts'
import type { Session } from '../../db/session.ts'
import { type Query, Statement } from '../../db/statement.ts'
import { joinChildren } from './constraint-sql.ts'
import { RowSet } from './row-set.ts'
import type { SearchShape } from './search-sql.ts'
import { SeenRows } from './seen-rows.ts'

/** A statement that starts from this few rows keeps its plan, since a chain sends it over and over. */
const FEW_ROWS = 8

const STATEMENTS_PER_TRIP = 200

export interface SizedRows {
  readonly rowSet: RowSet
  size: number
}

/** Sets of addresses, each filled by any number of a LevelSearch's statements. */
export class Collection<Key> {
  readonly #levels: LevelSearch
  readonly #sets = new Map<Key, SizedRows>()

  constructor(levels: LevelSearch) {
    this.#levels = levels
  }

  /** Queues a statement that adds the rows of `source`, which starts from `from` rows. With `marks`, they count as seen. */
  add(key: Key, source: string, from: number, options: { statement?: Statement; marks?: boolean } = {}): void {
    const { session, seen } = this.#levels
    const known = this.#sets.get(key)
    const rows = known ?? { rowSet: new RowSet(session), size: 0 }
    this.#sets.set(key, rows)
    const found = 'select * from found'
    const parts = [
      known ? rows.rowSet.append(found) : rows.rowSet.fill(found),
      ...(options.marks ? [seen.add(found)] : []),
    ]
    const text = `with found as materialized (select distinct rel, tid from (${source}) s) select ${parts.join(', ')}`
    const query = options.statement?.query(text) ?? { text, params: [] }
    this.#levels.queue({ ...query, planAfresh: from > FEW_ROWS }, (count) => (rows.size += count))
  }

  /** Hands over the sets that have rows, and starts anew. Call it once the queue is sent. */
  take(): [Key, SizedRows][] {
    const all = [...this.#sets]
    this.#sets.clear()
    for (const [, { rowSet, size }] of all) if (size === 0) rowSet.release()
    return all.filter(([, { size }]) => size > 0)
  }
}

/**
 * Follows cascades one level at a time, and never comes to a row twice. It takes a round trip for each level, where a
 * search takes one in all, but it can go on from where it stopped. It misses no child, since each row is locked by
 * the statement before the one that looks for its children.
 */
export class LevelSearch {
  readonly session: Session
  readonly seen: SeenRows
  readonly #shape: Pick<SearchShape, 'graph' | 'reach' | 'locks'>
  readonly #next = new Collection<CatalogTable>(this)
  readonly #queued: { query: Query; onCount?: (count: number) => unknown }[] = []

  constructor(session: Session, shape: Pick<SearchShape, 'graph' | 'reach' | 'locks'>) {
    this.session = session
    this.seen = new SeenRows(session)
    this.#shape = shape
  }

  queue(query: Query, onCount?: (count: number) => unknown): void {
    this.#queued.push({ query, onCount })
  }

  async send(): Promise<void> {
    while (this.#queued.length > 0) {
      const batch = this.#queued.splice(0, STATEMENTS_PER_TRIP)
      const results = await this.session.runAll(batch.map(({ query }) => query))
      for (const [i, { onCount }] of batch.entries()) onCount?.(Number(results[i]?.[0]?.[0]))
    }
  }

  /** The clause that locks the rows `t` of the table, if they are to be locked. */
  lock(node: CatalogTable): string {
    return this.#shape.locks(node) ? ' for update of t' : ''
  }

  /** Makes the rows of `source` a place to descend from. */
  enter(node: CatalogTable, source: string, size = Infinity): void {
    this.#next.add(node, source, size, { marks: true })
  }

  /**
   * Goes down from the rows entered into the tables that it `enters`. `visit` gets each level's rows, and may queue
   * statements that read them. Returns false if there were more than `maxLevels`.
   */
  async descend(
    enters: (child: CatalogTable) => boolean,
    visit: (node: CatalogTable, rows: SizedRows) => unknown,
    maxLevels = Infinity,
  ): Promise<boolean> {
    const { graph, reach } = this.#shape
    await this.send()
    for (let depth = 0; depth < maxLevels; depth++) {
      const level = this.#next.take()
      if (level.length === 0) return true
      for (const [node, rows] of level) {
        visit(node, rows)
        for (const constraint of reach.outOf(node)) {
          const child = graph.node(constraint.child)
          if (constraint.effect !== 'delete' || !enters(child)) continue
          const statement = new Statement(graph.catalog)
          const children = `select t.tableoid as rel, t.ctid as tid from ${node.sql} p ${joinChildren(statement, graph, constraint)}
            where ${rows.rowSet.holds('p')}${this.lock(child)}`
          this.#next.add(child, this.seen.without(children), rows.size, { statement, marks: true })
        }
      }
      await this.send()
      for (const [, { rowSet }] of level) rowSet.release()
    }
    return false
  }

  async close(): Promise<void> {
    await this.send()
    for (const [, { rowSet }] of this.#next.take()) rowSet.release()
    await this.seen.close()
  }
}
