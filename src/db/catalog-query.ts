const stamp = (source: string): string =>
  `(select count(*) || '/' || coalesce(sum(xmin::text::int8), 0) from pg_catalog.${source})`

/**
 * Changes whenever a constraint, trigger, rule, default or partition does: each is a row of these tables, and a
 * changed row has a new xmin.
 */
export const CATALOG_VERSION = `concat_ws(' ', ${['pg_constraint', 'pg_trigger', 'pg_rewrite', 'pg_attrdef', 'pg_inherits'].map(stamp).join(', ')})`

const columnNames = (table: string, numbers: string): string => `array(
  select a.attname from unnest(${numbers}) with ordinality k(number, position)
  join pg_attribute a on a.attrelid = ${table} and a.attnum = k.number order by k.position)`

const hasTrigger = (condition: string): string => `exists (
  select from pg_trigger where tgrelid = any(c.oid || f.heirs) and not tgisinternal and tgenabled <> 'D' and ${condition})`

const hasRule = (event: string): string =>
  `exists (select from pg_rewrite where ev_class = c.oid and ev_type = '${event}')`

export const CATALOG_QUERY = `
with recursive domains(oid, base) as (
  select oid, typbasetype from pg_type where typtype = 'd'
  union all select d.oid, t.typbasetype from domains d join pg_type t on t.oid = d.base where t.typtype = 'd'
), bases as (
  select d.* from domains d join pg_type t on t.oid = d.base where t.typtype <> 'd'
), heirs(ancestor, heir) as (
  select inhparent, inhrelid from pg_inherits
  union select h.ancestor, i.inhrelid from heirs h join pg_inherits i on i.inhparent = h.heir
), families as (
  select ancestor, array_agg(heir) as heirs from heirs group by ancestor
)
select json_build_object(
  'version', ${CATALOG_VERSION},
  'tables', array(
    select json_build_object(
      'oid', c.oid::int8,
      'schema', n.nspname,
      'name', c.relname,
      'visible', pg_table_is_visible(c.oid),
      'partitioned', c.relkind = 'p',
      'root', coalesce(pg_partition_root(c.oid), c.oid)::oid::int8,
      'members', (c.oid || f.heirs)::int8[],
      'columns', array(
        select json_build_array(a.attname, json_build_object(
          'type', case when t.typnamespace = 'pg_catalog'::regnamespace then quote_ident(t.typname)
                       else t.typnamespace::regnamespace || '.' || quote_ident(t.typname) end,
          'notNull', a.attnotnull or own.typnotnull,
          'default', case
            when a.attidentity <> '' then (
              select format('nextval(%s::regclass)', objid) from pg_depend
              where refclassid = 'pg_class'::regclass and refobjid = c.oid and refobjsubid = a.attnum
                and classid = 'pg_class'::regclass and deptype = 'i')
            when a.attgenerated = '' then coalesce(pg_get_expr(d.adbin, d.adrelid), pg_get_expr(own.typdefaultbin, 0))
          end))
        from pg_attribute a
        join pg_type own on own.oid = a.atttypid
        join pg_type t on t.oid = case when own.typtype = 'd' then (select base from bases where oid = own.oid)
                                       else own.oid end
        left join pg_attrdef d on d.adrelid = a.attrelid and d.adnum = a.attnum
        where a.attrelid = c.oid and not a.attisdropped and (a.attnum > 0 or a.attname in ('ctid', 'tableoid'))),
      'primaryKey', ${columnNames('c.oid', "(select conkey from pg_constraint where conrelid = c.oid and contype = 'p')")},
      'checked', ${columnNames(
        'c.oid',
        `array(
        select unnest(conkey) from pg_constraint where conrelid = c.oid and contype in ('c', 'x')
        union select unnest(indkey) from pg_index where indrelid = c.oid and indnullsnotdistinct)`,
      )},
      'unique', ${columnNames('c.oid', 'array(select unnest(indkey) from pg_index where indrelid = c.oid and indisunique)')},
      'onDelete', ${hasTrigger('tgtype & 8 > 0')} or ${hasRule('4')},
      'onUpdate', ${hasTrigger('tgtype & 16 > 0')} or ${hasRule('2')},
      'atCommit', ${hasTrigger('tginitdeferred')},
      'constraints', array(
        select json_build_array(x.relname, ${columnNames('c.oid', '(i.indkey::int2[])[0:i.indnkeyatts - 1]')})
        from pg_index i join pg_class x on x.oid = i.indexrelid where i.indrelid = c.oid and i.indisunique
        union all
        select json_build_array(p.conname, ${columnNames('c.oid', 'p.conkey')})
        from pg_constraint p where p.conrelid = c.oid))
    from pg_class c
    join pg_namespace n on n.oid = c.relnamespace
    left join families f on f.ancestor = c.oid
    where c.relkind in ('r', 'p', 'v', 'm', 'f') and n.nspname !~ '^(pg_|information_schema$)'),
  'foreignKeys', array(
    select json_build_object(
      'oid', p.oid::int8,
      'name', p.conname,
      'sets', ${columnNames('p.conrelid', 'coalesce(p.confdelsetcols, p.conkey)')},
      'deferred', p.condeferred,
      'trigger', (
        select min(tgname) from pg_trigger
        where tgconstraint = p.oid and tgrelid = p.confrelid and tgtype & 8 > 0 and tgenabled in ('O', 'A')),
      'child', p.conrelid::int8,
      'columns', ${columnNames('p.conrelid', 'p.conkey')},
      'parent', p.confrelid::int8,
      'references', ${columnNames('p.confrelid', 'p.confkey')},
      'onDelete', case p.confdeltype when 'c' then 'cascade' when 'r' then 'restrict' when 'n' then 'set null'
                                     when 'd' then 'set default' else 'no action' end)
    from pg_constraint p where p.contype = 'f' and p.conparentid = 0 order by p.conname, p.oid)
)`
