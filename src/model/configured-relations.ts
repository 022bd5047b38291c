import { getTableColumns, is, type SQL, type SQLWrapper, sql } from 'drizzle-orm'
import { PgTable } from 'drizzle-orm/pg-core'
import type { Casing, KeyRelationConfig, RelationRules } from './config.ts'
import { toExpression } from './driver-values.ts'
import { SetupError } from './errors.ts'
import { markedColumns, mentionedColumns } from './join-columns.ts'
import type { Column, Link, RelationRoute } from './model.ts'
import { findLink, newLink, type Tables } from './read-links.ts'
import type { ReadTable } from './read-tables.ts'

/** JoinRelationConfig, once the types of its tables no longer matter. */
interface JoinConfig {
  to: string
  on: (source: object, target: object) => SQL | undefined
  orderBy?: (target: object) => SQLWrapper | SQLWrapper[]
  limit?: number
  one?: boolean
}

function joinRoute(
  source: ReadTable,
  target: ReadTable,
  config: JoinConfig,
  casing: Casing,
  place: string,
): RelationRoute {
  const marked = (side: 'source' | 'target', read: ReadTable): object =>
    markedColumns(side, read.table.columns, is(read.source, PgTable) ? getTableColumns(read.source) : {})
  const condition = config.on(marked('source', source), marked('target', target))
  if (!condition) throw new SetupError(`${place}.on must return a Drizzle condition, such as eq(...) or sql\`...\`.`)
  const limit = config.one ? 1 : config.limit
  if (limit !== undefined && target.table.kind === 'view' && !config.one) {
    throw new SetupError(`${place}.limit needs a key to tell rows apart, and the view "${target.table.key}" has none.`)
  }
  const sorts = config.orderBy && sql.join([config.orderBy(marked('target', target))].flat(), sql`, `)
  const on = toExpression(condition, casing)
  const sourceColumns = mentionedColumns('source', source.table.columns, on.parts.join(''))
  const orderBy = sorts && toExpression(sorts, casing)
  const join = { source: source.table, target: target.table, sourceColumns, on, orderBy }
  return { kind: 'join', join: { ...join, limit: target.table.kind === 'view' ? undefined : limit } }
}

function keyRoute(
  source: ReadTable,
  target: ReadTable,
  config: KeyRelationConfig,
  links: Link[],
  place: string,
): RelationRoute {
  const column = ({ table }: ReadTable, key: string): Column => {
    const found = table.columns.find((known) => known.key === key)
    if (!found) throw new SetupError(`${place} names the column "${key}", which "${table.key}" does not have.`)
    return found
  }
  const columns = config.references.map((key) => column(target, key))
  const references = config.fields.map((key) => column(source, key))
  const known = config.match ? undefined : findLink(links, columns, references)
  if (known) return { kind: 'children', link: known }

  const match = new Map<Column, string>()
  for (const [key, value] of Object.entries(config.match ?? {})) {
    match.set(column(target, key), String(column(target, key).fromDrizzle(value)))
  }
  const link = newLink(target, columns, source, references)
  const labels = link.clearable.length > 0 ? [...match.keys()].filter(({ notNull }) => !notNull) : []
  links.push({ ...link, match, clearable: [...link.clearable, ...labels] })
  return { kind: 'children', link: links.at(-1) as Link }
}

/** The relations that a table's config defines from scratch. One by key adds its link to `links`. */
export function readConfigured(
  source: ReadTable,
  tables: Tables,
  links: Link[],
  casing: Casing,
): { key: string; route: RelationRoute; many: boolean }[] {
  return Object.entries(source.config.relations ?? {}).flatMap(([key, config]) => {
    if (!config || !('to' in config)) return []
    const place = `tables.${source.table.key}.relations.${key}`
    const target = [...tables.values()].find(({ table }) => table.key === config.to)
    if (!target) throw new SetupError(`${place}.to is "${config.to}", which is not an exposed table of the schema.`)
    const route =
      'on' in config
        ? joinRoute(source, target, config as JoinConfig, casing, place)
        : keyRoute(source, target, config, links, place)
    return [{ key, route, many: !config.one }]
  })
}

/** Records a relation's `orphans` and `onDelete` on the link that they concern. */
export function applyRules(route: RelationRoute, { orphans, onDelete }: RelationRules, place: string): void {
  if (route.kind === 'join') return
  if (orphans && route.kind === 'children') route.link.rules.orphanedChildren = true
  else if (orphans) (route.kind === 'junction' ? route.far : route.link).rules.orphanedParents = true
  if (!onDelete) return

  if (route.kind !== 'children') {
    const mend = route.kind === 'parent' ? 'the opposite relation' : `the relation to "${route.near.child.key}"`
    throw new SetupError(`${place}.onDelete belongs on a relation from a parent to its children: set it on ${mend}.`)
  }
  if (onDelete === 'setNull' && route.link.clearable.length === 0) {
    throw new SetupError(`${place}.onDelete is 'setNull', but the key in "${route.link.child.key}" cannot be null.`)
  }
  route.link.rules.onDelete = onDelete
}
