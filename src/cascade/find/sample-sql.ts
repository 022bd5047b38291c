import type { CatalogTable } from '../../db/catalog-types.ts'
import { printedSql } from '../../db/statement.ts'
import { shown } from '../../model/exposure.ts'
import type { Table } from '../../model/model.ts'
import type { RuledStatement } from '../../read/filter-sql.ts'
import type { Text } from '../../values/value.ts'
import { sqlNames } from '../graph.ts'
import type { Located } from './found-rows.ts'
import { allowedSql } from './ruled-rows.ts'
import type { SearchShape, SearchSql } from './search-sql.ts'

/** The types of keys that often grow with time. An extension's type may also lack a `<=` on the search path. */
const GROWING_TYPES = ['int4', 'int8', 'uuid']

/** Which of the rows that a search finds in an exposed table are to be named. */
export interface Sampling {
  readonly node: CatalogTable
  readonly condition: string
  readonly limit: number
  /** What they are sorted by ahead of their key. */
  readonly leading?: string
}

/** A JSON value with the first rows that the caller may read. */
export function sampleSql(
  statement: RuledStatement,
  { graph, reach }: SearchShape,
  sql: SearchSql,
  { node, condition, limit, leading }: Sampling,
): string {
  const key = sql.key(node)
  // To sort by a hidden column would tell how its values compare, so the address stands in for it.
  const visible = sqlNames(shown((graph.exposed(node) as Table).columns))
  const sorted = graph.keyOf(node).filter((name) => visible.includes(name))
  const sorts = sorted.map((name) => sql.carried(node, name))
  // A planner that saw how few rows are wanted would bet on meeting them early in a scan of the whole table.
  const count = `(select ${statement.cast(String(limit), 'int8')})`
  let rows = `${sql.affected(node)} a where ${condition} and ${allowedSql(statement, node, 'a', 'read')}`
  const [head] = sorts
  const grows = GROWING_TYPES.includes(node.columns.get(sorted[0] ?? '')?.type ?? '')
  if (grows && !leading && reach.outOf(node).length === 0) {
    // Most rows are at the ends of a cascade, and each that enters the sort is copied. The first 100 cannot come after
    // the last of any 100, which rules out nearly all where keys grow with time. IS NOT FALSE keeps this off an index.
    const bound = `select ${head} from (select ${head} from ${rows} limit ${count}) some_rows order by 1 desc limit 1`
    rows += ` and (${head} <= (${bound})) is not false`
  }
  const columns = [...(leading ? [`${leading} as place`] : []), 'hash', 'rel', 'tid', ...key].join(', ')
  const order = [...(leading ? ['place'] : []), ...sorts, 'rel', 'tid'].join(', ')
  // Without the offset, Postgres may go through the whole table by its key, and try each row on every parent.
  const first = `select * from (select ${columns} from ${rows} offset 0) found order by ${order} limit ${count}`
  const keyTexts = key.map(printedSql)
  return `(select json_agg(array[${['hash::text', 'rel::text', 'tid::text', ...keyTexts].join(', ')}]) from (${first}) s)`
}

/** Reads the value of `sampleSql`. */
export const located = (rows: unknown): Located[] =>
  ((rows ?? []) as [string, Text, Text, ...Text[]][]).map(([hash, rel, tid, ...key]) => ({
    address: [rel, tid],
    key,
    hash,
  }))
