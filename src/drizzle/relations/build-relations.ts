import { checkKeys } from '../../config/check.ts'
import type { Casing } from '../../config/config.ts'
import type { RelationRules } from '../../config/relations.ts'
import type { SchemaExports } from '../../config/schema-types.ts'
import { linksOf, may, shown } from '../../model/exposure.ts'
import { findJunctions, isUnique, type JunctionRoute } from '../../model/keys.ts'
import type { Link, Relation, RelationRoute, Table } from '../../model/model.ts'
import { configLine, type NameClaims } from '../../model/name-claims.ts'
import { childrenName, type DerivedName, junctionName, legalName, parentName, upperFirst } from '../../model/names.ts'
import type { ReadTable } from '../read-tables.ts'
import { applyRules, readConfigured } from './configured.ts'
import { inferRoute, readDeclared } from './declared.ts'
import { readDefined } from './defined.ts'
import { readForeignKeys } from './foreign-keys.ts'

/** A relation before the config and its neighbours have had their say on its name. */
interface Candidate extends DerivedName {
  route: RelationRoute
  many: boolean
  declared: boolean
  hidden?: boolean
}

function sameRoute(a: RelationRoute, b: RelationRoute): boolean {
  if (a.kind === 'junction' && b.kind === 'junction') return a.near === b.near && a.far === b.far
  return 'link' in a && 'link' in b ? a.kind === b.kind && a.link === b.link : a === b
}

function ends(route: RelationRoute): Pick<Relation, 'source' | 'target' | 'sourceColumns'> {
  if (route.kind === 'join') {
    const { source, target, sourceColumns } = route.join
    return { source, target, sourceColumns }
  }
  if (route.kind === 'junction') {
    return { source: route.near.parent, target: route.far.parent, sourceColumns: route.near.references }
  }
  const { child, columns, parent, references } = route.link
  return route.kind === 'parent'
    ? { source: child, target: parent, sourceColumns: columns }
    : { source: parent, target: child, sourceColumns: references }
}

function derive(table: Table, enforced: readonly Link[], junctions: readonly JunctionRoute[]): Candidate[] {
  const parents = enforced
    .filter((link) => link.child === table)
    .map((link) => ({ route: { kind: 'parent', link } as const, many: false, ...parentName(link) }))
  const children = enforced
    .filter((link) => link.parent === table)
    .map((link) => {
      const many = !isUnique(link.child, link.columns)
      return { route: { kind: 'children', link } as const, many, ...childrenName(link, many) }
    })
  const shortcuts = junctions
    .filter(({ near }) => near.parent === table)
    .map((route) => {
      const { short, long } = junctionName(route.near, route.far)
      // In friends(userId, friendId), the junction's own rows already go by the name `friends`.
      const taken = children.some((other) => other.route.link.child === route.near.child && other.short === short)
      return { route, many: true, short: taken ? long : short, long }
    })
  return [...parents, ...children, ...shortcuts].map((candidate) => ({ ...candidate, declared: false }))
}

function fieldNames(name: string, many: boolean): string[] {
  return many ? [name, `${name}Connection`, `${name}Count`] : [name]
}

function describe({ route, declared, short }: Candidate): string {
  if (declared || route.kind === 'join') return `the declared relation "${short}"`
  if (route.kind === 'junction') return `the many-to-many through "${route.near.child.key}"`
  const key = `${route.link.child.key}(${route.link.columns.map((column) => column.key).join(', ')})`
  return route.kind === 'parent' ? `the foreign key ${key}` : `the reverse of the foreign key ${key}`
}

/** A key whose columns are all hidden would show through the row that it leads to, and so would a junction's rows. */
function revealsHidden(relation: Relation): boolean {
  if (relation.kind === 'junction' && !may(relation.near.child, 'read')) return true
  return linksOf(relation).some(({ columns }) => shown(columns).length === 0)
}

/** Returns the keys by which the config may name these relations. */
function addRelations({ table, config }: ReadTable, candidates: readonly Candidate[], claims: NameClaims): string[] {
  const configs = new Map(Object.entries(config.relations ?? {}) as [string, false | RelationRules][])
  const declaredNames = new Set(candidates.filter(({ declared }) => declared).map(({ short }) => short))
  const columnNames = new Set(table.columns.map(({ name }) => name))
  const known: string[] = []

  for (const candidate of candidates) {
    const { route, many, declared, short, long } = candidate
    let name = !declared && declaredNames.has(short) ? long : short
    if (fieldNames(name, many).some((field) => columnNames.has(field))) name += 'Relation'
    known.push(name, long)
    const own = configs.get(long) ?? configs.get(name) ?? {}
    if (own === false) continue
    applyRules(route, own, `tables.${table.key}.relations.${name}`)
    name = own.name ?? name

    const suggestion = long === name ? `other${upperFirst(name)}` : long
    const mend = configLine(['tables', table.key, 'relations', long, 'name'], `'${suggestion}'`)
    for (const field of fieldNames(name, many)) {
      claims.claim(`field ${table.names.type}.${field}`, { source: `${describe(candidate)} of "${table.key}"`, mend })
    }
    const relation: Relation = { ...route, ...ends(route), name, many }
    const asked = configs.has(long) || configs.has(known.at(-2) as string)
    table.relations.push({ ...relation, hidden: !asked && (candidate.hidden || revealsHidden(relation)) })
  }
  return known
}

/** Fills each table's `relations`: the declared ones, then whichever sides of a key or junction they leave out. */
export function buildRelations(
  schema: SchemaExports,
  tables: ReadonlyMap<string, ReadTable>,
  casing: Casing,
  claims: NameClaims,
): void {
  const enforced = readForeignKeys(tables)
  const links = [...enforced]
  const defined = readDefined(schema, tables, links)
  // A schema halfway through its upgrade may declare a relation in both ways. Drizzle's queries follow the newer.
  const legacy = readDeclared(schema, tables, links).filter(
    ({ source, key }) => !defined.some((newer) => newer.source === source && newer.key === key),
  )
  const allDeclared = [...legacy, ...defined]
  const junctions = findJunctions(links)

  for (const read of tables.values()) {
    const unresolved: string[] = []
    const declared = allDeclared.flatMap((relation): Candidate[] => {
      if (relation.source !== read.table) return []
      const { key, many, hidden } = relation
      if (!relation.route && read.config.relations?.[key] === false) {
        unresolved.push(key)
        return []
      }
      const route = relation.route ?? inferRoute(relation, allDeclared, links, junctions)
      return [{ route, many, hidden, declared: true, short: legalName(key), long: key }]
    })
    for (const { key, route, many } of readConfigured(read, tables, links, casing)) {
      declared.push({ route, many, declared: true, short: legalName(key), long: key })
    }
    const derived = derive(read.table, enforced, junctions).filter(
      ({ route }) => !declared.some((other) => sameRoute(other.route, route)),
    )
    const known = addRelations(read, [...declared, ...derived], claims)
    checkKeys(`tables.${read.table.key}.relations`, read.config.relations, [...new Set([...known, ...unresolved])])
  }
  for (const link of links) for (const table of new Set([link.child, link.parent])) table.links.push(link)
}
