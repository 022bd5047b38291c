import { setTimeout as sleep } from 'node:timers/promises'
import {
  type ExecutionArgs,
  type ExecutionResult,
  execute,
  GraphQLError,
  getOperationAST,
  OperationTypeNode,
} from 'graphql'
import { checkLateGuards } from '../cascade/late-guards.ts'
import type { Catalog } from '../db/catalog.ts'
import type { Database } from '../db/database.ts'
import { isConflict, postgresError, Retry, suggestsMigration, translateError } from '../db/errors.ts'
import { Session, type SessionMode, SnapshotNeeded } from '../db/session.ts'
import { DRY_RUN } from '../graphql/build-schema.ts'
import { type Context, SCOPE } from '../graphql/scope.ts'
import type { Model } from '../model/model.ts'
import { Loaders } from '../read/loaders.ts'
import { Hooks } from '../write/hooks.ts'
import type { WriteContext } from '../write/plan.ts'

/** How often a request runs again, for each reason. A lost race means that another request got through, so it is cheap to allow many. */
const RETRIES = { conflict: 5, race: 25, migration: 2 }

/** Drizzle, in a hook, wraps the database's error in one that quotes the SQL. */
function causeOf({ originalError }: GraphQLError): unknown {
  return originalError && postgresError(originalError.cause) ? originalError.cause : originalError
}

function reasonToRetry(error: GraphQLError): keyof typeof RETRIES | undefined {
  const cause = causeOf(error)
  if (cause instanceof Retry) return 'race'
  return isConflict(cause) ? 'conflict' : suggestsMigration(cause) ? 'migration' : undefined
}

/** A constraint may be newer than the catalog as it was read, and its error must name its fields all the same. */
async function currentCatalog(database: Database): Promise<Catalog | undefined> {
  const session = new Session(database, 'read')
  const catalog = await session.freshCatalog().catch(() => database.catalog)
  await session.rollback()
  return catalog
}

async function forClient(error: GraphQLError, model: Model, database: Database): Promise<GraphQLError> {
  const cause = causeOf(error)
  const catalog = postgresError(cause)?.constraint_name ? await currentCatalog(database) : database.catalog
  const translated = cause instanceof Retry ? cause.cause : translateError(cause, { model, catalog })
  if (!translated) return error
  return new GraphQLError(translated.message, { nodes: error.nodes, path: error.path, originalError: translated })
}

/** Variables that do not fit their types are refused before anything runs. */
function asBadInput({ message, nodes }: GraphQLError): GraphQLError {
  return new GraphQLError(message, { nodes, extensions: { code: 'BAD_USER_INPUT', http: { status: 400, spec: true } } })
}

async function finish(
  { hooks, loaders: { session }, deferredBlocks, lateGuards }: WriteContext,
  dryRun: boolean,
): Promise<GraphQLError | undefined> {
  try {
    await hooks.beforeCommit()
    await checkLateGuards(session, lateGuards)
    await (dryRun ? session.run({ text: 'set constraints all immediate', params: [] }) : session.commit())
    return undefined
  } catch (error) {
    const originalError = deferredBlocks.get(postgresError(error)?.constraint_name ?? '') ?? (error as Error)
    return new GraphQLError(originalError.message, { originalError })
  }
}

async function runOnce(
  model: Model,
  database: Database,
  args: ExecutionArgs,
  writeMode: SessionMode,
): Promise<ExecutionResult> {
  const operation = getOperationAST(args.document, args.operationName)
  const writes = operation?.operation === OperationTypeNode.MUTATION
  const context = args.contextValue as Context
  const session = new Session(database, writes ? writeMode : 'read')
  const scope = {
    model,
    loaders: new Loaders(session),
    hooks: new Hooks(model, session, context.request),
    deferredBlocks: new Map(),
    lateGuards: [],
  }
  try {
    const result = await execute({ ...args, contextValue: { ...context, [SCOPE]: scope } })
    if (!('data' in result)) return { errors: result.errors?.map(asBadInput) }
    if (!writes) return result
    if (result.errors) return { data: null, errors: result.errors }
    const failure = await finish(scope, operation.directives?.some(({ name }) => name.value === DRY_RUN.name) ?? false)
    return failure ? { data: null, errors: [failure] } : result
  } finally {
    await session.rollback()
  }
}

/** Runs an operation in one transaction, and answers a mutation only once that is committed. */
export async function runOperation(model: Model, database: Database, args: ExecutionArgs): Promise<ExecutionResult> {
  const left = { ...RETRIES }
  let writeMode: SessionMode = 'write'
  for (;;) {
    const cached = database.catalog
    const result = await runOnce(model, database, args, writeMode)
    if (!result.errors) return result
    if (writeMode === 'write' && result.errors.some((error) => causeOf(error) instanceof SnapshotNeeded)) {
      writeMode = 'snapshot'
      continue
    }
    const reason = result.errors.map(reasonToRetry).find(Boolean)
    // A catalog that this very try has read is as new as it gets.
    const futile = reason === 'migration' && cached === undefined
    if (!reason || futile || left[reason]-- === 0) {
      return { ...result, errors: await Promise.all(result.errors.map((error) => forClient(error, model, database))) }
    }
    if (reason === 'migration') database.catalog = undefined
    if (reason === 'conflict') await sleep(Math.random() * 10 * 2 ** (RETRIES.conflict - left.conflict))
  }
}
