import type { Sql } from 'cascadeql-postgres'
import { SetupError } from '../base/errors.ts'
import { addressOf, missingTables } from '../db/setup/check-server.ts'
import { createTables } from '../db/setup/create-tables.ts'
import { canBuild, migrate, wasMigrated } from '../db/setup/migrate.ts'
import { seedOnce } from '../db/setup/seed.ts'
import type { Model } from '../model/model.ts'
import type { Project } from './project.ts'

/** Any number will do, as long as every instance uses the same. */
const MIGRATION_LOCK = 1_667_330_915

async function bringUpToDate(sql: Sql, model: Model, { migrations, databaseSource }: Project): Promise<void> {
  const embedded = databaseSource === undefined
  if (!migrations || !canBuild(migrations)) return createTables(sql, model.drizzle, embedded)
  const createdEarlier =
    embedded &&
    !(await wasMigrated(sql, migrations)) &&
    (await missingTables(sql, model.tables)).length < model.tables.length
  if (!createdEarlier) return migrate(sql, migrations)
  console.warn(
    `This data is older than the migrations in ${migrations.folder}, so it goes on following the schema. ` +
      'To start from the migrations, give --data-dir a new folder.',
  )
  return createTables(sql, model.drizzle, true)
}

/** Of several instances that start together, one migrates and the others wait for it. */
async function alone(sql: Sql, work: () => Promise<void>): Promise<void> {
  // The lock takes a connection of its own, which a pool of one cannot spare.
  if (sql.options.max < 2) return work()
  await sql.begin(async (lock) => {
    await lock`select pg_advisory_xact_lock(${MIGRATION_LOCK})`
    await work()
  })
}

/** Migrates and seeds the embedded Postgres. A user's own database is altered only when `mayAlter` says so. */
export async function prepareDatabase(sql: Sql, model: Model, project: Project, mayAlter: boolean): Promise<void> {
  const embedded = project.databaseSource === undefined
  if (embedded || mayAlter) await alone(sql, () => bringUpToDate(sql, model, project))

  if ((await missingTables(sql, model.tables)).length === model.tables.length) {
    const mend =
      embedded || mayAlter ? 'Write a migration with "drizzle-kit generate".' : 'Migrate it, or add --migrate.'
    throw new SetupError(
      `The database ${addressOf(sql)} lacks "${model.tables[0]?.label}" and every other table. ${mend}`,
    )
  }
  if (embedded && project.seed) await seedOnce(sql, project.seed)
}
