import type { Catalog } from './catalog.ts'
import { behaviourStamp, columnStamp, domainStamp, IS_REPLICA } from './catalog-stamps.ts'
import type { CatalogTable } from './catalog-types.ts'
import type { Query } from './statement.ts'
import { KEEPS_VALUES } from './value-settings.ts'

// As a subquery, so that Postgres keeps one plan for any number of tables.
const among = (param: string) => (column: string) => `${column} = any((select ${param}::text::oid[])::oid[])`

// Both functions look at the present, whatever the snapshot. A snapshot from before a table was rewritten, as by
// ALTER TYPE, shows the old definition and no rows at all.
const AS_SEEN_NOW = `pg_table_is_visible(oid)::int4 * oid::int8
  + coalesce(pg_relation_filenode(oid) <> relfilenode, false)::int4`

const SHALLOW = `${KEEPS_VALUES} and $1::numeric = ${columnStamp(among('$2'), AS_SEEN_NOW)}`

function deepTexts(isPlain: boolean): Record<'all' | 'guard', string> {
  const stamps = [...(isPlain ? [] : [domainStamp(among('$2'))]), behaviourStamp(among('$3'), !isPlain)]
  const deep = `${SHALLOW} + ${stamps.join(' + ')} + ${IS_REPLICA}::int4`
  return {
    all: `values (${deep})`,
    // Plain SQL has no RAISE, and a cast that fails stands in.
    guard: `values ((case when ${deep} then '1' else 'the catalog has changed, so the request runs again' end)::int4)`,
  }
}

const COLUMNS = `values (${SHALLOW})`

/** Most tables have no domain, rule or heir, and their check reads half as many of the catalog's tables. */
const [PLAIN, ANY] = [deepTexts(true), deepTexts(false)]

/** The code of the error with which a `guard` fails. */
export const GUARD_FAILED = '22P02'

/**
 * Asks whether the tables that a session has looked up are still as the catalog has them: their `columns`, or `all`
 * about them. A `guard` checks all, and fails where the others answer false, so a COMMIT behind it does not run.
 */
export function checkQuery(catalog: Catalog, kind: 'columns' | 'all' | 'guard'): Query {
  const known = (oids: readonly number[]): CatalogTable[] => oids.flatMap((oid) => catalog.tables.get(oid) ?? [])
  const used = [...catalog.used]
  // A partitioned table has no file of its own, so one of its partitions shows whether it was rewritten.
  const tables = new Set([...used, ...known(used.flatMap(({ members }) => members.slice(-1)))])
  const list = (some: Iterable<CatalogTable>): string => `{${[...some].map(({ oid }) => oid)}}`
  let expected = 0n
  for (const table of tables) expected += table.stamps.columns + BigInt(catalog.isVisible(table) ? table.oid : 0)
  if (kind === 'columns') return { text: COLUMNS, params: [String(expected), list(tables)] }

  const family = new Set(known(used.flatMap(({ members }) => members)))
  for (const { stamps } of tables) expected += stamps.domains
  for (const { stamps } of family) expected += stamps.behaviour
  expected += BigInt(catalog.contents.isReplica)
  const isPlain = [...tables].every(({ stamps, hasRulesOrHeirs }) => stamps.domains === 0n && !hasRulesOrHeirs)
  return { text: (isPlain ? PLAIN : ANY)[kind], params: [String(expected), list(tables), list(family)] }
}
