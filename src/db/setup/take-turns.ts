import { setTimeout as sleep } from 'node:timers/promises'
import type { Sql } from 'cascadeql-postgres'
import { announcing } from './announce.ts'

/** Any number will do, as long as every instance of every release uses the same. */
const MIGRATION_LOCK = 1_667_330_915

const RETRY_MS = 100

const NO_TIMEOUTS = `select set_config(name, '0', true) from pg_settings
  where name in ('idle_in_transaction_session_timeout', 'transaction_timeout')`

/**
 * Of several instances that start together, one does the work and the others wait for it.
 *
 * The lock is a transaction's, since a pooler would leave a session's behind. CREATE INDEX CONCURRENTLY waits for every
 * older snapshot, so neither the holder nor those in line may keep one. Hence READ COMMITTED, the simple protocol,
 * whose snapshot ends with its statement, and asking again in place of waiting inside Postgres.
 */
export async function inTurn(pool: Sql, work: () => Promise<void>): Promise<void> {
  // The lock takes a connection of its own, which a pool of one cannot spare.
  if (pool.options.max < 2) return work()
  await pool.begin('isolation level read committed', async (lock) => {
    await lock.unsafe(NO_TIMEOUTS).simple()
    const isOurs = async (): Promise<boolean> =>
      (await lock.unsafe(`select where pg_try_advisory_xact_lock(${MIGRATION_LOCK})`).simple()).length > 0
    await announcing(
      () => 'waiting for another instance that is migrating this database.',
      async () => {
        while (!(await isOurs())) await sleep(RETRY_MS)
      },
    )
    await work()
  })
}
