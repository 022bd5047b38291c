import { setTimeout as sleep } from 'node:timers/promises'
import type { ExecutionResult } from 'graphql'
import { CatalogChanged } from '../db/catalog.ts'
import type { Mode } from '../db/connection.ts'
import type { Database } from '../db/database.ts'
import { isConflict, Retry, sqlState, suggestsMigration, suggestsPooler } from '../db/errors.ts'
import { type Fault, faultOf } from '../db/faults.ts'
import { SnapshotNeeded } from '../db/session.ts'
import { ReadApart } from '../read/root-reads.ts'
import { Attempt, type Operation } from './attempt.ts'
import { causeOf, forClient, requestError } from './client-errors.ts'

/** How often a request runs again, for each reason. A lost race means that another got through, so many are allowed. */
const RETRIES = {
  snapshot: 1,
  apart: 1,
  privileges: 1,
  pooler: 2,
  replica: 16,
  race: 25,
  conflict: 5,
  migration: 5,
  commit: 4,
}

/** After a lost commit, each try waits this much longer than the last for the database to come back. */
const COMMIT_PAUSE_MS = 200

export type RetryReason = keyof typeof RETRIES

/** In the app's transaction, only the app can start again with no locks and a new snapshot. */
const LEFT_TO_THE_APP = { race: 0, conflict: 0, commit: 0 }

/** Hears of each try that is followed by another. Where a replica is left, `detail` says which and why. */
export type OnRetry = (reason: RetryReason, detail?: { replica: number; fault: Fault | undefined }) => void

function reasonFor(cause: unknown, onReplica: boolean, doubt: Error | undefined): RetryReason | undefined {
  // With an idempotency key, a further try finds either the answer of the lost commit, or that it has to run again.
  if (doubt && (cause === doubt || faultOf(cause))) return 'commit'
  if (cause instanceof SnapshotNeeded) return 'snapshot'
  if (cause instanceof ReadApart) return 'apart'
  if (cause instanceof Retry) return sqlState(cause.cause) === '42501' ? 'privileges' : 'race'
  if (suggestsPooler(cause)) return 'pooler'
  const fault = faultOf(cause)
  if (fault) return onReplica && !fault.byRequest ? 'replica' : undefined
  return isConflict(cause) ? 'conflict' : suggestsMigration(cause) ? 'migration' : undefined
}

/**
 * Runs an operation in one transaction, and answers a mutation only once that is committed. A query goes to none of
 * the replicas in `avoided`.
 */
export async function runOperation(
  operation: Operation,
  primary: Database,
  onRetry: OnRetry,
  avoided: readonly Database[],
): Promise<ExecutionResult> {
  const left = { ...RETRIES, ...(primary.isBorrowed && LEFT_TO_THE_APP) }
  let mode: Mode = operation.writes ? 'write' : 'read'
  let doubted: string | undefined
  const failed = [...avoided]
  for (;;) {
    const database = operation.writes ? primary : primary.forQuery(operation.request, failed)
    const attempt: Attempt = new Attempt(operation, database, mode, doubted)
    const result = await attempt.run()
    // The app's next statement must not run under our savepoint and role, and be taken back with ours.
    if (database.isBorrowed) await attempt.session.rollback()
    const { knownCatalog, hasRereadCatalog } = attempt.session
    if (!result.errors) return result
    const doubt = operation.key?.doubt
    const reason = result.errors.map((error) => reasonFor(causeOf(error), database !== primary, doubt)).find(Boolean)
    // A catalog that this very try has read is as new as it gets.
    const hasChanged = result.errors.some((error) => causeOf(error) instanceof CatalogChanged)
    const futile = reason === 'migration' && !hasChanged && (hasRereadCatalog || !knownCatalog)
    if (!reason || futile || left[reason]-- === 0) {
      const errors = doubt ? [requestError(doubt)] : result.errors
      return { ...result, errors: forClient(errors, operation.model, knownCatalog) }
    }
    if (reason === 'replica') {
      const fault = result.errors.map((error) => faultOf(causeOf(error))).find(Boolean)
      onRetry(reason, { replica: primary.replicas.indexOf(database) + 1, fault })
      database.rest()
      failed.push(database)
    } else onRetry(reason)
    if (reason === 'snapshot') mode = 'snapshot'
    if (reason === 'pooler') database.prepares = false
    if (reason === 'migration') doubted = knownCatalog?.version
    if (reason === 'commit') await sleep(COMMIT_PAUSE_MS * (RETRIES.commit - left.commit - 1))
    if (reason === 'conflict') await sleep(Math.random() * 10 * 2 ** (RETRIES.conflict - left.conflict))
  }
}
