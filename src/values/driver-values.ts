import { formatArray, type Nested } from './array-text.ts'
import { bytesOf, SCALARS, type ScalarName } from './scalar-types.ts'
import type { Expression, Text } from './value.ts'

// Drizzle's mappers, and those of a `customType`, expect the values that a driver gives and takes.

export function driverValue(scalar: ScalarName | undefined, text: string): unknown {
  if (scalar === 'Bytes') return bytesOf(text)
  const parsed = scalar === 'Int' || scalar === 'Float' || scalar === 'Boolean' || scalar === 'JSON'
  return parsed ? SCALARS[scalar].decode(text) : text
}

export function driverText(value: unknown): Text {
  if (value === null || value === undefined) return null
  if (typeof value === 'boolean') return value ? 't' : 'f'
  if (typeof value !== 'object') return String(value)
  if (value instanceof Uint8Array) return `\\x${Buffer.from(value).toString('hex')}`
  if (value instanceof Date) return value.toISOString()
  return Array.isArray(value) ? formatArray(value.map(elementText)) : JSON.stringify(value)
}

function elementText(value: unknown): Nested<string> {
  return Array.isArray(value) ? value.map(elementText) : driverText(value)
}

function paramType(value: unknown): string {
  if (typeof value === 'number') return (value | 0) === value ? 'int4' : 'numeric'
  if (typeof value === 'bigint') return 'int8'
  if (typeof value === 'boolean') return 'bool'
  if (value instanceof Uint8Array) return 'bytea'
  return value instanceof Date ? 'timestamptz' : 'text'
}

export function toParam(value: unknown): Expression['params'][number] {
  return { text: driverText(value), type: paramType(value) }
}
