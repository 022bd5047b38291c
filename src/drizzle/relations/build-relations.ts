import { groupBy } from '../../base/group-by.ts'
import { checkKeys } from '../../config/check.ts'
import type { CascadeConfig } from '../../config/config.ts'
import type { RelationRules } from '../../config/relations.ts'
import type { SchemaExports } from '../../config/schema-types.ts'
import { foreignKeysUnder, may, shown } from '../../model/exposure.ts'
import { ForeignKeys, findJunctions, isUnique, moreThanLinks, type ViaJunction } from '../../model/keys.ts'
import type { ForeignKey, Relation, RelationVia } from '../../model/model.ts'
import { configLine, type NameClaims } from '../../model/name-claims.ts'
import { childrenName, type DerivedName, junctionName, legalName, parentName, upperFirst } from '../../model/names.ts'
import type { ReadTable } from '../read-tables.ts'
import { applyRules, readConfigured } from './configured.ts'
import { inferVia, readDeclared } from './declared.ts'
import { readDefined } from './defined.ts'
import { readForeignKeys } from './foreign-keys.ts'

/** A relation before the config and its neighbours have had their say on its name. */
interface Candidate extends DerivedName {
  via: RelationVia
  many: boolean
  declared: boolean
  hidden?: boolean
}

function sameVia(a: RelationVia, b: RelationVia): boolean {
  if (a.kind === 'junction' && b.kind === 'junction') return a.near === b.near && a.far === b.far
  return 'foreignKey' in a && 'foreignKey' in b ? a.kind === b.kind && a.foreignKey === b.foreignKey : a === b
}

/** What two vias that are the same have in common. */
const anchorOf = (via: RelationVia): object =>
  'foreignKey' in via ? via.foreignKey : via.kind === 'junction' ? via.near : via

function ends(via: RelationVia): Pick<Relation, 'source' | 'target' | 'sourceColumns'> {
  if (via.kind === 'join') {
    const { source, target, sourceColumns } = via.join
    return { source, target, sourceColumns }
  }
  if (via.kind === 'junction') {
    return { source: via.near.parent, target: via.far.parent, sourceColumns: via.near.references }
  }
  const { child, columns, parent, references } = via.foreignKey
  return via.kind === 'parent'
    ? { source: child, target: parent, sourceColumns: columns }
    : { source: parent, target: child, sourceColumns: references }
}

/** For one table: the keys of which it is the child, those of which it is the parent, and the junctions that start at it. */
function derive(
  own: readonly ForeignKey[] = [],
  referring: readonly ForeignKey[] = [],
  junctions: readonly ViaJunction[] = [],
): Candidate[] {
  const parents = own.map((foreignKey) => ({
    via: { kind: 'parent', foreignKey } as const,
    many: false,
    ...parentName(foreignKey),
  }))
  const children = referring.map((foreignKey) => {
    const many = !isUnique(foreignKey.child, foreignKey.columns)
    return { via: { kind: 'children', foreignKey } as const, many, ...childrenName(foreignKey, many) }
  })
  const childrenIn = groupBy(children, ({ via }) => via.foreignKey.child)
  const shortcuts = junctions.map((via) => {
    const { short, long } = junctionName(via.near, via.far)
    // In friends(userId, friendId), the junction's own rows already go by the name `friends`.
    const taken = childrenIn.get(via.near.child)?.some((other) => other.short === short)
    return { via, many: true, short: taken ? long : short, long }
  })
  return [...parents, ...children, ...shortcuts].map((candidate) => ({ ...candidate, declared: false }))
}

function fieldNames(name: string, many: boolean): string[] {
  return many ? [name, `${name}Connection`, `${name}Count`] : [name]
}

function describe({ via, declared, short }: Candidate): string {
  if (declared || via.kind === 'join') return `the declared relation "${short}"`
  if (via.kind === 'junction') return `the many-to-many through "${via.near.child.key}"`
  const key = `${via.foreignKey.child.key}(${via.foreignKey.columns.map((column) => column.key).join(', ')})`
  return via.kind === 'parent' ? `the foreign key ${key}` : `the reverse of the foreign key ${key}`
}

/** A key whose columns are all hidden would show through the row that it leads to, and so would a junction's rows. */
function revealsHidden(relation: Relation): boolean {
  if (relation.kind === 'junction' && !may(relation.near.child, 'read')) return true
  return foreignKeysUnder(relation).some(({ columns }) => shown(columns).length === 0)
}

/** Returns the keys by which the config may name these relations. */
function addRelations({ table, config }: ReadTable, candidates: readonly Candidate[], claims: NameClaims): string[] {
  const configs = new Map(Object.entries(config.relations ?? {}) as [string, false | RelationRules][])
  const declaredNames = new Set(candidates.filter(({ declared }) => declared).map(({ short }) => short))
  const columnNames = new Set(table.columns.map(({ name }) => name))
  const known: string[] = []

  for (const candidate of candidates) {
    const { via, many, declared, short, long } = candidate
    let name = !declared && declaredNames.has(short) ? long : short
    if (fieldNames(name, many).some((field) => columnNames.has(field))) name += 'Relation'
    known.push(name, long)
    const own = configs.get(long) ?? configs.get(name) ?? {}
    if (own === false) continue
    applyRules(via, own, `tables.${table.key}.relations.${name}`)
    name = own.name ?? name

    const suggestion = long === name ? `other${upperFirst(name)}` : long
    const mend = configLine(['tables', table.key, 'relations', long, 'name'], `'${suggestion}'`)
    for (const field of fieldNames(name, many)) {
      claims.claim(`field ${table.names.type}.${field}`, { source: `${describe(candidate)} of "${table.key}"`, mend })
    }
    const relation: Relation = { ...via, ...ends(via), name, many, declared }
    const asked = configs.has(long) || configs.has(known.at(-2) as string)
    table.relations.push({ ...relation, hidden: !asked && (candidate.hidden || revealsHidden(relation)) })
  }
  return known
}

/** Fills each table's `relations`: the declared ones, then whichever sides of a key or junction they leave out. */
export function buildRelations(
  schema: SchemaExports,
  tables: ReadonlyMap<string, ReadTable>,
  { casing, strict }: CascadeConfig,
  claims: NameClaims,
): void {
  const enforced = readForeignKeys(tables)
  const foreignKeys = new ForeignKeys(enforced)
  const defined = readDefined(schema, tables, foreignKeys)
  // A schema halfway through its upgrade may declare a relation in both ways. Drizzle's queries follow the newer.
  const newer = new Set(defined.map(({ source, key }) => `${source.key}.${key}`))
  const legacy = readDeclared(schema, tables, foreignKeys).filter(
    ({ source, key }) => !newer.has(`${source.key}.${key}`),
  )
  const declaredOn = groupBy([...legacy, ...defined], ({ source }) => source)
  const junctions = findJunctions(foreignKeys.all)
  const referring = groupBy(foreignKeys.all, ({ parent }) => parent)
  const derivable = junctions.filter((one) => !strict || !moreThanLinks(one, referring.get(one.near.child) ?? []))
  const junctionsTo = groupBy(junctions, ({ far }) => far.parent)
  const derivableFrom = groupBy(derivable, ({ near }) => near.parent)
  const enforcedOn = groupBy(enforced, ({ child }) => child)
  const enforcedTo = groupBy(enforced, ({ parent }) => parent)
  const byKey = new Map([...tables.values()].map((read) => [read.table.key, read]))

  for (const read of tables.values()) {
    const { table } = read
    const unresolved: string[] = []
    const declared = (declaredOn.get(table) ?? []).flatMap((relation): Candidate[] => {
      const { key, many, hidden, target } = relation
      if (!relation.via && read.config.relations?.[key] === false) {
        unresolved.push(key)
        return []
      }
      const via =
        relation.via ?? inferVia(relation, declaredOn.get(target) ?? [], foreignKeys, junctionsTo.get(target) ?? [])
      return [{ via, many, hidden, declared: true, short: legalName(key), long: key }]
    })
    for (const { key, via, many } of readConfigured(read, byKey, foreignKeys, casing)) {
      declared.push({ via, many, declared: true, short: legalName(key), long: key })
    }
    const declaredAt = groupBy(declared, ({ via }) => anchorOf(via))
    const derived = derive(enforcedOn.get(table), enforcedTo.get(table), derivableFrom.get(table)).filter(
      ({ via }) => !declaredAt.get(anchorOf(via))?.some((other) => sameVia(other.via, via)),
    )
    const known = addRelations(read, [...declared, ...derived], claims)
    checkKeys(`tables.${read.table.key}.relations`, read.config.relations, [...new Set([...known, ...unresolved])])
  }
  for (const foreignKey of foreignKeys.all)
    for (const table of new Set([foreignKey.child, foreignKey.parent])) table.foreignKeys.push(foreignKey)
}
