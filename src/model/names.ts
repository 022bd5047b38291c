import pluralize from 'pluralize'
import { SCALAR_NAMES } from '../values/scalar-types.ts'
import type { Column, ForeignKey, TableNames } from './model.ts'

// Each name here depends on its own table or key alone, so that adding one never renames another.

const RESERVED_TYPES = new Set<string>(['Query', 'Mutation', 'Subscription', 'ID', ...SCALAR_NAMES])
const LOGICAL_OPERATORS = new Set(['AND', 'OR', 'NOT'])

export const upperFirst = (name: string): string => name.replace(/^_*./, (start) => start.toUpperCase())

/** Replaces what GraphQL does not allow in a name. Two leading underscores belong to introspection. */
export function legalName(name: string): string {
  return name
    .replace(/[^A-Za-z0-9_]/gu, '_')
    .replace(/^(?=\d|$)/, '_')
    .replace(/^__+/, '_')
}

const SIGNS: Record<string, string> = { '+': 'plus', '-': 'minus', '<': 'lt', '>': 'gt', '=': 'eq', '.': 'dot' }

/** A legal name that loses nothing, for where `legalName` makes two the same: `A+` is `A_plus`, and `高` is `u9AD8`. */
export function spelledOut(name: string): string {
  const word = (sign: string): string => SIGNS[sign] ?? `u${sign.codePointAt(0)?.toString(16).toUpperCase()}`
  const parts = name.split(/([^A-Za-z0-9_])/u).map((part, i) => (i % 2 ? word(part) : part))
  return legalName(parts.filter(Boolean).join('_'))
}

export function enumValueName(label: string): string {
  return /^(true|false|null)$/.test(label) ? `_${label}` : legalName(label)
}

function camelCase(name: string): string {
  const joined = legalName(name).replace(/(?<=[^_])_+([^_])/g, (_, letter: string) => letter.toUpperCase())
  return joined.replace(/^[A-Z]+(?![a-z]{2})|^[A-Z]/, (start) => start.toLowerCase())
}

function inflect(name: string, change: (word: string) => string): string {
  return name.replace(/[A-Z]?[a-z]+$|[A-Z]+$|\d+$/, (word) => {
    const changed = change(word.toLowerCase())
    return /^[A-Z]/.test(word) ? word.slice(0, 1) + changed.slice(1) : changed
  })
}

export function typeName(name: string): string {
  const type = upperFirst(camelCase(name))
  return RESERVED_TYPES.has(type) ? `${type}Record` : type
}

function listName(single: string): string {
  const plural = inflect(single, pluralize.plural)
  return plural === single ? `${single}List` : plural
}

/** `usersTable` is Drizzle's own habit for a table named `users`; `pricingTable` may well be its whole name. */
function withoutTableSuffix(key: string, sqlName: string): string {
  return /tables?$/i.test(sqlName) ? key : key.replace(/(?<=[a-z\d])(Table|_table)$/, '')
}

export function tableNames(key: string, sqlName: string, configured: string | undefined): TableNames {
  const given = camelCase(configured ?? withoutTableSuffix(key, sqlName))
  const single = configured ? given : inflect(given, pluralize.singular)
  const type = configured && !RESERVED_TYPES.has(configured) ? configured : typeName(single)
  // An export that is already plural stays the list's name: `persons` does not become `people`.
  return { type, single, list: single === given ? listName(single) : given }
}

/** A field's name inside `where`, where the logical operators come first. */
export function filterName(name: string): string {
  return LOGICAL_OPERATORS.has(name) ? `${name}_` : name
}

/** `assigneeId` -> `assignee`, and `countryCode` -> `country` where it refers to `code`. */
function columnStem(column: Column, reference: Column): string | undefined {
  const name = camelCase(column.name)
  const suffix = ['Id', 'ID', upperFirst(camelCase(reference.name))].find((end) => name.endsWith(end))
  return suffix && name.length > suffix.length ? name.slice(0, -suffix.length) : undefined
}

/** What the child calls its parent, and whether that is the whole name of a column. */
function foreignKeyRole(foreignKey: ForeignKey): { role: string; bare: boolean } {
  const own = foreignKey.columns
    .map((column, i) => ({ column, reference: foreignKey.references[i] as Column }))
    .filter(({ column, reference }) => column.key !== reference.key)
  const stem = own.map(({ column, reference }) => columnStem(column, reference)).findLast(Boolean)
  if (stem) return { role: stem, bare: false }
  if (own.length === 1 && own[0]) return { role: camelCase(own[0].column.name), bare: true }
  return { role: foreignKey.parent.names.single, bare: false }
}

/** `long` always says which key it comes from. It is the name to fall back on, and one that the config can use. */
export interface DerivedName {
  short: string
  long: string
}

export function parentName(foreignKey: ForeignKey): DerivedName {
  const { role, bare } = foreignKeyRole(foreignKey)
  const { single } = foreignKey.parent.names
  return {
    short: bare && role !== single ? role + upperFirst(single) : role,
    long: `${single}By${foreignKey.columns.map((column) => upperFirst(camelCase(column.name))).join('And')}`,
  }
}

export function childrenName(foreignKey: ForeignKey, many: boolean): DerivedName {
  const { role } = foreignKeyRole(foreignKey)
  const base = many ? foreignKey.child.names.list : foreignKey.child.names.single
  return {
    short: role === foreignKey.parent.names.single ? base : `${base}By${upperFirst(role)}`,
    long: `${base}By${foreignKey.columns.map((column) => upperFirst(camelCase(column.name))).join('And')}`,
  }
}

export function junctionName(near: ForeignKey, far: ForeignKey): DerivedName {
  const short = near.parent === far.parent ? listName(foreignKeyRole(far).role) : far.parent.names.list
  return { short, long: `${short}Via${upperFirst(near.child.names.list)}` }
}
