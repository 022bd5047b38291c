import type { PgTable } from 'drizzle-orm/pg-core'
import { SetupError } from '../../base/errors.ts'
import type { SchemaExports } from '../../config/schema-types.ts'
import type { JunctionRoute } from '../../model/keys.ts'
import { findLink, sameColumns } from '../../model/keys.ts'
import type { Column, Link, RelationRoute, Table } from '../../model/model.ts'
import { configLine } from '../../model/name-claims.ts'
import { type ReadTable, sourceId } from '../read-tables.ts'
import { legacyRelations } from '../versions/relations.ts'
import type { Tables } from './foreign-keys.ts'
import { columnsOf, newLink } from './foreign-keys.ts'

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
