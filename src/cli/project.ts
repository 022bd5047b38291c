import { createHash } from 'node:crypto'
import { existsSync } from 'node:fs'
import { dirname, join, relative, resolve } from 'node:path'
import { SetupError } from '../base/errors.ts'
import { parseConfig } from '../config/check.ts'
import type { CascadeConfig } from '../config/config.ts'
import type { SchemaExports } from '../config/schema-types.ts'
import { withoutPasswords } from '../db/passwords.ts'
import type { Migrations } from '../db/setup/migrate.ts'
import { loadModule } from '../drizzle/load/load-module.ts'
import { addLoadWarning } from '../drizzle/load/load-notes.ts'
import { findFiles, loadSchema } from '../drizzle/load/load-schema.ts'
import { type DrizzleConfig, need, readDrizzleConfig, sslOf, urlOf } from './drizzle-config.ts'
import { loadEnv } from './env.ts'
import { firstFile, SOURCE_ENDINGS } from './files.ts'

export interface ProjectFlags {
  schema?: string[]
  config?: string
  databaseUrl?: string
  dataDir?: string
  migrate?: boolean
}

/** What the flags, the environment and the two config files come to. */
export interface Project {
  readonly config: CascadeConfig & { schema: SchemaExports }
  /** Which setting named the database. Undefined where none did, and the embedded Postgres is to be used. */
  readonly databaseSource: string | undefined
  readonly dataDir: string
  readonly migrations: Migrations | undefined
  /** The Postgres schemas that drizzle-kit manages, where its config says. */
  readonly schemaFilter: readonly string[] | undefined
  /** Whether the project has a config for drizzle-kit. */
  readonly usesKit: boolean
  readonly seed: string | undefined
  /** The config and the schema's files. */
  readonly files: readonly string[]
}

async function readConfig(path: string | undefined, cwd: string): Promise<CascadeConfig> {
  if (!path) return {}
  if (!existsSync(path)) throw new SetupError(`There is no config file ${path}.`)
  const { default: config } = await loadModule(path, cwd)
  if (config) return parseConfig(config)
  throw new SetupError(`${relative(cwd, path)} must have a default export: export default defineConfig({ ... })`)
}

async function filesOf(paths: string | string[], cwd: string): Promise<string[]> {
  return (await Promise.all([paths].flat().map((path) => findFiles(path, cwd)))).flat()
}

const foldersOf = async (paths: string | string[], cwd: string): Promise<string[]> =>
  (await filesOf(paths, cwd)).map(dirname)

/** Whether `--schema` leads away from the project's own schema, whose migrations and rows would then not fit. */
async function isForeign(given: string[], cwd: string, own: CascadeConfig['schema'], root: string): Promise<boolean> {
  if (own === undefined) return false
  if (typeof own !== 'string' && !Array.isArray(own)) return true
  const ours = await foldersOf(own, root).catch((): string[] => [])
  return !(await foldersOf(given, cwd)).some((folder) => ours.includes(folder))
}

function migrationsOf(config: CascadeConfig, drizzle: DrizzleConfig | undefined, root: string): Migrations | undefined {
  const named = config.migrations ?? (drizzle && (drizzle.out ?? 'drizzle'))
  if (named === undefined) return undefined
  const folder = resolve(root, named)
  if (existsSync(folder)) return { folder, ...drizzle?.migrations }
  if (config.migrations) throw new SetupError(`The config's migrations name ${folder}, which does not exist.`)
  return undefined
}

function databaseOf(
  flags: ProjectFlags,
  config: CascadeConfig,
  drizzle: DrizzleConfig | undefined,
): [source: string | undefined, settings: Pick<CascadeConfig, 'databaseUrl' | 'client'>] {
  const url = (databaseUrl: string | undefined): object => ({
    databaseUrl: databaseUrl?.trim(),
    client: undefined,
    ssl: sslOf(drizzle, databaseUrl),
  })
  if (flags.databaseUrl !== undefined) {
    // A shell leaves an empty string for a variable that is not set, and that must not fall back on another database.
    if (!flags.databaseUrl.trim()) throw new SetupError('--database-url is empty.')
    return ['--database-url', url(flags.databaseUrl)]
  }
  if (config.client || config.databaseUrl) return ['the config', {}]
  if (process.env.DATABASE_URL) return ['DATABASE_URL', url(process.env.DATABASE_URL)]
  const fromDrizzle = drizzle && urlOf(drizzle)
  return [fromDrizzle && drizzle.file, url(fromDrizzle)]
}

/** Stops where a drizzle.config.ts that throws leaves it open which database to use, or what to do with it. */
function checkDatabaseKnown(flags: ProjectFlags, config: CascadeConfig, drizzle: DrizzleConfig, source?: string): void {
  if (!config.casing) need(drizzle, ['casing'], 'set casing in the cascadeql config')
  if ((!source || source === drizzle.file) && !flags.dataDir) {
    need(drizzle, ['dbCredentials', 'driver'], 'give --database-url, or --data-dir for the embedded Postgres')
  }
  if (source && !flags.migrate) return
  if (!config.migrations) need(drizzle, ['out'], 'set migrations in the cascadeql config')
  // With the wrong table for a log, every migration would run again.
  if (source) need(drizzle, ['migrations', 'schemaFilter'], 'leave out --migrate')
}

/**
 * Flags are relative to `cwd`, and what a config file says is relative to that file. A command that `needs` only the
 * schema is not stopped by what is unknown of the database.
 */
export async function loadProject(
  flags: ProjectFlags,
  cwd: string,
  needs: 'schema' | 'database' = 'database',
): Promise<Project> {
  const file = flags.config ? resolve(cwd, flags.config) : firstFile(join(cwd, 'cascadeql.config'), SOURCE_ENDINGS)
  const root = file ? dirname(file) : cwd
  for (const folder of new Set([cwd, root])) loadEnv(folder)
  const config = await readConfig(file, cwd)
  const drizzle = await readDrizzleConfig(root)

  const own = config.schema ?? drizzle?.schema
  const named = flags.schema ?? own
  if (named === undefined) {
    need(drizzle, ['schema'], 'give --schema')
    throw new SetupError(
      `There is no schema to serve in ${root}. Run "cascadeql init" to set one up. If a file exports your Drizzle ` +
        'tables already, give it to --schema, or name it in cascadeql.config.ts or drizzle.config.ts.',
    )
  }
  const isPath = typeof named === 'string' || Array.isArray(named)
  const schema = isPath ? await loadSchema(named, flags.schema ? cwd : root) : named
  const foreign = flags.schema && (await isForeign(flags.schema, cwd, own, root)) ? flags.schema : undefined
  const paths = foreign?.map((path) => relative(root, resolve(cwd, path))).join('\0')
  const suffix = paths === undefined ? '' : `-${createHash('sha256').update(paths).digest('hex').slice(0, 8)}`

  const [databaseSource, database] = databaseOf(flags, config, drizzle)
  if (drizzle?.failure) {
    if (needs === 'database') checkDatabaseKnown(flags, config, drizzle, databaseSource)
    const reason = withoutPasswords(drizzle.failure.error.message.split('\n')[0] ?? '')
    addLoadWarning(schema, { message: `${reason} (Only what can be told from its text is used.)` })
  }
  const graphiql = foreign && config.graphiql ? undefined : config.graphiql
  // Like the migrations, the trash is installed in the project's own database, and the other schema's lacks it.
  if (foreign && config.trash) {
    addLoadWarning(schema, { message: "--schema is not this project's own, so trash is off and deletes are for good." })
  }
  const trash = foreign ? undefined : config.trash
  return {
    config: { ...config, ...database, schema, casing: config.casing ?? drizzle?.casing, graphiql, trash },
    databaseSource,
    dataDir: flags.dataDir ? resolve(cwd, flags.dataDir) : join(root, `.cascadeql${suffix}`),
    migrations: foreign ? undefined : migrationsOf(config, drizzle, root),
    schemaFilter: foreign || !drizzle?.schemaFilter ? undefined : [drizzle.schemaFilter].flat(),
    usesKit: !foreign && drizzle !== undefined,
    files: [...(file ? [file] : []), ...(isPath ? await filesOf(named, flags.schema ? cwd : root) : [])],
    seed: foreign || !config.seed ? undefined : resolve(root, config.seed),
  }
}
