import type { PgTable } from 'drizzle-orm/pg-core'
import { SetupError } from '../../base/errors.ts'
import type { SchemaExports } from '../../config/schema-types.ts'
import type { ViaJunction } from '../../model/keys.ts'
import { type ForeignKeys, sameColumns } from '../../model/keys.ts'
import type { Column, ForeignKey, RelationVia, Table } from '../../model/model.ts'
import { configLine } from '../../model/name-claims.ts'
import { type ReadTable, sourceId } from '../read-tables.ts'
import { legacyRelations } from '../versions/relations.ts'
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

/** Reads every `relations()` call. A relation with fields but no constraint adds its key to `foreignKeys`. */
export function readDeclared(schema: SchemaExports, tables: Tables, foreignKeys: ForeignKeys): Declared[] {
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
        via: fields && viaOfOne(source, columnsOf(source, fields), target, columnsOf(target, references), foreignKeys),
      })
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
): RelationVia {
  const { source, target } = relation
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
  throw new SetupError(
    `The relation ${source.key}.${relation.key} could follow ${candidates ? 'several keys' : 'no key'} to "${target.key}". ` +
      `Declare its other side with fields, references and the same relationName, or leave it out:\n  ` +
      configLine(['tables', source.key, 'relations', relation.key], 'false'),
  )
}
