import { is } from 'drizzle-orm'
import { getTableConfig, isPgEnum, PgSchema, PgTable, pgSchema } from 'drizzle-orm/pg-core'
import type { SchemaExports } from '../config/schema-types.ts'
import { isSource, sourceId } from './read-tables.ts'
import { elementOf } from './versions/columns.ts'

// Which of a schema's objects to create, where that is not simply all that it exports.

/** The Postgres schema of a table, view, enum or sequence. Undefined for any other export. */
function homeOf(value: unknown): string | undefined {
  if (isSource(value)) return JSON.parse(sourceId(value))[0]
  if (is(value, PgSchema)) return value.schemaName
  const isNamed = Object(value) === value && ('enumName' in (value as object) || 'seqName' in (value as object))
  return isNamed ? ((value as { schema?: string }).schema ?? 'public') : undefined
}

/** Whether drizzle-kit's `schemaFilter` lets a Postgres schema through. Its 1.0 takes `*` and a leading `!`. */
export function passes(filter: readonly string[] | undefined, name: string): boolean {
  const matches = (pattern: string): boolean =>
    new RegExp(`^${pattern.replace(/[^\w*]/g, '\\$&').replaceAll('*', '.*')}$`).test(name)
  const wanted = filter?.filter((pattern) => !pattern.startsWith('!')) ?? []
  const barred = filter?.some((pattern) => pattern.startsWith('!') && matches(pattern.slice(1)))
  return !barred && (wanted.length === 0 || wanted.some(matches))
}

export function inSchemas(schema: SchemaExports, wanted: (name: string) => boolean): SchemaExports {
  return Object.fromEntries(Object.entries(schema).filter(([, value]) => wanted(homeOf(value) ?? 'public')))
}

/** Adds what the exported tables need and the files do not export: Supabase's `auth.users`, an enum, a pgSchema. */
export function withDependencies(schema: SchemaExports): SchemaExports {
  const idOf = (value: unknown): unknown => {
    if (isSource(value)) return sourceId(value)
    if (isPgEnum(value)) return `enum ${homeOf(value)}.${value.enumName}`
    return is(value, PgSchema) ? `schema ${value.schemaName}` : value
  }
  const all = Object.values(schema)
  const known = new Set(all.map(idOf))
  // The loop also goes over what it adds.
  for (const value of all) {
    const home = homeOf(value)
    const needed: unknown[] = home && home !== 'public' ? [pgSchema(home)] : []
    if (is(value, PgTable)) {
      const { columns, foreignKeys } = getTableConfig(value)
      needed.push(...foreignKeys.map((key) => key.reference().foreignTable))
      needed.push(...columns.map((column) => Reflect.get(elementOf(column).element, 'enum')).filter(isPgEnum))
    }
    for (const one of needed) {
      if (!known.has(idOf(one))) all.push(one)
      known.add(idOf(one))
    }
  }
  return Object.fromEntries(all.entries())
}
