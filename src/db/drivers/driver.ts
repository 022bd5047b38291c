import type { Sql } from 'cascadeql-postgres'
import type { Text } from '../../values/value.ts'
import type { RowCounter } from '../arriving-rows.ts'

/** A statement of ours. Its rows come as lists of Postgres's own text, whatever parsers the app has given its client. */
export interface TextStatement {
  readonly kind: 'text'
  readonly text: string
  readonly params: readonly Text[]
  /** Whether the driver may keep it prepared on the connection. */
  readonly prepare: boolean
  /** Whether small integers and booleans may come as such. */
  readonly simpleValues?: boolean
  /** Takes each row as it arrives, and decides whether it is kept. */
  readonly counter?: RowCounter
}

/** A statement that Drizzle wrote, with values as its own driver for postgres.js would give and take them. */
export interface DrizzleStatement {
  readonly kind: 'drizzle'
  readonly text: string
  readonly params: readonly unknown[]
  readonly asArrays: boolean
  readonly counter?: undefined
}

export type Outgoing = TextStatement | DrizzleStatement

/** A parameter of this type takes the type that its place asks for. */
export const UNKNOWN = 705

/** The rows of a statement, with the two parts of its command tag, such as `UPDATE 3`. */
export type Result = unknown[] & { count: number; command: string }

/** Work that is under way. After `cancel`, the result may still be a success. */
export interface Pending<T> {
  readonly result: Promise<T>
  cancel(): void
}

/** One connection, which is ours until it is released. */
export interface Link {
  /**
   * Runs statements in order, behind those that were sent before. If one fails, those behind it do not run, and the
   * error has its `index`. An error of Postgres has the fields that postgres.js gives it, such as `constraint_name`.
   */
  send(statements: readonly Outgoing[]): Pending<Result[]>
  /** `isClean` is false if the connection may still be in our transaction, and so must not be used again. */
  release(isClean: boolean): void
}

/** Where connections come from. */
export interface Driver {
  /** If it fails, the error has passed through `whileConnecting`. */
  reserve(): Pending<Link>
  /** The most connections that the pool opens, how many are idle and in use, and how many callers wait for one. */
  stats(): { max: number; idle: number; used: number; waiting: number }
  /** Resolves if the database answers. */
  ping(signal: AbortSignal): Promise<unknown>
  /** For the command's migrations and checks, which are written for postgres.js 4: a pool to the same database. */
  setupPool(): Sql
}

/** The place of the statement that failed, among those that were sent together. */
export const failedIndex = (error: unknown): number => (error as { index?: number }).index ?? 0

/** Makes an error's index leave out `count` statements that were put in front of the caller's, and returns it. */
export function skipStatements(error: unknown, count: number): number {
  const index = failedIndex(error) - count
  Object.assign(error as object, { index })
  return index
}

/** An error with a code that `faults.ts` knows, which are those of postgres.js 4. */
export const driverError = (code: string, message: string, cause?: unknown): Error =>
  Object.assign(new Error(message, { cause }), { code })

export const connectionClosed = (cause: unknown): Error =>
  driverError('CONNECTION_CLOSED', 'The connection to the database has closed.', cause)

/** For a queue that cannot be left: whoever gives up is told so at once, and the link goes back as soon as it comes. */
export function waitForLink(coming: Promise<Link>): Pending<Link> {
  let giveUp: (() => void) | undefined
  const result = new Promise<Link>((resolve, reject) => {
    giveUp = () => reject(driverError('57014', 'The wait for a connection was cancelled.'))
    coming.then((link) => (giveUp ? resolve(link) : link.release(true)), reject)
  })
  const cancel = (): void => {
    giveUp?.()
    giveUp = undefined
  }
  return { result, cancel }
}

/** The connection of a transaction that the app has begun. */
export interface AppConnection {
  /** The same for all transactions that are nested in each other. */
  readonly identity: object
  /** A link whose `release` leaves the connection to the app. */
  link(): Promise<Link>
  /** Keeps back what the app sends through Drizzle until `over` resolves. Returns a function that ends this. */
  holdBack(over: Promise<void>): () => void
}

/** As Postgres says it to a SAVEPOINT outside a transaction. */
export const noTransaction = (): Error => driverError('25P01', 'The transaction has ended.')
