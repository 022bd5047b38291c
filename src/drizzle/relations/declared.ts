import type { SchemaExports } from '../../config/schema-types.ts'
import type { ViaJunction } from '../../model/keys.ts'
import { type ForeignKeys, sameColumns } from '../../model/keys.ts'
import type { Column, ForeignKey, RelationVia, Table } from '../../model/model.ts'
import type { Warning } from '../../model/warnings.ts'
import { isSource, type ReadTable, sourceId } from '../read-tables.ts'
import { type LegacyRelation, legacyRelations } from '../versions/relations.ts'
import type { Tables } from './foreign-keys.ts'
import { columnsOf, newForeignKey } from './foreign-keys.ts'

/** A field of Drizzle's `relations()` or `defineRelations`. */
export interface Declared {
  key: string
  source: Table
  target: Table
  many: boolean
  relationName: string | undefined
  /** Known at once for `one(table, { fields, references })`, and inferred for the rest. */
  via?: RelationVia
  /** Whether a join would give away what the config hides. */
  hidden?: boolean
}

/** A declared relation that leads nowhere. `problem` completes "The relation farms.goats ...". */
export interface Stale {
  key: string
  source: Table
  problem: string
}

export const isStale = (relation: object): relation is Stale => 'problem' in relation

/** Drizzle looks at a relation only when a query follows it, so a schema that works may well hold a broken one. */
export function orStale<T>(source: Table, key: string, read: () => T): T | Stale {
  try {
    return read()
  } catch (error) {
    return { key, source, problem: `cannot be read (${(error as Error).message.replace(/\.$/, '')})` }
  }
}

/** Finds the foreign key that a `one()` with fields stands for, or adds it to `foreignKeys`. */
export function viaOfOne(
  source: ReadTable,
  own: Column[],
  target: ReadTable,
  other: Column[],
  foreignKeys: ForeignKeys,
): RelationVia {
  const forward = foreignKeys.find(own, other)
  if (forward) return { kind: 'parent', foreignKey: forward }
  const backward = foreignKeys.find(other, own)
  if (backward) return { kind: 'children', foreignKey: backward }

  // With no foreign key to say so, the side that joins on its own identity is the parent.
  const isParent = sameColumns(own, source.table.identity) && !sameColumns(other, target.table.identity)
  const foreignKey = isParent ? newForeignKey(target, other, source, own) : newForeignKey(source, own, target, other)
  foreignKeys.add(foreignKey)
  return { kind: isParent ? 'children' : 'parent', foreignKey }
}

function readOne(
  source: ReadTable,
  [key, relation]: [string, LegacyRelation],
  tables: Tables,
  foreignKeys: ForeignKeys,
): Declared | undefined {
  if (!isSource(relation.target)) throw new Error('what it leads to is no Postgres table')
  const target = tables.get(sourceId(relation.target))
  if (!target) return undefined
  const { fields, references = [], relationName } = relation.config ?? {}
  if ([...(fields ?? []), ...(fields ? references : [])].some((column) => !column)) {
    throw new Error('it names a column that does not exist')
  }
  const via = fields && viaOfOne(source, columnsOf(source, fields), target, columnsOf(target, references), foreignKeys)
  return { key, source: source.table, target: target.table, many: relation.many, relationName, via }
}

function relationCalls(schema: SchemaExports, warnings: Warning[]): ReturnType<typeof legacyRelations> {
  return Object.entries(schema).flatMap(([name, value]) => {
    try {
      return legacyRelations({ [name]: value })
    } catch (error) {
      warnings.push({ message: `The export "${name}" throws, so its relations are left out: ${error}` })
      return []
    }
  })
}

/** Reads every `relations()` call. A relation with fields but no constraint adds its key to `foreignKeys`. */
export function readDeclared(
  schema: SchemaExports,
  tables: Tables,
  foreignKeys: ForeignKeys,
  warnings: Warning[],
): (Declared | Stale)[] {
  const declared = new Map<string, Declared | Stale>()
  for (const [table, relations] of relationCalls(schema, warnings)) {
    const source = isSource(table) && tables.get(sourceId(table))
    if (!source) continue
    for (const field of Object.entries(relations)) {
      const relation = orStale(source.table, field[0], () => readOne(source, field, tables, foreignKeys))
      if (relation) declared.set(`${source.table.key}.${relation.key}`, relation)
    }
  }
  return [...declared.values()]
}

/** Works out where `many(table)`, or `one(table)` with no fields, leads. `all` and `junctions` need only be the target's. */
export function inferVia(
  relation: Declared,
  all: readonly Declared[],
  foreignKeys: ForeignKeys,
  junctions: readonly ViaJunction[],
): RelationVia | Stale {
  const { key, source, target } = relation
  const namesOf = (foreignKey: ForeignKey): (string | undefined)[] =>
    all.filter(({ via }) => via?.kind === 'parent' && via.foreignKey === foreignKey).map((other) => other.relationName)
  const incoming = foreignKeys.between(target, source)
  const outgoing = relation.many ? [] : foreignKeys.between(source, target)
  const children = (found: readonly ForeignKey[]): RelationVia[] =>
    found.map((foreignKey) => ({ kind: 'children', foreignKey }))

  const candidates = [
    children(incoming.filter((foreignKey) => namesOf(foreignKey).includes(relation.relationName))),
    children(incoming.filter((foreignKey) => namesOf(foreignKey).length === 0)),
    children(incoming),
    relation.many
      ? junctions.filter(({ near, far }) => near.parent === source && far.parent === target)
      : outgoing.map((foreignKey): RelationVia => ({ kind: 'parent', foreignKey })),
  ].find((vias) => vias.length > 0)
  if (candidates?.length === 1 && candidates[0]) return candidates[0]
  const problem =
    `could follow ${candidates ? 'several keys' : 'no key'} to "${target.key}", ` +
    'as its other side is not declared with fields, references and the same relationName'
  return { key, source, problem }
}
