import { mkdtemp, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import type { TestProject } from 'vitest/node'
import { startEmbedded } from '../../src/db/embedded/start.ts'

declare module 'vitest' {
  interface ProvidedContext {
    /** A superuser's URL. Each test makes a database of its own from it. */
    databaseUrl: string
  }
}

/** Starts one throwaway Postgres for the whole run, unless TEST_DATABASE_URL names another. */
export default async function setup(project: TestProject): Promise<(() => Promise<void>) | undefined> {
  if (process.env.TEST_DATABASE_URL) {
    project.provide('databaseUrl', process.env.TEST_DATABASE_URL)
    return undefined
  }
  const folder = await mkdtemp(join(tmpdir(), 'cascadeql-test-'))
  const server = await startEmbedded(folder, { fsync: 'off', max_connections: '200' })
  project.provide('databaseUrl', server.url)
  return async () => {
    await server.stop()
    await rm(folder, { recursive: true, force: true })
  }
}
