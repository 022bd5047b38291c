import postgres from 'cascadeql-postgres'
import { afterAll, beforeAll, beforeEach, onTestFinished, vi } from 'vitest'
import { prepareDatabase } from '../../src/cli/prepare-database.ts'
import { buildModel } from '../../src/drizzle/build-model.ts'
import { IS_DRIZZLE_1 } from '../../src/drizzle/versions/version.ts'
import { createDatabase } from '../support/api.ts'
import { folderWith, writeFiles } from '../support/folders.ts'

export function filesIn(files, folder = folderWith()) {
  writeFiles(folder, files)
  return folder
}

/** A folder as drizzle-kit writes it, by default that of the installed Drizzle. */
export function migrationsOf(scripts, { folder = undefined, byName = IS_DRIZZLE_1 } = {}) {
  const entries = scripts.map((_, i) => ({ tag: `2026010100000${i}_step`, when: Date.UTC(2026, 0, 1, 0, 0, i, 7) }))
  const files = scripts.map((script, i) => [entries[i].tag + (byName ? '/migration.sql' : '.sql'), script])
  if (!byName) files.push(['meta/_journal.json', JSON.stringify({ entries })])
  return { folder: filesIn(Object.fromEntries(files), folder) }
}

/** One database for a file's tests, with nothing in it at the start of each. `said` collects the warnings. */
export function useEmptyDatabase() {
  const db = {
    said: [],
    rows: async (text) => [...(await db.sql.unsafe(text).values())].map((row) => [...row]),
    tables: async () =>
      (await db.rows(`select tablename from pg_tables where schemaname !~ '^(pg_|information)' order by 1`)).flat(),
    pool(options = {}) {
      const pool = postgres(db.url, { onnotice: () => {}, ...options })
      onTestFinished(() => pool.end())
      return pool
    },
    /** What `serve --migrate` does, or with `embedded` what `serve` does to its own Postgres. */
    prepare(schema, { embedded = false, pool = db.sql, config = {}, ...setup } = {}) {
      const databaseSource = embedded ? undefined : 'a test'
      return prepareDatabase(pool, buildModel(schema, {}), { databaseSource, config, ...setup }, true)
    },
    async empty() {
      const names = await db.rows(`select quote_ident(nspname) from pg_namespace where nspname !~ '^(pg_|information)'`)
      await db.sql.unsafe(`drop schema ${names} cascade; create schema public`)
    },
  }
  beforeAll(async () => void Object.assign(db, await createDatabase()))
  beforeEach(async () => {
    await db.empty()
    db.said = []
    const warn = vi.spyOn(console, 'warn').mockImplementation((text) => db.said.push(text))
    return () => warn.mockRestore()
  })
  afterAll(() => db.drop())
  return db
}
