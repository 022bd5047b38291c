import { existsSync } from 'node:fs'
import { basename, join } from 'node:path'
import { SetupError } from '../base/errors.ts'
import { loadSchema } from '../drizzle/load/load-schema.ts'
import { need, readDrizzleConfig, urlOf } from './drizzle-config.ts'
import { loadEnv } from './env.ts'
import { firstFile, SOURCE_ENDINGS } from './files.ts'
import { Changes } from './init/changes.ts'
import { planConfig } from './init/plan-config.ts'
import { checkDatabase, pullSchema, type SchemaFile } from './init/pull.ts'
import { saveUrl } from './init/save-url.ts'
import { schemaNames } from './init/schemas.ts'
import { configSource, STARTER_SCHEMA } from './init/templates.ts'

export interface InitFlags {
  databaseUrl?: string
  schemas?: string[]
}

const CONFIG = 'cascadeql.config.ts'
const SCHEMA = 'db/schema.ts'

/** A starter schema fits the embedded Postgres, but `serve` prefers a database that the project names. */
function starter(namesDatabase: boolean): SchemaFile {
  const note =
    'This project names a database of its own, which "cascadeql serve" will use. ' +
    `Add --migrate to create the starter tables there. To serve its own tables, remove ${CONFIG} and ${SCHEMA}, ` +
    'and run "cascadeql init --database-url URL".'
  return { source: STARTER_SCHEMA, notes: namesDatabase ? [note] : [] }
}

/** Returns what the user should know of the result. */
async function setUp(
  url: string | undefined,
  schemas: string[] | undefined,
  cwd: string,
  changes: Changes,
): Promise<string[]> {
  loadEnv(cwd)
  if (url) saveUrl(url, cwd, changes)
  // drizzle-kit's config may need the URL that was saved just now.
  loadEnv(cwd)
  const drizzle = await readDrizzleConfig(cwd)
  need(drizzle, ['schema', 'casing'], 'write that key as a plain string')
  const notes: string[] = []
  if (drizzle?.schema) {
    if (url) await checkDatabase(url)
    notes.push(`Using the schema that ${drizzle.file} names${url ? ', so none was pulled' : ''}.`)
  } else if (existsSync(join(cwd, SCHEMA))) {
    if (url) throw new SetupError(`${SCHEMA} exists already, and init overwrites nothing. Move it away to pull anew.`)
    notes.push(`Using the schema in ${SCHEMA}.`)
  } else {
    const file = url
      ? await pullSchema(url, schemas)
      : starter(Boolean(process.env.DATABASE_URL || (drizzle && urlOf(drizzle))))
    changes.create(SCHEMA, file.source)
    notes.push(...file.notes)
  }

  const schema = await loadSchema(drizzle?.schema ?? SCHEMA, cwd)
  const plan = planConfig(schema, drizzle?.casing, schemas)
  changes.create(CONFIG, configSource(drizzle?.schema ? undefined : SCHEMA, plan.draft))
  return [...notes, ...plan.notes]
}

/** Sets a folder up for `cascadeql serve`, wholly or not at all. */
export async function init(flags: InitFlags, cwd: string): Promise<void> {
  const url = flags.databaseUrl?.trim()
  if (url === '') throw new SetupError('--database-url is empty.')
  const schemas = flags.schemas && schemaNames(flags.schemas)
  const config = firstFile(join(cwd, 'cascadeql.config'), SOURCE_ENDINGS)
  if (config) throw new SetupError(`${basename(config)} exists already, and init overwrites nothing.`)

  const changes = new Changes(cwd)
  const signals = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const
  const interrupt = (signal: NodeJS.Signals): void => {
    changes.undo()
    process.kill(process.pid, signal)
  }
  for (const signal of signals) process.once(signal, interrupt)
  try {
    const notes = await setUp(url, schemas, cwd, changes)
    console.log([...changes.done, ...notes, 'Next: npx cascadeql serve'].join('\n'))
  } catch (error) {
    changes.undo()
    throw error
  } finally {
    for (const signal of signals) process.off(signal, interrupt)
  }
}
