import { randomUUID } from 'node:crypto'
import { type ExecutionResult, GraphQLError, type OperationDefinitionNode } from 'graphql'
import type { Plugin } from 'graphql-yoga'
import { destination, type Logger, pino, stdTimeFunctions } from 'pino'
import type { LogConfig } from '../config/server.ts'
import { type Fault, faultBehind } from '../db/faults.ts'
import { withoutPasswords } from '../db/passwords.ts'
import { unwrapped } from './client-errors.ts'
import type { Metrics } from './metrics.ts'
import type { OnRetry, RetryReason } from './run-operation.ts'

/** What is known of a request so far. Never its headers, variables or query text, any of which may hold a secret. */
interface RequestLog {
  readonly requestId: string
  readonly start: number
  operation?: string
  name?: string
  /** Set once it has been answered as a GraphQL request. */
  code?: string
}

const WARNINGS: Partial<Record<RetryReason, string>> = {
  pooler: 'a pooler does not keep prepared statements, so they are switched off',
  replica: 'a replica cannot be reached or used, so its queries go elsewhere for a while',
}

/** Leaves out Postgres's `detail` and the parameters that Drizzle quotes, since they hold the values of rows. */
function describe(error: unknown, depth = 0): object {
  const inner = unwrapped(error)
  if (inner instanceof GraphQLError && inner.originalError)
    return { ...describe(inner.originalError, depth), path: inner.path }
  if (!(inner instanceof Error)) return { message: withoutPasswords(String(inner)) }
  const { name, message, stack, cause, code, hint } = inner as Error & Record<string, unknown>
  const safe = (text: unknown): unknown => (typeof text === 'string' ? withoutPasswords(text) : text)
  return {
    name,
    message: safe(message),
    code,
    hint: safe(hint),
    stack: safe(stack),
    cause: cause && depth < 4 ? describe(cause, depth + 1) : undefined,
    // Node tries each address of a host, and gives the whole attempt no message.
    errors:
      inner instanceof AggregateError && depth < 4 ? inner.errors.map((one) => describe(one, depth + 1)) : undefined,
  }
}

const faultFields = (fault: Fault | undefined): object =>
  fault ? { fault: fault.name, error: describe(fault.cause) } : {}

function originOf(error: unknown): unknown {
  return error instanceof GraphQLError && error.originalError ? originOf(error.originalError) : error
}

const errorsOf = (result: object): readonly GraphQLError[] => (result as ExecutionResult).errors ?? []

/** Logs and metrics. */
export class Observer {
  readonly #log: Logger
  readonly #logsSql: boolean
  readonly #metrics: Metrics | undefined
  readonly #entries = new WeakMap<object, RequestLog>()
  /** What each masked error stands for, until its request is known. */
  readonly #masked = new WeakMap<object, unknown>()

  constructor({ sql = false, level = sql ? 'info' : 'warn', stream }: LogConfig = {}, metrics: Metrics | undefined) {
    const options = {
      level,
      base: null,
      timestamp: stdTimeFunctions.isoTime,
      formatters: { level: (label: string) => ({ level: label }) },
    }
    this.#log = pino(options, stream ?? destination({ dest: 2, sync: true }))
    this.#logsSql = sql
    this.#metrics = metrics
  }

  readonly fault = (error: unknown, requestId?: string): void => {
    this.#log.error({ requestId, error: describe(error) }, 'unexpected error')
  }

  /** Only an error that was made for the client reaches it. Any other may quote SQL. */
  readonly mask = (error: unknown, message: string): Error => {
    if (originOf(error) instanceof GraphQLError) return error as Error
    const { nodes, path } = error instanceof GraphQLError ? error : { nodes: undefined, path: undefined }
    const masked = new GraphQLError(message, {
      nodes,
      path,
      extensions: { code: 'INTERNAL_SERVER_ERROR', unexpected: true },
    })
    this.#masked.set(masked, error)
    return masked
  }

  operation(
    key: object | undefined,
    definition: OperationDefinitionNode | null | undefined,
  ): { onStatement?: (text: string, ms: number) => void; onRetry: OnRetry } {
    const entry = key && this.#entries.get(key)
    const requestId = entry?.requestId
    if (entry) Object.assign(entry, { operation: definition?.operation, name: definition?.name?.value.slice(0, 100) })
    const onStatement = (sql: string, ms: number): void => {
      this.#metrics?.statements.inc()
      if (this.#logsSql) this.#log.info({ requestId, sql, ms: rounded(ms) }, 'statement')
    }
    const onRetry: OnRetry = (reason, detail) => {
      this.#metrics?.retries.inc({ reason })
      const fields = {
        requestId,
        reason,
        database: detail && `replica${detail.replica}`,
        ...faultFields(detail?.fault),
      }
      this.#log[WARNINGS[reason] ? 'warn' : 'debug'](fields, WARNINGS[reason] ?? 'running again')
    }
    return { onStatement: this.#logsSql || this.#metrics ? onStatement : undefined, onRetry }
  }

  /** Starts a request's entry. `key` is the HTTP request, or what stands for one. */
  begin(key: object, given = ''): RequestLog {
    const entry = { requestId: /^[\w.:=-]{1,128}$/.test(given) ? given : randomUUID(), start: performance.now() }
    this.#entries.set(key, entry)
    return entry
  }

  /** Notes how a request has turned out, and logs what its masked errors stand for. */
  answered(entry: RequestLog, errors: readonly GraphQLError[]): void {
    entry.code = errors[0] ? String(errors[0].extensions?.code ?? 'ERROR') : 'OK'
    if (errors.length === 0) return
    // One failed statement is the error of every field that waited for it.
    const faults = errors.flatMap((error) => (this.#masked.has(error) ? [this.#masked.get(error)] : []))
    for (const fault of new Map(faults.map((one) => [originOf(one), one])).values()) this.fault(fault, entry.requestId)
    this.#logFault(errors.map((error) => faultBehind(originOf(error))).find(Boolean), entry.requestId)
  }

  /** Writes a request's line. One that did not come over HTTP has no status. */
  end({ requestId, start, operation = 'none', name, code = 'OK' }: RequestLog, status?: number): void {
    const ms = performance.now() - start
    this.#metrics?.requests.inc({ operation, code })
    this.#metrics?.duration.observe({ operation }, ms / 1000)
    const level = code === 'UNAVAILABLE' ? 'warn' : 'info'
    this.#log[level]({ requestId, operation, name, status, code, ms: rounded(ms) }, 'request')
  }

  entryOf(request: Request): RequestLog {
    return this.#entries.get(request) ?? this.begin(request, request.headers.get('x-request-id') ?? '')
  }

  get plugin(): Plugin {
    return {
      onRequestParse: ({ request }) => void this.entryOf(request),
      onResultProcess: ({ request, result }) => {
        const entry = this.entryOf(request)
        if (Array.isArray(result)) Object.assign(entry, { operation: 'batch', name: undefined })
        this.answered(entry, Array.isArray(result) ? result.flatMap(errorsOf) : errorsOf(result))
      },
      onResponse: ({ request, response }) => {
        this.#logFault(faultBehind(response))
        const entry = this.#entries.get(request)
        if (!entry?.code) return
        response.headers.set('x-request-id', entry.requestId)
        this.end(entry, response.status)
      },
    }
  }

  #logFault(fault: Fault | undefined, requestId?: string): void {
    if (fault) this.#log[fault.lasts ? 'error' : 'warn']({ requestId, ...faultFields(fault) }, 'database fault')
  }
}

const rounded = (ms: number): number => Math.round(ms * 100) / 100
