import { decodeDate, decodeDateTime, encodeDate, encodeDateTime } from './date-time.ts'
import { takeJson } from './json-pieces.ts'
import { replaceEach } from './long-text.ts'

export const SCALAR_NAMES = [
  'Int',
  'Float',
  'String',
  'Boolean',
  'BigInt',
  'Decimal',
  'DateTime',
  'Date',
  'UUID',
  'JSON',
  'Bytes',
] as const

export type ScalarName = (typeof SCALAR_NAMES)[number]

export interface ScalarType {
  /** The Postgres types that travel as this scalar, less any length or precision. */
  readonly sqlTypes: readonly string[]
  readonly expected: string
  /** GraphQL input -> Postgres text, or undefined for a value that is not what was expected. */
  readonly encode: (input: unknown) => string | undefined
  /** Postgres text -> GraphQL output. */
  readonly decode: (text: string) => unknown
}

const same = (text: string): string => text

const fromString =
  (read: (text: string) => string | undefined) =>
  (input: unknown): string | undefined =>
    typeof input === 'string' ? read(input.trim()) : undefined

/** A JSON number has been through a double, which is sure to keep only 15 digits of a decimal. */
const isExactNumber = (input: unknown): boolean =>
  typeof input === 'number' && (Number.isSafeInteger(input) || Number(input.toPrecision(15)) === input)

function encodeBigInt(input: unknown): string | undefined {
  const text = typeof input === 'string' || Number.isSafeInteger(input) ? String(input).trim() : ''
  if (!/^[+-]?\d{1,30}$/.test(text)) return undefined
  const value = BigInt(text)
  return BigInt.asIntN(64, value) === value ? String(value) : undefined
}

function encodeDecimal(input: unknown): string | undefined {
  const text = typeof input === 'string' || isExactNumber(input) ? String(input).trim() : ''
  return /^(?:[+-]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?|Infinity)|NaN)$/i.test(text) ? text : undefined
}

function encodeBytes(text: string): string | undefined {
  const bytes = Buffer.from(text, 'base64')
  // Buffer skips what it cannot read, so only the round trip shows that all of it was base64.
  const bare = replaceEach(text.replace(/={1,2}$/, ''), /\s/g, '')
  const given = replaceEach(replaceEach(bare, /\+/g, '-'), /\//g, '_')
  return bytes.toString('base64url') === given ? `\\x${bytes.toString('hex')}` : undefined
}

/** Postgres writes a number out in full, so eight bytes of 1e100000 would be read back as 100 kB. */
function encodeJson(input: unknown): string | undefined {
  const { json, numbers } = takeJson(input)
  const huge = numbers.find((text) => /e[+-]?0*[1-9]\d{3}/i.test(text))
  if (huge) throw new Error(`expected a number whose exponent has at most three digits, but got ${huge.slice(0, 60)}`)
  return json
}

export function bytesOf(text: string): Buffer {
  if (text.startsWith('\\x')) return Buffer.from(text.slice(2), 'hex')
  // The form that bytea_output = 'escape' gives.
  const byteOf = (_: string, octal?: string): string => (octal ? String.fromCharCode(Number.parseInt(octal, 8)) : '\\')
  return Buffer.from(text.replace(/\\(?:\\|([0-7]{3}))/g, byteOf), 'latin1')
}

/** How each kind of value travels. A Postgres type that is not listed here travels as its text. */
export const SCALARS: Record<ScalarName, ScalarType> = {
  Int: {
    sqlTypes: ['smallint', 'int2', 'integer', 'int', 'int4', 'smallserial', 'serial'],
    expected: 'a whole number',
    encode: (input) => (Number.isInteger(input) ? String(input) : undefined),
    decode: Number,
  },
  Float: {
    sqlTypes: ['real', 'float4', 'double precision', 'float8', 'float'],
    expected: 'a number',
    encode: (input) => (typeof input === 'number' ? String(input) : undefined),
    decode: Number,
  },
  String: {
    sqlTypes: ['text', 'varchar', 'character varying', 'char', 'character', 'bpchar', 'citext', 'name'],
    expected: 'Unicode text with no NUL character, which Postgres cannot store',
    encode: (input) => (typeof input === 'string' && !/[\0\p{Surrogate}]/u.test(input) ? input : undefined),
    decode: same,
  },
  Boolean: {
    sqlTypes: ['boolean', 'bool'],
    expected: 'true or false',
    encode: (input) => (typeof input === 'boolean' ? (input ? 't' : 'f') : undefined),
    decode: (text) => text === 't',
  },
  BigInt: {
    sqlTypes: ['bigint', 'int8', 'bigserial'],
    expected: 'a 64-bit whole number, as a string where it is beyond 2^53',
    encode: encodeBigInt,
    decode: same,
  },
  Decimal: {
    sqlTypes: ['numeric', 'decimal'],
    expected: 'a decimal number such as "12.50", as a string where it has more than 15 digits',
    encode: encodeDecimal,
    decode: same,
  },
  DateTime: {
    sqlTypes: ['timestamp', 'timestamptz', 'timestamp with time zone', 'timestamp without time zone'],
    expected: 'an ISO 8601 date and time that exists, such as "2026-03-04T10:00:00Z"',
    encode: fromString(encodeDateTime),
    decode: decodeDateTime,
  },
  Date: {
    sqlTypes: ['date'],
    expected: 'a day that exists, as year-month-day, such as "2026-03-04"',
    encode: fromString(encodeDate),
    decode: decodeDate,
  },
  UUID: {
    sqlTypes: ['uuid'],
    expected: 'a UUID, such as "3f2b8c1e-5d4a-4b7e-9c60-0a1b2c3d4e5f"',
    encode: fromString((text) =>
      /^([\da-f]{8})-?([\da-f]{4})-?([\da-f]{4})-?([\da-f]{4})-?([\da-f]{12})$/
        .exec(text.toLowerCase())
        ?.slice(1)
        .join('-'),
    ),
    decode: same,
  },
  JSON: {
    sqlTypes: ['json', 'jsonb'],
    expected: 'a JSON value',
    encode: encodeJson,
    decode: (text) => JSON.parse(text),
  },
  Bytes: {
    sqlTypes: ['bytea'],
    expected: 'base64 text',
    encode: fromString(encodeBytes),
    decode: (text) => bytesOf(text).toString('base64'),
  },
}

export function scalarOf(sqlType: string): ScalarName | undefined {
  return SCALAR_NAMES.find((name) => SCALARS[name].sqlTypes.includes(sqlType))
}

export function unexpectedValue(expected: string, input: unknown): Error {
  const shown = typeof input === 'bigint' ? String(input) : (JSON.stringify(input) ?? String(input))
  return new Error(`expected ${expected}, but got ${shown.length > 60 ? `${shown.slice(0, 60)}...` : shown}`)
}

export function encodeScalar(name: ScalarName, input: unknown): string {
  const text = SCALARS[name].encode(input)
  if (text === undefined) throw unexpectedValue(SCALARS[name].expected, input)
  return text
}
