import {
  type ExecutionArgs,
  type ExecutionResult,
  execute,
  GraphQLError,
  locatedError,
  type OperationDefinitionNode,
  OperationTypeNode,
} from 'graphql'
import { Retry, sqlState } from '../../db/errors.ts'
import type { Column } from '../../model/model.ts'
import { formatArray } from '../../values/array-text.ts'
import type { RequestContext } from '../../write/context.ts'
import { EXECUTION, Execution } from '../context.ts'
import { extendContext } from './extend-context.ts'
import { forGraphqlJs } from './variables.ts'

/** An executor that calls every resolver: that of graphql-js, or a plugin's. */
export type Engine = (args: ExecutionArgs, execution: Execution) => ExecutionResult | Promise<ExecutionResult>

interface Options {
  /** Whether the schema has resolvers of the user's own. */
  readonly extended: boolean
  /** Whether a plugin's resolvers may take part. */
  readonly wrapped: boolean
  readonly engine?: Engine
}

/** The path of an error that a wrapper has caught. It still has its say in whether the request runs again. */
const CAUGHT = ['caught']

const caught = (error: unknown): GraphQLError =>
  new GraphQLError('A wrapper has caught this.', { path: CAUGHT, originalError: error as Error })

/** The result as the client gets it, once no further try will be made. */
export function withoutCaught(result: ExecutionResult): ExecutionResult {
  if (!result.errors) return result
  const { errors: all, ...rest } = result
  const errors = all.filter(({ path }) => path !== CAUGHT)
  return errors.length > 0 ? { errors, ...rest } : rest
}

/** A wrapper may put its own error, or a value, in the place of ours. graphql-shield does so for every error. */
function withFailures(result: ExecutionResult, { failures }: Execution, writes: boolean): ExecutionResult {
  const reported = new Set<unknown>(result.errors?.flatMap((error) => [error, error.originalError]))
  const hidden = [...failures].filter(([error]) => !reported.has(error))
  // A write that has failed may be half done, and so must not be committed.
  const errors =
    writes && !result.errors?.length
      ? hidden.filter(([, path]) => path.length === 1).map(([error, path]) => locatedError(error, undefined, path))
      : [...(result.errors ?? []), ...hidden.map(([error]) => caught(error))]
  return errors.length > 0 ? { ...result, errors } : result
}

/** Adds to the context that plugins hold. Returns the way to give them back what they had under the same names. */
function lend(context: object, additions: object): () => void {
  const theirs: PropertyDescriptorMap = {}
  for (const name of Reflect.ownKeys(additions)) {
    const [value, before] = [Reflect.get(additions, name), Reflect.get(context, name)]
    if (value === before) continue
    const plain = { writable: true, enumerable: true, configurable: true }
    if (before !== undefined) theirs[name] = { ...plain, value: before }
    Object.defineProperty(context, name, { ...plain, value })
  }
  return () => Object.defineProperties(context, theirs)
}

const UNREADABLE = `select attrelid::int8, attname from pg_attribute
  where attrelid = any($1::text::oid[]) and attnum > 0 and not has_column_privilege(attrelid, attnum, 'select')`

async function unreadableColumns({ model, loaders: { session } }: RequestContext): Promise<Set<Column>> {
  const catalog = await session.catalog()
  const tables = new Map(model.tables.map((table) => [String(catalog.find(table)?.oid ?? 0), table]))
  const rows = await session.run({ text: UNREADABLE, params: [formatArray([...tables.keys()])] })
  return new Set(
    rows.flatMap(([oid, name]) => tables.get(oid as string)?.columns.filter(({ sqlName }) => sqlName === name) ?? []),
  )
}

/** Returns the way to run one try of an operation through its resolvers. */
export function inFull(
  args: ExecutionArgs,
  operation: OperationDefinitionNode,
  { extended, wrapped, engine = (given) => execute(given) }: Options,
): (context: RequestContext, settled?: Execution['settled']) => Promise<ExecutionResult> {
  const writes = operation.operation === OperationTypeNode.MUTATION
  // Wrappers get whole rows. Few roles are kept from a column, so that is asked only once Postgres has refused.
  let wasRefused = false
  return async (context, settled) => {
    const { budget } = context.loaders.session
    budget.copied()
    if (!settled) budget.inputCopied()
    const unreadable = wasRefused ? await unreadableColumns(context) : undefined
    const execution = new Execution(context, settled, wrapped ? { readsAhead: writes, unreadable } : undefined)
    const contextValue = (args.contextValue ?? {}) as object
    const own = extended ? extendContext(context) : undefined
    const caller = 'caller' in contextValue ? undefined : { caller: context.loaders.session.caller }
    execution.additions = { ...caller, ...own?.context, [EXECUTION]: execution }
    const giveBack = lend(contextValue, execution.additions)
    const rootValue = Object.create(Object(args.rootValue), { [EXECUTION]: { value: execution } })
    const variableValues = forGraphqlJs(args.schema, operation, args.variableValues ?? {})
    let result: ExecutionResult
    try {
      result = await engine({ ...args, variableValues, contextValue, rootValue }, execution)
    } finally {
      await execution.end()
      await own?.done()
      giveBack()
    }
    if (!wrapped) return result
    const refusal = [...execution.failures.keys()].find((error) => sqlState(error) === '42501')
    if (!refusal || wasRefused) return withFailures(result, execution, writes)
    wasRefused = true
    return { errors: [locatedError(new Retry(refusal as Error), undefined)] }
  }
}
