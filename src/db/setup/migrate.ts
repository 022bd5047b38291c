import type { Sql } from 'cascadeql-postgres'
import { SetupError } from '../../base/errors.ts'
import { IS_DRIZZLE_1 } from '../../drizzle/versions/version.ts'
import { announcing } from './announce.ts'
import { explain } from './explain.ts'
import {
  hasJournal,
  isPulled,
  listMigrations,
  type Migration,
  type Migrations,
  uncommented,
} from './migrations/folder.ts'
import { MigrationLog, tableExists } from './migrations/log.ts'
import { Runner } from './migrations/runner.ts'
import { type Step, stepsOf } from './migrations/steps.ts'
import { Unfinished } from './migrations/unfinished.ts'
import type { Statement } from './split-sql.ts'
import { firstLine, onOneConnection, type Queryable, readSql, statementsOf } from './sql-file.ts'

export type { Migrations }

/** Whether the folder has anything to run. A pulled migration alone says no more than the schema does. */
export function canBuild(migrations: Migrations): boolean {
  if (IS_DRIZZLE_1 && hasJournal(migrations)) {
    throw new SetupError(
      `The migrations in ${migrations.folder} are in the format of Drizzle 0.x. Run "drizzle-kit up".`,
    )
  }
  const [first, second] = listMigrations(migrations)
  return first !== undefined && (second !== undefined || !isPulled(first))
}

/** Whether any migration has been applied, if only in part. */
export async function wasMigrated(sql: Sql, migrations: Migrations): Promise<boolean> {
  const log = new MigrationLog(sql, migrations)
  return (await log.entries()).length > 0 || (await new Unfinished(sql, log.schema).read()).size > 0
}

const CREATED_TABLE = /^create table (?:if not exists )?((?:"(?:[^"]|"")+"\.?)+)/i

/** A pulled migration runs only where none of its tables is there. Elsewhere it is just entered in the log. */
async function statementsToRun(sql: Queryable, { path }: Migration): Promise<Statement[]> {
  const script = readSql(path)
  const pulled = uncommented(script)
  const statements = statementsOf(pulled ?? script, path)
  if (pulled === undefined) return statements
  const tables = statements.flatMap(({ code }) => CREATED_TABLE.exec(code)?.[1] ?? [])
  const found = await Promise.all(tables.map((name) => tableExists(sql, name)))
  return found.includes(true) ? [] : statements
}

async function describe(pool: Sql, pid: unknown, step: Step | undefined): Promise<string> {
  const doing = `applying the migration ${step?.migration.name}${step?.statement ? `: ${firstLine(step.statement)}` : ''}`
  // Two connections are taken: that of the lock, and that of the migrations.
  if (pool.options.max < 3) return doing
  const rows = await pool
    .unsafe('select unnest(pg_blocking_pids($1))', [Number(pid)])
    .values()
    .catch(() => [])
  return rows.length > 0
    ? `${doing}\n  It waits for the Postgres process ${rows.join(', ')} to end its transaction.`
    : doing
}

/** Applies the new migrations, in one transaction if they allow it. */
export async function migrate(pool: Sql, migrations: Migrations): Promise<void> {
  const all = listMigrations(migrations)
  await onOneConnection(pool, async (sql) => {
    const log = new MigrationLog(sql, migrations)
    const pending = await log.pending(all).catch((error: unknown) => {
      throw new SetupError(`Drizzle's table of applied migrations cannot be used: ${explain(error)}`)
    })
    const unfinished = new Unfinished(sql, log.schema)
    const progress = await unfinished.read()
    // Another tool may have finished what we began.
    for (const one of all) if (progress.has(one.name) && !pending.includes(one)) await unfinished.forget(one.name)
    if (pending.length === 0) return

    const steps: Step[][] = []
    for (const one of pending)
      steps.push(stepsOf(one, await statementsToRun(sql, one), progress.get(one.name)?.done ?? []))
    const [[pid] = []] = await sql.unsafe('select pg_backend_pid()').values()
    const runner = new Runner(sql, log, unfinished, progress)
    await announcing(
      () => describe(pool, pid, runner.current),
      () => runner.run(steps.flat()),
    )
  })
}
