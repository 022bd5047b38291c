import { is } from 'drizzle-orm'
import { type ForeignKey, getTableConfig, PgTable } from 'drizzle-orm/pg-core'
import type { SchemaExports } from './config.ts'
import { legacyRelations } from './drizzle-relations.ts'
import { SetupError } from './errors.ts'
import type { Column, Link, RelationRoute, Table } from './model.ts'
import { configLine } from './name-claims.ts'
import { type ReadTable, sameColumns, sourceId } from './read-tables.ts'

export type Tables = ReadonlyMap<string, ReadTable>

export type JunctionRoute = Extract<RelationRoute, { kind: 'junction' }>

/** A field of Drizzle's `relations()` or `defineRelations`. */
export interface Declared {
  key: string
  source: Table
  target: Table
  many: boolean
  relationName: string | undefined
  /** Known at once for `one(table, { fields, references })`, and inferred for the rest. */
  route?: RelationRoute
  /** Whether a join would give away what the config hides. */
  hidden?: boolean
}

function columnsOf({ column, table }: ReadTable, columns: readonly { name: string }[]): Column[] {
  return columns.map((given) => {
    const found = column(given)
    if (found) return found
    throw new SetupError(`A key or relation expects the column "${given.name}" in "${table.key}", which has none.`)
  })
}

export function findLink(
  links: readonly Link[],
  columns: readonly Column[],
  references: readonly Column[],
): Link | undefined {
  return links.find(
    (link) =>
      link.columns.length === columns.length &&
      columns.every((column, i) => link.references[link.columns.indexOf(column)] === references[i]),
  )
}

export function isUnique(table: Table, columns: readonly Column[]): boolean {
  return table.uniqueKeys.some((key) => key.every((column) => columns.includes(column)))
}

function foreignKeysOf({ source }: ReadTable): ForeignKey[] {
  return is(source, PgTable) ? getTableConfig(source).foreignKeys : []
}

export function newLink(child: ReadTable, columns: Column[], parent: ReadTable, references: Column[]): Link {
  const shared = foreignKeysOf(child).flatMap((foreignKey) => {
    const reference = foreignKey.reference()
    const other = columnsOf(child, reference.columns)
    // (projectId) and (orgId, projectId) to one parent are the same link, stated twice.
    const nested =
      other.every((column) => columns.includes(column)) || columns.every((column) => other.includes(column))
    return nested && sourceId(reference.foreignTable) === sourceId(parent.source) ? [] : other
  })
  const clearable = columns.filter((column) => !column.notNull && column.writable && !shared.includes(column))
  return { child: child.table, columns, parent: parent.table, references, onDelete: undefined, clearable, rules: {} }
}

export function readForeignKeys(tables: Tables): Link[] {
  return [...tables.values()].flatMap((child) => {
    const links: Link[] = []
    for (const foreignKey of foreignKeysOf(child)) {
      const reference = foreignKey.reference()
      const parent = tables.get(sourceId(reference.foreignTable))
      if (!parent) continue
      const columns = columnsOf(child, reference.columns)
      const references = columnsOf(parent, reference.foreignColumns)
      if (findLink(links, columns, references)) continue
      links.push({ ...newLink(child, columns, parent, references), onDelete: foreignKey.onDelete ?? 'no action' })
    }
    return links
  })
}

/** Finds the link that a `one()` with fields stands for, or adds it to `links`. */
export function routeOfOne(
  source: ReadTable,
  own: Column[],
  target: ReadTable,
  other: Column[],
  links: Link[],
): RelationRoute {
  const forward = findLink(links, own, other)
  if (forward) return { kind: 'parent', link: forward }
  const backward = findLink(links, other, own)
  if (backward) return { kind: 'children', link: backward }

  // With no foreign key to say so, the side that joins on its own identity is the parent.
  const isParent = sameColumns(own, source.table.identity) && !sameColumns(other, target.table.identity)
  const link = isParent ? newLink(target, other, source, own) : newLink(source, own, target, other)
  links.push(link)
  return { kind: isParent ? 'children' : 'parent', link }
}

/** Reads every `relations()` call. A relation with fields but no foreign key adds its link to `links`. */
export function readDeclared(schema: SchemaExports, tables: Tables, links: Link[]): Declared[] {
  const declared = new Map<string, Declared>()
  for (const [table, relations] of legacyRelations(schema)) {
    const source = tables.get(sourceId(table as PgTable))
    if (!source) continue
    for (const [key, relation] of Object.entries(relations)) {
      const target = tables.get(sourceId(relation.target as PgTable))
      if (!target) continue
      const { fields, references = [], relationName } = relation.config ?? {}
      declared.set(`${source.table.key}.${key}`, {
        key,
        source: source.table,
        target: target.table,
        many: relation.many,
        relationName,
        route: fields && routeOfOne(source, columnsOf(source, fields), target, columnsOf(target, references), links),
      })
    }
  }
  return [...declared.values()]
}

/** A junction is two links that together make up a unique key, or the whole table. */
export function findJunctions(links: readonly Link[]): JunctionRoute[] {
  return links.flatMap((near) =>
    links.flatMap((far): JunctionRoute[] => {
      const { child } = near
      if (far === near || far.child !== child) return []
      const both = [...new Set([...near.columns, ...far.columns])]
      if (both.length === near.columns.length || both.length === far.columns.length) return []
      if (isUnique(child, near.columns) || isUnique(child, far.columns)) return []
      const isKey = [...child.uniqueKeys, child.columns].some((key) => sameColumns(key, both))
      return isKey ? [{ kind: 'junction', near, far }] : []
    }),
  )
}

/** Works out where `many(table)`, or `one(table)` with no fields, leads. */
export function inferRoute(
  relation: Declared,
  all: readonly Declared[],
  links: readonly Link[],
  junctions: readonly JunctionRoute[],
): RelationRoute {
  const { source, target } = relation
  const namesOf = (link: Link): (string | undefined)[] =>
    all.filter(({ route }) => route?.kind === 'parent' && route.link === link).map((other) => other.relationName)
  const incoming = links.filter((link) => link.child === target && link.parent === source)
  const outgoing = links.filter((link) => link.child === source && link.parent === target)
  const children = (found: readonly Link[]): RelationRoute[] => found.map((link) => ({ kind: 'children', link }))

  const candidates = [
    children(incoming.filter((link) => namesOf(link).includes(relation.relationName))),
    children(incoming.filter((link) => namesOf(link).length === 0)),
    children(incoming),
    relation.many
      ? junctions.filter(({ near, far }) => near.parent === source && far.parent === target)
      : outgoing.map((link): RelationRoute => ({ kind: 'parent', link })),
  ].find((routes) => routes.length > 0)
  if (candidates?.length === 1 && candidates[0]) return candidates[0]
  throw new SetupError(
    `The relation ${source.key}.${relation.key} could follow ${candidates ? 'several keys' : 'no key'} to "${target.key}". ` +
      `Declare its other side with fields, references and the same relationName, or leave it out:\n  ` +
      configLine(['tables', source.key, 'relations', relation.key], 'false'),
  )
}

/** Each link once, at its child. */
export const linksFrom = (tables: readonly Table[]): Link[] =>
  tables.flatMap((table) => table.links.filter(({ child }) => child === table))
