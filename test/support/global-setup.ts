import { mkdtemp, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import type { TestProject } from 'vitest/node'
import { startEmbedded } from '../../src/db/embedded/start.ts'
import { startOtherPostgres } from './other-postgres.ts'

declare module 'vitest' {
  interface ProvidedContext {
    /** A superuser's URL. Each test makes a database of its own from it. */
    databaseUrl: string
  }
}

/** The data is thrown away, so nothing is spent on surviving a crash. */
const SETTINGS = {
  fsync: 'off',
  full_page_writes: 'off',
  wal_level: 'minimal',
  max_wal_senders: '0',
  max_connections: '200',
}

/** Starts one throwaway Postgres for the whole run, unless TEST_DATABASE_URL names another. */
export default async function setup(project: TestProject): Promise<(() => Promise<void>) | undefined> {
  if (process.env.TEST_DATABASE_URL) {
    project.provide('databaseUrl', process.env.TEST_DATABASE_URL)
    return undefined
  }
  const folder = await mkdtemp(join(tmpdir(), 'cascadeql-test-'))
  const other = process.env.TEST_POSTGRES_PACKAGE
  const server = other ? await startOtherPostgres(other, folder, SETTINGS) : await startEmbedded(folder, SETTINGS)
  project.provide('databaseUrl', server.url)
  return async () => {
    await server.stop()
    await rm(folder, { recursive: true, force: true })
  }
}
