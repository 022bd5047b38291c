import { Column, entityKind, is, Param } from 'drizzle-orm'
import { ForeignKey, getTableConfig, PgTable } from 'drizzle-orm/pg-core'

type Parts = [key: string, value: unknown][]

/** Functions of a column that shape no DDL, or are Drizzle's own and so follow from its version. */
const PASSED_OVER = /^(defaultFn|onUpdateFn|customTypeParams|map(To|From)\w*|forJsonSelect|jsonSelectIdentifier)$/

/** The schema has code of the user's, whose result cannot be told from looking at it. */
class Unknowable extends Error {}

const kindOf = (value: unknown): unknown => (value as object | undefined)?.constructor?.[entityKind as never]

const isEnum = (value: unknown): boolean => typeof value === 'function' && 'enumName' in value

function isCustom(column: unknown): boolean {
  return is(column, Column) && (column.columnType === 'PgCustomColumn' || isCustom(Reflect.get(column, 'baseColumn')))
}

const ownParts = (value: object): Parts => Reflect.ownKeys(value).map((key) => [String(key), Reflect.get(value, key)])

function columnParts(column: Column): Parts {
  const { config } = column as unknown as { config: object }
  const parts = [...ownParts(column).filter(([key]) => key !== 'config'), ...ownParts(config)]
  // Asked for its type, the copy of a column that a key holds calls itself without end.
  const type = kindOf(column) === 'ExtraConfigColumn' ? undefined : column.getSQLType()
  // An array's config has the builder of its elements, which `baseColumn` repeats.
  return [...parts.filter(([key]) => !PASSED_OVER.test(key) && key !== 'baseBuilder'), ['type', type]]
}

function partsOf(value: object): Parts {
  // A custom type's toDriver may be given a default, or a parameter of a check.
  const isMapped = is(value, Param)
    ? isCustom(value.encoder)
    : isCustom(value) && (value as Column).default !== undefined
  if (isMapped) throw new Unknowable()
  if (is(value, Column)) return columnParts(value)
  // These two keep their parts in functions.
  if (is(value, PgTable)) return Object.entries(getTableConfig(value))
  if (is(value, ForeignKey)) return Object.entries({ ...value, reference: value.reference() })
  if (value instanceof Date) return [['time', value.getTime()]]
  if (kindOf(value) || isEnum(value)) return ownParts(value).filter(([key]) => key !== 'decoder')
  // An instance of any other class may have private fields.
  if (![Object.prototype, Array.prototype, null].includes(Object.getPrototypeOf(value))) throw new Unknowable()
  return ownParts(value)
}

/**
 * A text that differs between any two schemas for which drizzle-kit could write different SQL. It spells out every
 * property of Drizzle's objects, whether we know it or not. Undefined where that is not enough to be sure.
 */
export function schemaText(exports: readonly unknown[]): string | undefined {
  const entities = exports.filter((value) => isEnum(value) || (kindOf(value) && kindOf(value) !== 'Relations'))
  const numbers = new Map(entities.map((value, i) => [value as object, i]))
  const spell = (value: unknown): string => {
    if (typeof value === 'function' && !isEnum(value)) throw new Unknowable()
    if (Object(value) !== value) return `${typeof value} ${String(value)}`
    if (!numbers.has(value as object)) numbers.set(value as object, numbers.size)
    return `#${numbers.get(value as object)}`
  }
  const lines = [`${entities.length} exported`]
  try {
    // The map grows as it is read. Recursion would go too deep on a long chain of foreign keys.
    for (const value of numbers.keys()) {
      const parts = partsOf(value).map(([key, part]) => [key, spell(part)])
      lines.push(JSON.stringify([kindOf(value) ?? value.constructor?.name, parts]))
    }
  } catch (error) {
    if (error instanceof Unknowable) return undefined
    throw error
  }
  return lines.join('\n')
}
