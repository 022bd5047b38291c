import { GraphQLScalarType, Kind, type ValueNode, valueFromASTUntyped } from 'graphql'
import type { Column } from '../../model/model.ts'
import { ExactNumber, exactNumber } from '../../values/exact-json.ts'
import type { ScalarName } from '../../values/scalar-types.ts'
import type { Types } from './types.ts'

const DESCRIPTIONS: Partial<Record<ScalarName, string>> = {
  BigInt: 'A 64-bit whole number, as a string.',
  Decimal: 'An exact decimal number, as a string.',
  DateTime:
    'An instant in ISO 8601. It is returned in UTC with microseconds; one given without an offset is taken as UTC.',
  Date: 'A day, as YYYY-MM-DD.',
  UUID: 'A UUID, returned in lower case.',
  JSON: 'Any JSON value.',
  Bytes: 'Binary data, as base64.',
}

type Variables = Record<string, unknown> | null | undefined

function jsonLiteral(node: ValueNode, variables: Variables): unknown {
  if (node.kind === Kind.INT || node.kind === Kind.FLOAT) return exactNumber(node.value)
  if (node.kind === Kind.LIST) return node.values.map((item) => jsonLiteral(item, variables))
  if (node.kind !== Kind.OBJECT) return valueFromASTUntyped(node, variables)
  const object: Record<string, unknown> = Object.create(null)
  for (const { name, value } of node.fields) object[name.value] = jsonLiteral(value, variables)
  return object
}

/** Values pass through as they are. They are checked where they meet their column, and the error has an inputPath. */
export function scalarType(types: Types, name: ScalarName): string {
  const description = DESCRIPTIONS[name]
  if (!description) return name
  const keepsDigits = name === 'BigInt' || name === 'Decimal'
  const parseLiteral = (node: ValueNode, variables: Variables): unknown => {
    if (name === 'JSON') return jsonLiteral(node, variables)
    const isNumber = node.kind === Kind.INT || node.kind === Kind.FLOAT
    return keepsDigits && isNumber ? node.value : valueFromASTUntyped(node, variables)
  }
  const parseValue = (value: unknown): unknown => (keepsDigits && value instanceof ExactNumber ? value.text : value)
  const extensions = { cascadeqlExact: keepsDigits || name === 'JSON' }
  return types.scalar(new GraphQLScalarType({ name, description, parseLiteral, parseValue, extensions }))
}

/** The name of a column's scalar or enum. */
export function elementType(types: Types, { type }: Column): string {
  if (typeof type === 'string') return scalarType(types, type)
  const values = Object.fromEntries([...type.values].map(([name, value]) => [name, { value }]))
  return types.enum(type.name, undefined, values, type.claimant)
}

/** A column's type, as nullable. The elements of an array can always be null. */
export function columnType(types: Types, column: Column): string {
  return `${'['.repeat(column.dimensions)}${elementType(types, column)}${']'.repeat(column.dimensions)}`
}
