import type { ISql, PendingQuery, Row, Sql } from 'cascadeql-postgres'
import type { Text } from '../../values/value.ts'
import { keepIfRoom } from '../arriving-rows.ts'
import { connectionError, trust } from '../passwords.ts'
import { type Driver, type Link, type Outgoing, type Pending, type Result, UNKNOWN } from './driver.ts'
import { READ_BY_DRIZZLE } from './drizzle-values.ts'
import { emptyBatch, forgetBatch, keptStatements } from './kept-statements.ts'

type Unsent = PendingQuery<Row[]>
type Parsers = Parameters<Unsent['parsers']>[0]

const [BOOL, INT2, INT4] = [16, 21, 23]

const asText: Parsers = () => keepIfRoom

/** A client of the user's own may parse these types in another way, and its values then come as text. */
const asSimpleValue: Parsers = ({ type, parser }) => {
  const isUsual = type === BOOL ? parser?.('t') === true : (type === INT2 || type === INT4) && parser?.('7') === 7
  return isUsual ? parser : keepIfRoom
}

const DRIZZLE_PARSERS = Object.fromEntries(READ_BY_DRIZZLE.map((oid) => [oid, null]))

function queryOf(sql: ISql, pool: Sql | undefined, statement: Outgoing): Unsent {
  const { text } = statement
  if (statement.kind === 'drizzle') {
    // Drizzle has already encoded JSON and arrays as text. Left to choose the type, the client would do so again.
    const values = statement.params.map((value) => (typeof value === 'string' ? sql.typed(value, UNKNOWN) : value))
    const query = sql
      .unsafe(text, values as Text[], { simple: false })
      .parsers(DRIZZLE_PARSERS)
      .transform(false)
    return (statement.asArrays ? query.values() : query) as unknown as Unsent
  }
  const prepare = statement.prepare && pool !== undefined && keptStatements(pool).mayPrepare(text)
  if (pool && !prepare) keptStatements(pool).passed(text, pool)
  // Given no type, the driver asks Postgres for it in mid-statement: a round trip, during which no timeout runs.
  const values = statement.params.map((param) => sql.typed(param, UNKNOWN))
  const query = sql.unsafe(text, values, { prepare, simple: false })
  return query
    .parsers(statement.simpleValues ? asSimpleValue : asText)
    .transform(false)
    .values() as unknown as Unsent
}

/** Sends statements in one round trip. `pool` is the one that `sql` has come from, if that is known. */
export function sendOnPostgres4(sql: ISql, pool: Sql | undefined, statements: readonly Outgoing[]): Pending<Result[]> {
  const queries = statements.map((statement) => queryOf(sql, pool, statement))
  const [only] = queries
  const query = queries.length === 1 ? (only as Unsent) : (sql.batch(queries) as unknown as Unsent)
  // At once, so that queries are sent in the order of these calls.
  void query.execute()
  // Only now, since `forEach` would send a query that is not yet part of its batch.
  for (const [i, { counter }] of statements.entries()) if (counter) void queries[i]?.forEach(counter.take as never)
  const finish = async (): Promise<Result[]> => {
    if (query === only) return [(await query) as unknown as Result]
    try {
      return emptyBatch(queries, (await query) as unknown as Result[])
    } finally {
      let bytes = 0
      for (const { counter } of statements) bytes += counter?.bytes ?? 0
      forgetBatch(query, bytes)
    }
  }
  return { result: finish(), cancel: () => void Promise.resolve(query.cancel()).catch(() => {}) }
}

export function postgres4Driver(pool: Sql): Driver {
  return {
    reserve() {
      const reserving = pool.reserve()
      const result = reserving.then(
        (sql): Link => {
          trust(pool)
          // The pool itself sees to a connection that comes back in a transaction.
          return { send: (statements) => sendOnPostgres4(sql, pool, statements), release: () => sql.release() }
        },
        (error: unknown) => Promise.reject(connectionError(pool, error)),
      )
      return { result, cancel: () => reserving.cancel() }
    },
    stats() {
      const { idle, leased: used, waiting } = pool.stats
      return { max: pool.options.max, idle, used, waiting }
    },
    setupPool: () => pool,
    ping: (signal) =>
      pool
        .unsafe('select 1')
        .signal(signal)
        .catch((error: unknown) => Promise.reject(connectionError(pool, error))),
  }
}
