import { behaviourStamp, columnStamp, domainStamp, IS_REPLICA, IS_TABLE } from './catalog-stamps.ts'

// A subquery that runs for each table must not hold a join that the planner is free to choose. The catalog's statistics
// are often out of date, and it would then read a whole catalog each time. So each is a look-up by index or in a map.

const lookUp = (source: string): string => `lateral (select * from ${source} offset 0)`

const columnNames = (table: string, numbers: string): string => `array(
  select a.attname from unnest(${numbers}) with ordinality k(number, position),
    ${lookUp(`pg_attribute where attrelid = ${table} and attnum = k.number`)} a order by k.position)`

/** Whether a trigger or a rule with this `tgenabled` or `ev_enabled` fires. */
export const fires = (state: string): string => `${state}::text in ('A', case when ${IS_REPLICA} then 'R' else 'O' end)`

/** The triggers that keep a table's deleted rows, and the keys that a delete changes in it. They change no outcome. */
export const TRASH_TRIGGERS = { rows: 'cascadeql_keep_rows', links: 'cascadeql_keep_links' }

const TRIGGERS = `array(
  select to_json(t) from (
    select tgname as name, false as "isRule", tgtype & 8 > 0 as "onDelete", tgtype & 16 > 0 as "onUpdate",
      tgtype & 1 = 0 as "perStatement", tginitdeferred as "atCommit"
    from pg_trigger where tgrelid = any(c.oid || f.heirs) and not tgisinternal and ${fires('tgenabled')}
      and tgname not in ('${TRASH_TRIGGERS.rows}', '${TRASH_TRIGGERS.links}')
    union select rulename, true, ev_type = '4', ev_type = '2', true, false
    from pg_rewrite where ev_class = c.oid and ev_type <> '1' and ${fires('ev_enabled')}
    order by 1, 2, 3, 4) t)`

const SOURCES = `array(
  select distinct refobjid::int8 from pg_rewrite r,
    ${lookUp(`pg_depend where classid = 'pg_rewrite'::regclass and objid = r.oid`)} d
  where ev_class = c.oid and ev_type = '1' and refclassid = 'pg_class'::regclass and refobjid <> c.oid)`

const collation = (condition: string): string => `(
  select collnamespace::regnamespace || '.' || quote_ident(collname) from pg_collation
  where oid = a.attcollation and ${condition})`

const STAMPS = [columnStamp, domainStamp, behaviourStamp].map(
  (stamp) => `(${stamp((column) => `${column} = c.oid`)})::text`,
)

/** The names that `(rel, number)` pairs of the CTE `source` stand for, in the table and its partitions. */
const familyColumns = (source: string): string => `coalesce((select map from ${source}) -> c.oid::text, '[]')`

const byFamily = (pairs: string): string => `select jsonb_object_agg(root::oid::text, names) as map from (
  select coalesce(pg_partition_root(a.attrelid), a.attrelid) as root, array_agg(distinct a.attname) as names
  from (${pairs}) pair(rel, number), ${lookUp('pg_attribute where attrelid = rel and attnum = number')} a group by 1) s`

const INDEX_NAME = '(select relname from pg_class where oid = i.indexrelid)'

/** The type at the bottom of the domain `own`, if it is one. */
const BASE_TYPE = `lateral (
  with recursive chain(base, modifier, depth) as (
    select own.typbasetype, own.typtypmod, 0 where own.typtype = 'd'
    union all select typbasetype, typtypmod, depth + 1 from chain, ${lookUp("pg_type where oid = base and typtype = 'd'")} d)
  select base, modifier from chain order by depth desc limit 1)`

const PARTITION_KEYS = `select objid, objsubid from pg_depend
  where classid = 'pg_class'::regclass and objid = refobjid and objsubid > 0 and refobjsubid = 0 and deptype = 'i'`

const COLUMN_DEPENDENCIES = `select refobjid, refobjsubid from pg_depend
  where refclassid = 'pg_class'::regclass and refobjsubid > 0`

const CHECKED = `select conrelid, unnest(conkey)::int4 from pg_constraint where contype in ('c', 'x')
  union select indrelid, unnest(indkey) from pg_index where indnullsnotdistinct
  union ${COLUMN_DEPENDENCIES} and classid = 'pg_class'::regclass and objid in (
    select indexrelid from pg_index where (indisunique or indisexclusion) and num_nonnulls(indexprs, indpred) > 0)
  union ${COLUMN_DEPENDENCIES} and classid = 'pg_attrdef'::regclass and deptype = 'n'
  union select attrelid, attnum from pg_attribute where atttypid in (select contypid from pg_constraint where contypid > 0)
  union ${PARTITION_KEYS}`

const KEY_NUMBERS = '(i.indkey::int2[])[0:i.indnkeyatts - 1]'

/** pg_depend cannot tell a column of a predicate from one of INCLUDE, so the stored expressions are searched. */
const UNIQUE_INDEXES = `array(
  select json_build_object(
    'name', ${INDEX_NAME},
    'columns', ${columnNames('i.indrelid', KEY_NUMBERS)},
    'dependsOn', array(
      select attname from pg_attribute where attrelid = i.indrelid and attnum > 0 and not attisdropped
        and (attnum = any(${KEY_NUMBERS}) or concat(i.indexprs, i.indpred) ~ (':varattno (0|' || attnum || ') '))
      order by attnum),
    'isPlain', i.indisunique and not i.indisexclusion and num_nonnulls(i.indexprs, i.indpred) = 0,
    'nullsNotDistinct', i.indnullsnotdistinct,
    'deferrable', not i.indimmediate,
    'deferred', not i.indimmediate and exists (
      select from pg_constraint where conrelid = i.indrelid and conindid = i.indexrelid and contype <> 'f' and condeferred))
  from pg_index i
  where i.indrelid = any(case when c.relkind = 'p' then c.oid || f.heirs else array[c.oid] end)
    and (i.indisunique or i.indisexclusion) and i.indisready
  order by i.indexrelid)`

const SEQUENCE = `case when a.attidentity <> '' or a.atthasdef or own.typdefaultbin is not null then (
  select regexp_replace(s.oid::regclass::text, '^public[.]', '') from (
    select objid from pg_depend where refclassid = 'pg_class'::regclass and refobjid = c.oid
      and refobjsubid = a.attnum and classid = 'pg_class'::regclass and deptype = 'i'
    union all select refobjid from pg_depend where refclassid = 'pg_class'::regclass
      and classid = case when a.atthasdef then 'pg_attrdef'::regclass else 'pg_type'::regclass end
      and objid = coalesce(d.oid, own.oid)
  ) used(oid), ${lookUp("pg_class where oid = used.oid and relkind = 'S'")} s limit 1) end`

export const CATALOG_QUERY = `
with recursive heirs(ancestor, heir) as (
  select inhparent, inhrelid from pg_inherits
  union select h.ancestor, i.inhrelid from heirs h join pg_inherits i on i.inhparent = h.heir
), families as (
  select jsonb_object_agg(ancestor::text, heirs::text) as map
  from (select ancestor, array_agg(heir) as heirs from heirs group by ancestor) s
), clones(key, oid) as (
  select oid, oid from pg_constraint where contype = 'f' and conparentid = 0
  union all select c.key, p.oid from clones c join pg_constraint p on p.conparentid = c.oid
), enforcers as (
  select c.key, array_agg(distinct p.conname) as names,
    json_agg(json_build_array(tgrelid::int8, tgname)) filter (where tgname is not null) as triggers
  from clones c join pg_constraint p on p.oid = c.oid
  left join pg_trigger on tgconstraint = c.oid and tgtype & 8 > 0 and ${fires('tgenabled')}
  group by c.key
), checked as materialized (${byFamily(CHECKED)}
), partition_keys as materialized (${byFamily(PARTITION_KEYS)}
)
select json_build_object(
  'serverVersion', current_setting('server_version_num')::int4,
  'isReplica', ${IS_REPLICA},
  'tables', array(
    select json_build_object(
      'oid', c.oid::int8,
      'schema', n.nspname,
      'name', c.relname,
      'hasRulesOrHeirs', c.relhasrules or c.relhassubclass, 'rowSecurity', c.relrowsecurity,
      'partitioned', c.relkind = 'p',
      'isView', c.relkind = 'v',
      'rules', array(
        select distinct case ev_type when '2' then 'update' when '3' then 'insert' else 'delete' end
        from pg_rewrite where ev_class = c.oid and is_instead and ev_type <> '1' and ${fires('ev_enabled')}),
      'sources', ${SOURCES},
      'uniqueIndexes', ${UNIQUE_INDEXES},
      'root', coalesce(pg_partition_root(c.oid), c.oid)::oid::int8,
      'members', (c.oid || f.heirs)::int8[],
      'columns', array(
        select json_build_array(a.attname, json_build_object(
          'type', case when t.typnamespace = 'pg_catalog'::regnamespace then quote_ident(t.typname)
                       else t.typnamespace::regnamespace || '.' || quote_ident(t.typname) end,
          'storedType', format_type(t.oid, coalesce(b.modifier, a.atttypmod)),
          'collation', ${collation("collname <> 'default'")},
          'looseCollation', ${collation('not collisdeterministic')},
          'sequence', ${SEQUENCE},
          'notNull', a.attnotnull or own.typnotnull,
          'default', case
            when a.attidentity <> '' then (
              select format('nextval(%s::regclass)', objid) from pg_depend
              where refclassid = 'pg_class'::regclass and refobjid = c.oid and refobjsubid = a.attnum
                and classid = 'pg_class'::regclass and deptype = 'i')
            when a.attgenerated = '' then coalesce(pg_get_expr(d.adbin, d.adrelid), pg_get_expr(own.typdefaultbin, 0))
          end))
        from pg_attribute a
        cross join ${lookUp('pg_type where oid = a.atttypid')} own
        left join ${BASE_TYPE} b on true
        cross join ${lookUp('pg_type where oid = coalesce(b.base, own.oid)')} t
        left join ${lookUp('pg_attrdef where a.atthasdef and adrelid = a.attrelid and adnum = a.attnum')} d on true
        where a.attrelid = c.oid and not a.attisdropped and (a.attnum > 0 or a.attname in ('ctid', 'tableoid'))
        order by a.attnum),
      'primaryKey', ${columnNames('c.oid', "(select conkey from pg_constraint where conrelid = c.oid and contype = 'p')")},
      'checked', ${familyColumns('checked')},
      'partitionKey', ${familyColumns('partition_keys')},
      'unique', ${columnNames('c.oid', 'array(select unnest(indkey) from pg_index where indrelid = c.oid and indisunique)')},
      'triggers', ${TRIGGERS},
      'hasTemporalKey', c.oid in (
        select confrelid from pg_constraint join pg_operator o on o.oid = any(conpfeqop) where oprname <> '='),
      'shape', (
        select hashtext(string_agg(concat_ws(' ', attname, atttypid, atttypmod, attcollation), ',' order by attnum))
        from pg_attribute where attrelid = c.oid and attnum > 0),
      'stamps', array[${STAMPS.join(', ')}],
      'constraints', array(
        select json_build_array(${INDEX_NAME}, ${columnNames('c.oid', KEY_NUMBERS)})
        from pg_index i where i.indrelid = c.oid and i.indisunique
        union all
        select json_build_array(p.conname, ${columnNames('c.oid', 'p.conkey')})
        from pg_constraint p where p.conrelid = c.oid))
    from pg_class c
    join pg_namespace n on n.oid = c.relnamespace
    cross join lateral (select ((select map from families) ->> c.oid::text)::oid[] as heirs offset 0) f
    where ${IS_TABLE} order by c.oid),
  'foreignKeys', array(
    select json_build_object(
      'oid', p.oid::int8,
      'name', p.conname,
      'sets', ${columnNames('p.conrelid', 'coalesce(p.confdelsetcols, p.conkey)')},
      'deferred', p.condeferred,
      'matchFull', p.confmatchtype = 'f',
      'names', e.names,
      'triggers', coalesce(e.triggers, '[]'),
      'child', p.conrelid::int8,
      'columns', ${columnNames('p.conrelid', 'p.conkey')},
      'parent', p.confrelid::int8,
      'references', ${columnNames('p.confrelid', 'p.confkey')},
      'onDelete', case p.confdeltype when 'c' then 'cascade' when 'r' then 'restrict' when 'n' then 'set null'
                                     when 'd' then 'set default' else 'no action' end)
    from pg_constraint p join enforcers e on e.key = p.oid order by p.conname, p.oid)
)`
