import type { Sql, TransactionSql } from 'cascadeql-postgres'
import type { ReferentialAction } from '../../model/model.ts'

export interface PulledType {
  readonly id: string
  readonly schema: string
  readonly name: string
  /** As SQL would name it, with no length or precision. */
  readonly sql: string
  readonly builtIn: boolean
  readonly labels: readonly string[] | null
  /** For an array. */
  readonly element: string | null
  readonly domain: {
    base: string
    modifier: number
    dimensions: number
    notNull: boolean
    default: string | null
  } | null
}

export interface PulledColumn {
  readonly name: string
  readonly type: string
  /** The type in full, such as `numeric(10,2)`. */
  readonly sql: string
  readonly modifier: number
  readonly dimensions: number
  readonly notNull: boolean
  /** The default, or the expression of a generated column. */
  readonly expression: string | null
  readonly generated: boolean
  readonly identity: '' | 'a' | 'd'
  readonly ownsSequence: boolean
}

export interface PulledIndex {
  readonly name: string
  readonly kind: 'primaryKey' | 'unique' | 'uniqueIndex' | 'index'
  readonly method: string
  readonly parts: readonly { column: string | null; sql: string }[]
  readonly where: string | null
  readonly nullsNotDistinct: boolean
}

export interface PulledForeignKey {
  readonly name: string
  readonly columns: readonly string[]
  readonly parent: string
  readonly references: readonly string[]
  readonly onDelete: ReferentialAction
  readonly onUpdate: ReferentialAction
}

export interface PulledTable {
  readonly id: string
  readonly schema: string
  readonly name: string
  readonly kind: 'table' | 'view' | 'materializedView'
  /** Whether its bare name finds it. */
  readonly onSearchPath: boolean
  readonly rowSecurity: boolean
  /** Only those that this login may read. */
  readonly columns: readonly PulledColumn[]
  readonly indexes: readonly PulledIndex[]
  readonly foreignKeys: readonly PulledForeignKey[]
  readonly checks: readonly { name: string; sql: string }[]
}

export interface Pulled {
  readonly tables: readonly PulledTable[]
  readonly types: ReadonlyMap<string, PulledType>
}

const list = (select: string): string => `to_json(array(${select}))`

const names = (numbers: string, table: string): string =>
  list(`select attname from unnest(${numbers}) with ordinality k(number, place)
    join pg_attribute on attrelid = ${table} and attnum = number order by place`)

const action = (code: string): string =>
  `case ${code} when 'c' then 'cascade' when 'r' then 'restrict' when 'n' then 'set null'
    when 'd' then 'set default' else 'no action' end`

/** A view's column has no count of its own, so it takes that of the column of the same name that the view reads. */
const DIMENSIONS = `
  greatest(attndims, (
    select max(source.attndims) from pg_rewrite r
    join pg_depend on classid = 'pg_rewrite'::regclass and objid = r.oid
    join pg_attribute source on source.attrelid = refobjid and source.attnum = refobjsubid
    where ev_class = c.oid and ev_type = '1' and source.attname = a.attname and source.atttypid = a.atttypid))`

const COLUMNS = `
  select json_build_object(
    'name', attname, 'type', atttypid, 'sql', format_type(atttypid, atttypmod), 'modifier', atttypmod,
    'dimensions', ${DIMENSIONS}, 'notNull', attnotnull, 'expression', pg_get_expr(adbin, adrelid),
    'generated', attgenerated <> '', 'identity', attidentity,
    'ownsSequence', exists(
      select from pg_depend join pg_sequence on seqrelid = objid
      where classid = 'pg_class'::regclass and refobjid = c.oid and refobjsubid = attnum))
  from pg_attribute a left join pg_attrdef on adrelid = attrelid and adnum = attnum
  where attrelid = c.oid and attnum > 0 and not attisdropped
    and has_schema_privilege(n.oid, 'usage') and has_column_privilege(c.oid, attnum, 'select')
  order by attnum`

const INDEX_PARTS = `
  select json_build_object('column', attname, 'sql', pg_get_indexdef(indexrelid, place, true))
  from generate_series(1, indnkeyatts) place
  left join pg_attribute on attrelid = c.oid and attnum = indkey[place - 1] order by place`

const INDEXES = `
  select json_build_object(
    'name', i.relname, 'method', amname, 'parts', ${list(INDEX_PARTS)}, 'where', pg_get_expr(indpred, indrelid),
    'nullsNotDistinct', indnullsnotdistinct,
    'kind', case when indisprimary then 'primaryKey'
      when exists(select from pg_constraint where conindid = indexrelid and contype = 'u') then 'unique'
      when indisunique then 'uniqueIndex' else 'index' end)
  from pg_index join pg_class i on i.oid = indexrelid join pg_am am on am.oid = i.relam
  where indrelid = c.oid and indisvalid order by not indisprimary, i.relname`

/** A key with PERIOD, from Postgres 18 on, does not join by equality. */
const FOREIGN_KEYS = `
  select json_build_object(
    'name', conname, 'columns', ${names('conkey', 'conrelid')}, 'parent', confrelid,
    'references', ${names('confkey', 'confrelid')},
    'onDelete', ${action('confdeltype')}, 'onUpdate', ${action('confupdtype')})
  from pg_constraint f
  where conrelid = c.oid and contype = 'f' and conparentid = 0 and to_jsonb(f) ->> 'conperiod' is distinct from 'true'
  order by conname`

const CHECKS = `
  select json_build_object('name', conname, 'sql', pg_get_expr(conbin, conrelid, true))
  from pg_constraint where conrelid = c.oid and contype = 'c' order by conname`

/** Leaves out partitions, and what belongs to Postgres, an extension or a migration tool. */
const TABLES = `
  select json_build_object(
    'id', c.oid, 'schema', nspname, 'name', c.relname,
    'kind', case when c.relkind in ('r', 'p') then 'table' when c.relkind = 'm' then 'materializedView' else 'view' end,
    'onSearchPath', pg_table_is_visible(c.oid), 'rowSecurity', c.relrowsecurity, 'columns', ${list(COLUMNS)},
    'indexes', ${list(INDEXES)}, 'foreignKeys', ${list(FOREIGN_KEYS)}, 'checks', ${list(CHECKS)})::text
  from pg_class c join pg_namespace n on n.oid = c.relnamespace
  where c.relkind in ('r', 'p', 'v', 'm', 'f') and not c.relispartition
    and nspname !~ '^(pg_|information_schema$|cascadeql$)'
    and c.relname not in ('__drizzle_migrations', '_prisma_migrations')
    and not exists(select from pg_depend where classid = 'pg_class'::regclass and objid = c.oid and deptype = 'e')
  order by nspname <> 'public', nspname, c.relname`

const TYPES = `
  select json_build_object(
    'id', t.oid, 'schema', nspname, 'name', typname, 'sql', format_type(t.oid, -1), 'builtIn', nspname = 'pg_catalog',
    'labels', (select json_agg(enumlabel order by enumsortorder) from pg_enum where enumtypid = t.oid),
    'element', (select e.oid from pg_type e where e.oid = t.typelem and e.typarray = t.oid),
    'domain', case when typtype = 'd' then json_build_object(
      'base', typbasetype, 'modifier', typtypmod, 'dimensions', typndims, 'notNull', typnotnull,
      'default', pg_get_expr(typdefaultbin, 0)) end)::text
  from pg_type t join pg_namespace n on n.oid = typnamespace`

async function objects<T>(sql: TransactionSql, query: string): Promise<T[]> {
  return (await sql.unsafe(query).values()).map(([text]) => JSON.parse(text) as T)
}

/** Reads every table and view of the database, as of one moment. */
export function readCatalog(sql: Sql): Promise<Pulled> {
  return sql.begin('isolation level repeatable read read only', async (transaction): Promise<Pulled> => {
    await transaction`set local jit = off`
    const types = await objects<PulledType>(transaction, TYPES)
    return { tables: await objects(transaction, TABLES), types: new Map(types.map((type) => [type.id, type])) }
  })
}
