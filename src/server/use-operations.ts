import {
  type ExecutionArgs,
  type ExecutionResult,
  execute,
  GraphQLError,
  getOperationAST,
  OperationTypeNode,
} from 'graphql'
import type { Plugin } from 'graphql-yoga'
import type { Database } from '../db/database.ts'
import type { ResolverContext } from '../graphql/context.ts'
import { executorOf } from '../graphql/execute/executor.ts'
import { DRY_RUN } from '../graphql/schema/build-schema.ts'
import type { Model } from '../model/model.ts'
import type { Operation } from './attempt.ts'
import type { Auth } from './auth.ts'
import type { Observer } from './observer.ts'
import { checkRepeats } from './query-cost.ts'
import { runOperation } from './run-operation.ts'

/** Variables that do not fit their types are refused before anything runs. */
function refused({ errors = [] }: ExecutionResult): ExecutionResult {
  const extensions = { code: 'BAD_USER_INPUT', http: { status: 400, spec: true } }
  return { errors: errors.map(({ message, nodes }) => new GraphQLError(message, { nodes, extensions })) }
}

interface Services {
  readonly model: Model
  readonly database: Database
  readonly auth: Auth | undefined
  readonly observer: Observer
  /** Whether the schema has resolvers of the user's own. */
  readonly extended: boolean
}

/** Has each operation run in a transaction of its own. */
export function useOperations({ model, database, auth, observer, extended }: Services): Plugin {
  const run = async (args: ExecutionArgs): Promise<ExecutionResult> => {
    const context = args.contextValue as ResolverContext
    const { request } = context
    const definition = getOperationAST(args.document, args.operationName)
    const watch = observer.operation(request, definition)
    checkRepeats(args.document, args.variableValues, database.limits)
    const caller = auth && (await auth.callerOf(request))
    // graphql-js says what is wrong with an operation's name or kind.
    if (!definition || !args.schema.getRootType(definition.operation)) return refused(await execute(args))
    const executor = executorOf(args, definition, extended)
    if (typeof executor !== 'function') return refused(executor)
    const operation: Operation = {
      model,
      request,
      caller,
      onStatement: watch.onStatement,
      writes: definition.operation === OperationTypeNode.MUTATION,
      dryRun: definition.directives?.some(({ name }) => name.value === DRY_RUN.name) ?? false,
      deadline: performance.now() + database.limits.transactionMs,
      execute: executor,
    }
    return runOperation(operation, database, watch.onRetry)
  }
  return { onExecute: ({ setExecuteFn }) => setExecuteFn(run) }
}
