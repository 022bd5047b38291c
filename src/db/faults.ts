import type { GraphQLError } from 'graphql'
import { clientError, type ErrorCode } from '../base/errors.ts'

// A fault is a failure of the database or of the way to it, as opposed to one of the request. A client is told only its
// kind. The cause, which names hosts, roles and databases, is for the log.

interface Kind {
  readonly code: Extract<ErrorCode, 'UNAVAILABLE' | 'TIMEOUT'>
  readonly message: string
  /** Whether it lasts until someone mends it, and so is logged as an error. */
  readonly lasts?: boolean
  /** Whether the request itself is the likely cause, so that another replica would fare no better. */
  readonly byRequest?: boolean
}

const unavailable = (message: string, more?: Partial<Kind>): Kind => ({ code: 'UNAVAILABLE', message, ...more })
const timeout = (message: string, more?: Partial<Kind>): Kind => ({ code: 'TIMEOUT', message, ...more })

const KINDS = {
  UNREACHABLE: unavailable('The database cannot be reached.'),
  CONNECT_TIMEOUT: unavailable('The database cannot be reached: connecting took too long.'),
  CONNECTION_LOST: unavailable('The database cannot be reached.'),
  LOGIN_REFUSED: unavailable("The database refused the server's login.", { lasts: true }),
  TLS_FAILED: unavailable('No secure connection to the database could be made.', { lasts: true }),
  NO_DATABASE: unavailable('The database does not exist.', { lasts: true }),
  CONNECTION_REFUSED: unavailable('The database refused the connection.', { lasts: true }),
  TOO_MANY_CONNECTIONS: unavailable('The database has too many connections.'),
  OUT_OF_RESOURCES: unavailable('The database is out of memory or disk space.', { lasts: true, byRequest: true }),
  STORAGE_FAILED: unavailable('The database cannot read or write its files.', { lasts: true }),
  STATEMENT_TIMEOUT: timeout('The database took too long.', { byRequest: true }),
  LOCK_TIMEOUT: timeout('The database took too long.', { byRequest: true }),
  TRANSACTION_TIMEOUT: timeout('The transaction took longer than the database allows.'),
  IDLE_TIMEOUT: timeout('The transaction was idle for longer than the database allows.'),
  QUERY_TIMEOUT: timeout('The database did not answer in time.'),
  QUEUE_TIMEOUT: timeout('No connection to the database became free in time.'),
}

type FaultName = keyof typeof KINDS

export interface Fault extends Kind {
  readonly name: FaultName
  readonly cause: unknown
}

/** The first name whose pattern fits an error's code: a SQLSTATE, or a code of the driver, of OpenSSL or of the system. */
type Patterns = readonly (readonly [FaultName, RegExp])[]

const AT_ANY_TIME: Patterns = [
  ['TOO_MANY_CONNECTIONS', /^53300$/],
  ['OUT_OF_RESOURCES', /^53...$/],
  ['STORAGE_FAILED', /^(58030|XX00[12])$/],
  ['STATEMENT_TIMEOUT', /^57014$/],
  ['LOCK_TIMEOUT', /^55P03$/],
  ['IDLE_TIMEOUT', /^25P03$/],
  ['TRANSACTION_TIMEOUT', /^25P04$/],
  ['QUERY_TIMEOUT', /^(QUERY_TIMEOUT|CANCEL_UNANSWERED)$/],
  ['QUEUE_TIMEOUT', /^QUEUE_TIMEOUT$/],
  ['CONNECT_TIMEOUT', /^CONNECT_TIMEOUT$/],
  ['CONNECTION_LOST', /^(08...|57P0.|CONNECTION_\w+|PROTOCOL_ERROR)$/],
]

/** Later on, these codes mean something else: a trigger may raise 28000, and a hook's own `fetch` may meet ECONNRESET. */
const WHILE_CONNECTING: Patterns = [
  ['LOGIN_REFUSED', /^(28...|42501)$|^(SASL|AUTH|CHANNEL_BINDING)/],
  ['TLS_FAILED', /CERT|TLS|SSL|CRL|^UNABLE_TO_|^(EPROTO|INVALID_CA|INVALID_PURPOSE|HOSTNAME_MISMATCH)$/],
  ['NO_DATABASE', /^3D000$/],
  // PgBouncer gives this one code for a bad password, an unknown database and all else.
  ['CONNECTION_REFUSED', /^08P01$/],
  ['UNREACHABLE', /^(08...|57P0.|CONNECTION_\w+|E[A-Z_]+)$/],
  ...AT_ANY_TIME,
  ['CONNECTION_REFUSED', /^/],
]

const failedConnects = new WeakSet<object>()

/** Notes that `error` came from opening a connection. Every such error is a fault, whatever its code. */
export function whileConnecting(error: unknown): Error {
  const marked = error instanceof Error ? error : new Error(String(error))
  failedConnects.add(marked)
  return marked
}

const codeOf = (error: unknown): string => (error instanceof Error && 'code' in error ? String(error.code) : '')

/** Postgres closes the connection behind such an error. */
const isFatal = (error: unknown): boolean => /^(FATAL|PANIC)$/.test((error as { severity?: string })?.severity ?? '')

function nameOf(error: unknown): FaultName | undefined {
  if (!(error instanceof Error)) return undefined
  const code = codeOf(error)
  const patterns = failedConnects.has(error) ? WHILE_CONNECTING : AT_ANY_TIME
  const name = patterns.find(([, pattern]) => pattern.test(code))?.[0]
  // The driver says that the connection closed, and gives the reason as the cause.
  if (name === 'CONNECTION_LOST') return nameOf(error.cause) ?? name
  // A standby ends a session that holds up its recovery with the code of a conflict, which is simply run again.
  return name ?? (isFatal(error) && !code.startsWith('40') ? 'CONNECTION_LOST' : undefined)
}

export function faultOf(error: unknown): Fault | undefined {
  const name = nameOf(error)
  return name && { ...KINDS[name], name, cause: error }
}

/** Whether the connection is gone, with no telling what became of the statement that was sent on it. */
export function isUnreachable(error: unknown): boolean {
  const name = nameOf(error)
  // A session that is ended for being idle has not read the statement.
  if (!name || name === 'IDLE_TIMEOUT') return false
  // A statement that Postgres has cancelled did not go through.
  if (name === 'QUERY_TIMEOUT') return codeOf((error as Error).cause) !== '57014'
  return name === 'CONNECTION_LOST' || isFatal(error) || isFatal((error as Error).cause)
}

const behind = new WeakMap<object, Fault>()

/** Keeps the fault that an error or a response stands for, out of the client's sight, until it is logged. */
export function causedBy<T extends object>(answer: T, fault: Fault | undefined): T {
  if (fault) behind.set(answer, fault)
  return answer
}

export const faultBehind = (answer: unknown): Fault | undefined => behind.get(answer as object)

export function faultError(fault: Fault): GraphQLError {
  return causedBy(clientError(fault.code, fault.message, { fault: fault.name }), fault)
}

/** The client's error where the answer to a COMMIT was lost. */
export function commitUnknown(error: unknown): GraphQLError {
  const fault = faultOf(error)
  const message = 'The connection to the database was lost during the commit, which may or may not have happened.'
  return causedBy(clientError('UNAVAILABLE', message, { fault: fault?.name }), fault)
}
