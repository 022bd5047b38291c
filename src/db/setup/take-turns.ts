import { setTimeout as sleep } from 'node:timers/promises'
import type { Sql } from 'cascadeql-postgres'
import { announcing } from './announce.ts'

/** Any number will do, as long as every instance of every release uses the same. */
const MIGRATION_LOCK = 1_667_330_915

const RETRY_MS = 100

const NO_TIMEOUTS = `select set_config(name, '0', true) from pg_settings
  where name in ('idle_in_transaction_session_timeout', 'transaction_timeout')`

/**
 * Does the work and returns true, unless another instance has the lock. The lock is a transaction's, since a pooler
 * would leave a session's behind. Its holder must keep no snapshot for CREATE INDEX CONCURRENTLY to wait for. Hence
 * READ COMMITTED, and the simple protocol, whose snapshot ends with its statement.
 */
function tryTurn(pool: Sql, work: () => Promise<void>): Promise<boolean> {
  return pool.begin('isolation level read committed', async (lock) => {
    await lock.unsafe(NO_TIMEOUTS).simple()
    const taken = await lock.unsafe(`select where pg_try_advisory_xact_lock(${MIGRATION_LOCK})`).simple()
    if (taken.length > 0) await work()
    return taken.length > 0
  })
}

/**
 * Of several instances that start together, one does the work and the others wait for it.
 *
 * They wait outside any transaction. CREATE INDEX CONCURRENTLY waits for the end of each transaction that it has seen
 * with a snapshot, however briefly, so one that stayed open until its turn came would wait for ever.
 */
export async function inTurn(pool: Sql, work: () => Promise<void>): Promise<void> {
  // The lock takes a connection of its own, which a pool of one cannot spare.
  if (pool.options.max < 2) return work()
  await announcing(
    () => 'waiting for another instance that is migrating this database.',
    async (hush) => {
      const begin = (): Promise<void> => {
        hush()
        return work()
      }
      while (!(await tryTurn(pool, begin))) await sleep(RETRY_MS)
    },
  )
}
