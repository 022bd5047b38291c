import * as orm from 'drizzle-orm'
import type { SchemaExports } from '../../config/schema-types.ts'

// Finds the relations among a schema's exports: `relations()` of either version, and 1.0's `defineRelations`.

/** A field of a `relations()` call. */
export interface LegacyRelation {
  many: boolean
  target: orm.Table
  config?: { fields?: { name: string }[]; references?: { name: string }[]; relationName?: string }
}

/** `r.users.id`, as `defineRelations` keeps it. */
export interface DefinedColumn {
  _: { key: string }
}

/** A field of `defineRelations`. Drizzle has already filled in whatever it takes from the opposite relation. */
export interface DefinedRelation {
  relationType: 'one' | 'many'
  sourceTable: unknown
  targetTable: unknown
  sourceColumns: DefinedColumn[]
  targetColumns: DefinedColumn[]
  throughTable?: unknown
  through?: { source: DefinedColumn[]; target: DefinedColumn[] }
  where?: unknown
  /** Set only on a relation whose columns came from its opposite. */
  isFilterReversed?: boolean
}

/** What `defineRelations` and `defineRelationsPart` give for each table. */
export interface DefinedTable {
  table: unknown
  name: string
  relations: Record<string, DefinedRelation>
}

function kindOf(value: unknown): unknown {
  return typeof value === 'object' && value?.constructor && Reflect.get(value.constructor, orm.entityKind)
}

function isPlain(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && Object.getPrototypeOf(value) === Object.prototype
}

function isDefinedTable(value: unknown): value is DefinedTable {
  return isPlain(value) && Boolean(kindOf(value.table)) && typeof value.name === 'string' && isPlain(value.relations)
}

/** 1.0 has moved `relations()` to another entry point, so its callback gets helpers of ours in both versions. */
export function legacyRelations(schema: SchemaExports): [orm.Table, Record<string, LegacyRelation>][] {
  const helper = (many: boolean) => (target: orm.Table, config: LegacyRelation['config']) => ({
    withFieldName: (): LegacyRelation => ({ many, target, config }),
  })
  return Object.values(schema)
    .filter((value) => kindOf(value) === 'Relations')
    .map((value) => {
      const call = value as { table: orm.Table; config: (helpers: object) => Record<string, LegacyRelation> }
      return [call.table, call.config({ one: helper(false), many: helper(true) })]
    })
}

/** A default export arrives spread into its tables, and any other whole. */
export function exportedTables(schema: SchemaExports): DefinedTable[] {
  return Object.values(schema)
    .flatMap((value) => (isPlain(value) && !isDefinedTable(value) ? Object.values(value) : [value]))
    .filter(isDefinedTable)
}

/** What the first candidates of 1.0 keep otherwise: the columns themselves, and another name for one flag. */
interface EarlyRelation {
  sourceColumns: object[]
  targetColumns: object[]
  isReversed?: boolean
}

const earlyOriginals = new WeakMap<DefinedRelation, DefinedRelation>()

function inPresentForm(relation: DefinedRelation): DefinedRelation {
  if (!('isReversed' in relation)) return relation
  const { sourceColumns, targetColumns, isReversed } = relation as EarlyRelation
  const { getColumns } = orm as unknown as { getColumns: (table: unknown) => Record<string, object> }
  // A view gives a new proxy each time that it is asked for a column.
  const nameOf = (column: { name?: string; fieldAlias?: string }): string | undefined =>
    column.name ?? column.fieldAlias
  const keyed = (table: unknown, columns: object[]): DefinedColumn[] =>
    columns.map((column) => {
      const found = Object.entries(getColumns(table)).find(([, own]) => nameOf(own) === nameOf(column))
      return { _: { key: found?.[0] ?? String(nameOf(column)) } }
    })
  const present = {
    ...relation,
    sourceColumns: keyed(relation.sourceTable, sourceColumns),
    targetColumns: keyed(relation.targetTable, targetColumns),
    isFilterReversed: isReversed,
  }
  earlyOriginals.set(present, relation)
  return present
}

const presentTables = new WeakMap<DefinedTable, DefinedTable>()

/** As `exportedTables`, with the relations in one form, whichever release of 1.0 made them. Each call gives the same objects. */
export function definedTables(schema: SchemaExports): DefinedTable[] {
  return exportedTables(schema).map((table) => {
    const entries = Object.entries(table.relations).map(([key, relation]) => [key, inPresentForm(relation)])
    const present = presentTables.get(table) ?? { ...table, relations: Object.fromEntries(entries) }
    presentTables.set(table, present)
    return present
  })
}

export function isFiltered({ where }: DefinedRelation): boolean {
  if (where === undefined || where === Symbol.for('drizzle:EmptyFilter')) return false
  return !isPlain(where) || Object.keys(where).length > 0
}

type Chunks = orm.SQLChunk[] | orm.SQL

/** The condition by which Drizzle's own queries follow a relation, its `where` included, between two aliases. */
export function conditionOf(relation: DefinedRelation, sourceAlias: string, targetAlias: string): orm.SQL {
  const { relationToSQL } = orm as unknown as {
    relationToSQL: (relation: DefinedRelation, ...tables: unknown[]) => { filter: Chunks; joinCondition?: Chunks }
  }
  const aliased = (table: unknown, alias: string): orm.Table => orm.aliasedTable(table as orm.Table, alias)
  const whole = (chunks: Chunks | undefined): orm.SQL | undefined =>
    Array.isArray(chunks) ? new orm.SQL(chunks) : chunks
  const { sourceTable, targetTable, throughTable } = relation
  const { filter, joinCondition } = relationToSQL(
    earlyOriginals.get(relation) ?? relation,
    aliased(sourceTable, sourceAlias),
    aliased(targetTable, targetAlias),
    throughTable && aliased(throughTable, 'through'),
  )
  return throughTable
    ? orm.sql`exists (select from ${throughTable} "through" where (${whole(filter)}) and (${whole(joinCondition)}))`
    : orm.sql`(${whole(filter)})`
}
