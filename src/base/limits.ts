import { GraphQLError } from 'graphql'
import { REQUEST_HEAP } from './heap.ts'

/** Each limit's default, and what it counts. docs/security.md says more. */
const LIMITS = {
  bodyBytes: [16 * 2 ** 20, 'bytes in the request'],
  queryTokens: [1_000_000, 'tokens in the query'],
  queryDepth: [32, 'levels of fields'],
  queryCost: [10_000, 'points of query cost'],
  inputDepth: [1000, 'levels of objects and lists in the input'],
  inputSize: [500_000, 'objects and lists in the input'],
  rowsWritten: [200_000, 'rows to write'],
  rowsRead: [250_000, 'rows to read'],
  responseBytes: [128 * 2 ** 20, 'bytes in the answer'],
  memoryBytes: [REQUEST_HEAP, 'bytes of memory'],
  statementMs: [30_000, 'ms for one SQL statement'],
  transactionMs: [60_000, 'ms for the transaction'],
  connections: [10, 'connections'],
  requestsWaiting: [1000, 'requests waiting for a connection'],
} as const

export type LimitName = keyof typeof LIMITS

export type Limits = Readonly<Record<LimitName, number>>

export const LIMIT_NAMES = Object.keys(LIMITS) as [LimitName, ...LimitName[]]

/** The largest value that a timer takes, and more than any other limit but that on memory can use. */
const UNLIMITED = 2 ** 31 - 1

export function limitsOf(given: Partial<Limits> = {}): Limits {
  const most = (name: LimitName): number => (name === 'memoryBytes' ? Number.MAX_SAFE_INTEGER : UNLIMITED)
  return Object.fromEntries(
    LIMIT_NAMES.map((name) => [name, Math.min(given[name] ?? LIMITS[name][0], most(name))]),
  ) as Limits
}

const COME_BACK = { status: 503, headers: { 'retry-after': '1' } }

const HTTP: Partial<Record<LimitName, object>> = {
  bodyBytes: { status: 413 },
  requestsWaiting: COME_BACK,
  // As for a query that is not valid: 400, where the client's media type allows it.
  ...Object.fromEntries(
    ['queryTokens', 'queryDepth', 'queryCost', 'inputDepth', 'inputSize'].map((name) => [
      name,
      { status: 400, spec: true },
    ]),
  ),
}

export function limitExceeded(limits: Limits, limit: LimitName): GraphQLError {
  const max = limits[limit]
  return new GraphQLError(`More than ${max} ${LIMITS[limit][1]}, which is past limits.${limit}.`, {
    extensions: { code: 'LIMIT_EXCEEDED', limit, max, ...(HTTP[limit] && { http: HTTP[limit] }) },
  })
}

/** For a request that might fit, if others had not taken the memory. */
export function memoryIsBusy({ memoryBytes: max }: Limits): GraphQLError {
  return new GraphQLError(
    'Other requests have taken the memory that this one needs (limits.memoryBytes). Send it again.',
    {
      extensions: { code: 'LIMIT_EXCEEDED', limit: 'memoryBytes', max, http: COME_BACK },
    },
  )
}
