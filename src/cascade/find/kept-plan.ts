import type { Statement } from '../../db/statement.ts'
import { isUnique } from '../../model/keys.ts'
import type { Column } from '../../model/model.ts'
import type { Filter } from '../../read/filter.ts'
import type { Scope } from '../../read/select.ts'

// Planning a small search takes several times as long as running it. The best plan depends on the number of roots and
// on the sizes of the tables, so one can be kept for a single root, for as long as the tables have not grown much.

function fixedColumns(filter: Filter): Column[] {
  if (filter.kind === 'and') return filter.parts.flatMap(fixedColumns)
  return filter.kind === 'compare' && filter.operator === '=' ? [filter.column] : []
}

export const namesOneRow = ({ table, filter }: Scope): boolean => isUnique(table, fixedColumns(filter))

/** Postgres plans for at least this many pages in a table that it has never analyzed. */
const FEW_PAGES = 10

/**
 * The condition that none of the session's tables has outgrown its statistics. Postgres drops a kept plan when it
 * renews those. Until then, a plan from when a table was small may scan all of it for each parent.
 */
export function sizesHoldSql(statement: Statement): string {
  const oids = [...statement.catalog.used].flatMap(({ members }) => members)
  return `not exists (select from unnest((select ${statement.cast(`{${oids}}`, 'oid[]')})) given(oid)
    where pg_relation_size(given.oid) / current_setting('block_size')::int8
      > ${FEW_PAGES} + 2 * (select relpages::int8 from pg_catalog.pg_class c where c.oid = given.oid))`
}
