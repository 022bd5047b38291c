// A stamp is a number that changes when a table's definition does. Stamps add up, so one sum over the tables that a
// request has used shows whether any of them has changed, at the cost of a few index look-ups however many tables the
// database has.

/** The condition under which a column of the catalog holds one of the tables in question. */
type Among = (column: string) => string

/** The lowest oid of an object that did not come with Postgres. */
const FIRST_USER_OID = 16384

/** A changed row has a later xmin, and the constant makes a row that comes or goes count as well. */
const ROW = 'xmin::text::int8 + 4294967296'

const sum = (source: string, value = ROW): string => `(select coalesce(sum(${value}), 0) from pg_catalog.${source})`

// Not by xmin, which TRUNCATE and GRANT change too. The schema's name is quoted or not as quote_all_identifiers says.
const CLASS = `hashtext(concat_ws(' ', replace(relnamespace::regnamespace::text, '"', ''),
  relname, relkind, relrowsecurity, relispartition, relhasrules, relhassubclass))::int8`

/** Its name and its columns, which is all that a read depends on. `more` is added for each table. */
export const columnStamp = (among: Among, more = '0'): string =>
  `${sum(`pg_class where ${among('oid')}`, `${CLASS} + ${more}`)}
   + ${sum(`pg_attribute where ${among('attrelid')} and attnum > 0`)}`

/**
 * What else has a say in a write. A foreign key to the table shows in the triggers that enforce it, and a new default in
 * its column's row. A first rule or heir shows in pg_class, so until then those need no look.
 */
export function behaviourStamp(among: Among, hasRulesOrHeirs = true): string {
  const owners = {
    pg_constraint: 'conrelid',
    pg_trigger: 'tgrelid',
    ...(hasRulesOrHeirs && { pg_rewrite: 'ev_class', pg_inherits: 'inhparent' }),
  }
  const sources = Object.entries(owners).map(([source, column]) => `${source} where ${among(column)}`)
  // An index that refuses no row has no say.
  sources.push(`pg_index where ${among('indrelid')} and (indisunique or indisexclusion)`)
  return sources.map((source) => sum(source)).join(' + ')
}

/** The domains of its columns, with their defaults and constraints. */
export const domainStamp = (among: Among): string =>
  sum(
    `pg_attribute where ${among('attrelid')} and atttypid >= ${FIRST_USER_OID}`,
    `${sum(`pg_type where oid = atttypid and typtype = 'd'`)} + ${sum('pg_constraint where contypid = atttypid')}`,
  )

/** The rows of pg_class, as `c`, that the catalog holds. */
export const IS_TABLE = `c.relkind in ('r', 'p', 'v', 'm', 'f') and c.relnamespace in (
  select oid from pg_catalog.pg_namespace where nspname !~ '^(pg_|information_schema$)')`

/** Changes when a table is made or dropped. Unlike the others it reads all of pg_class. */
export const TABLE_LIST_STAMP = sum(`pg_class c where ${IS_TABLE}`, 'c.oid::int8')

const DEFINITIONS = 'class,attribute,attrdef,constraint,index,inherits,namespace,rewrite,trigger,type'

/** Whether this transaction may have run DDL. The counters can also hold that of one shortly before it. */
export const MAY_HAVE_ALTERED = `(not current_setting('track_counts')::bool or exists (
  select from unnest('{${DEFINITIONS.replace(/\w+/g, 'pg_catalog.pg_$&')}}'::regclass[]) oid
  where pg_stat_get_xact_tuples_inserted(oid) + pg_stat_get_xact_tuples_updated(oid)
    + pg_stat_get_xact_tuples_deleted(oid) > 0))`

/** Under this setting Postgres runs neither ordinary triggers nor the actions and checks of foreign keys. */
export const IS_REPLICA = `(current_setting('session_replication_role') = 'replica')`
