import type { PostgresError } from 'cascadeql-postgres'
import type { GraphQLError } from 'graphql'
import { clientError, type ErrorCode, type Path } from '../base/errors.ts'
import { tableLabel } from '../base/sql-names.ts'
import { shown } from '../model/exposure.ts'
import type { Column, Model, Table } from '../model/model.ts'
import { type Catalog, CatalogChanged, StaleCatalog } from './catalog.ts'
import { faultError, faultOf } from './faults.ts'

/** The code of a statement that a cancel or `statement_timeout` has ended. */
export const QUERY_CANCELED = '57014'

/** Not `instanceof`: a user's client may come from another copy of postgres.js. */
export function postgresError(error: unknown): PostgresError | undefined {
  return error instanceof Error && 'severity' in error && 'code' in error ? (error as PostgresError) : undefined
}

export function sqlState(error: unknown): string | undefined {
  return postgresError(error)?.code
}

/** A deadlock or a serialization failure: the same request may well succeed if it runs again. */
export function isConflict(error: unknown): boolean {
  return /^(40001|40P01)$/.test(sqlState(error) ?? '')
}

/** An error that a migration since the catalog was read would explain. */
export function suggestsMigration(error: unknown): boolean {
  if (isRaised(error) || faultOf(error)) return false
  return error instanceof StaleCatalog || /^(42P01|42703|42704|42804|42883|0A000)$/.test(sqlState(error) ?? '')
}

/** A pooler that hands each transaction another connection has lost a prepared statement, or kept an old one. */
export function suggestsPooler(error: unknown): boolean {
  return /^(26000|42P05)$/.test(sqlState(error) ?? '')
}

const isByRaise = ({ routine }: PostgresError): boolean => routine === 'exec_stmt_raise'

/**
 * Whether a trigger or another function refused on purpose, with RAISE EXCEPTION. One that borrows a code with a
 * meaning of its own, such as `check_violation`, is treated as that code asks.
 */
export function isRaised(error: unknown): boolean {
  const failure = postgresError(error)
  if (!failure) return false
  return failure.code === 'P0001' || (isByRaise(failure) && !/^(08|22|23|25|40|5[3-8]|XX)/.test(failure.code))
}

/** Whether a function tripped over its own code. Its context names the language, in every translation of Postgres. */
const isAccident = (error: PostgresError): boolean =>
  !isByRaise(error) && /PL\/\w|^SQL function /m.test(error.where ?? '')

/** Where Postgres finds that a view cannot be written. */
const REFUSES_VIEW = /^(rewriteTargetView|error_view_not_updatable|CheckValidResultRel)$/

export interface ErrorContext {
  model: Model
  catalog: Catalog | undefined
  /** The input element that the error belongs to, where that is known. */
  row?: { table: Table; path: Path; pathOf: (columns: readonly Column[]) => Path }
}

interface Violation {
  table: Table | undefined
  label: string | undefined
  columns: Column[]
  /** Left out where it covers a hidden column, since it is usually named after its columns. */
  constraint: string | undefined
}

function violationOf(error: PostgresError, { model, catalog }: ErrorContext): Violation {
  const { schema_name: sqlSchema, table_name: sqlName, constraint_name: constraint, column_name: column } = error
  if (!sqlName) return { table: undefined, label: undefined, columns: [], constraint }
  const named = catalog?.find({ sqlSchema, sqlName })
  const root = named && catalog?.tables.get(named.root)
  const table = root && model.tables.find((candidate) => catalog?.find(candidate) === root)
  const names = column ? [column] : (named?.constraints.get(constraint ?? '') ?? [])
  const columns = names.flatMap((name) => table?.columns.find((known) => known.sqlName === name) ?? [])
  return {
    table,
    label: root?.label ?? tableLabel(sqlSchema, sqlName),
    columns: shown(columns),
    constraint: columns.some(({ hidden }) => hidden) ? undefined : constraint,
  }
}

const constraintText = (name: string | undefined): string => (name ? `the constraint "${name}"` : 'a constraint')

export const missingParentText = (columns: readonly Column[], constraint: string | undefined): string =>
  `${columns.map(({ name }) => name).join(' and ') || 'its key'} refers to a row that does not exist, which breaks ${constraintText(constraint)}`

function explain(error: PostgresError, violation: Violation, own: boolean): [ErrorCode, string] {
  const { table, label, columns } = violation
  const what = table?.names.type ?? (label ? `row of "${label}"` : 'value')
  const fields = columns.map(({ name }) => name).join(' and ')
  const constraint = constraintText(violation.constraint)
  switch (error.code) {
    case '23505':
      return ['UNIQUE_VIOLATION', `another ${what} has the same ${fields || 'values'}, which breaks ${constraint}`]
    case '23502': {
      const relation = table?.relations.find(
        (known) => known.kind === 'parent' && !known.hidden && known.sourceColumns.includes(columns[0] as Column),
      )
      const mend = relation ? `: give it, or give ${relation.name}` : ''
      return ['NOT_NULL_VIOLATION', `${fields ? `${what}.${fields}` : 'a required value'} cannot be null${mend}`]
    }
    case '23001':
    case '23503':
      return [
        'FOREIGN_KEY_VIOLATION',
        own
          ? missingParentText(columns, violation.constraint)
          : `a ${what} would refer to a row that does not exist, which breaks ${constraint}`,
      ]
    case '23P01':
      return ['CHECK_VIOLATION', `it conflicts with another ${what}, which breaks ${constraint}`]
    default:
      return ['CHECK_VIOLATION', error.constraint_name ? `the ${what} breaks ${constraint}` : error.message]
  }
}

function constraintError(error: PostgresError, context: ErrorContext): GraphQLError {
  const violation = violationOf(error, context)
  const { row } = context
  const own = row !== undefined && row.table === violation.table
  const [code, message] = explain(error, violation, own)
  return clientError(code, message, {
    path: own ? row.pathOf(violation.columns) : row?.path,
    table: violation.label ?? row?.table.label,
    constraint: violation.constraint,
    fields: violation.columns.length > 0 ? violation.columns.map(({ name }) => name) : undefined,
  })
}

/**
 * The client's version of a database error, or undefined for one that must be masked.
 * Postgres's `detail` is never passed on, since it may quote a whole row.
 */
export function translateError(error: unknown, context: ErrorContext): GraphQLError | undefined {
  const fault = faultOf(error)
  if (fault) return faultError(fault)
  const code = error instanceof Error && 'code' in error ? String(error.code) : ''
  if (code === 'MAX_PARAMETERS_EXCEEDED') {
    return clientError('LIMIT_EXCEEDED', 'Postgres takes at most 65,535 conditions in one filter. Use `in` for a list.')
  }
  if (error instanceof CatalogChanged) return clientError('CONFLICT', error.message)
  const failure = postgresError(error)
  if (!failure) return undefined
  const details = { path: context.row?.path, table: context.row?.table.label }
  if (isRaised(failure)) return clientError('FORBIDDEN', failure.message, details)
  if (code.startsWith('23')) return constraintError(failure, context)
  const isUnknownLanguage = code === '42704' && /^(regconfigin|get_ts_config_oid)$/.test(failure.routine ?? '')
  if ((/^(22|54)/.test(code) || isUnknownLanguage) && isAccident(failure)) return undefined
  if (code.startsWith('22') || isUnknownLanguage) return clientError('BAD_USER_INPUT', failure.message, details)
  if (code.startsWith('54')) return clientError('LIMIT_EXCEEDED', failure.message, details)
  if (code === '42501') return clientError('FORBIDDEN', 'The database does not permit this.', details)
  if (code === '55000' && failure.routine === 'ExecOpenScanRelation') {
    return clientError('UNAVAILABLE', `The ${failure.message}. Run REFRESH MATERIALIZED VIEW on it.`)
  }
  if (/^(55000|42809|0A000)$/.test(code) && REFUSES_VIEW.test(failure.routine ?? '') && !failure.where) {
    return clientError('FORBIDDEN', `${failure.message}: the database has no way to write through it`, details)
  }
  if (code === '25006') return clientError('FORBIDDEN', 'The database is read-only.')
  if (isConflict(error)) return clientError('CONFLICT', 'The request kept colliding with others. Send it again.')
  return undefined
}

/** Asks for the request to run again, because another transaction got in first. `cause` is the answer if it cannot. */
export class Retry extends Error {
  override name = 'Retry'
  override readonly cause: Error

  constructor(cause: Error) {
    super(cause.message)
    this.cause = cause
  }
}
