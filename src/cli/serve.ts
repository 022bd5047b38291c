import { SetupError } from '../base/errors.ts'
import type { LogConfig, ServerConfig } from '../config/server.ts'
import type { EmbeddedPostgres } from '../db/embedded/start.ts'
import { buildModel } from '../drizzle/build-model.ts'
import { isLoopback } from '../server/browser-guard.ts'
import { listen } from './listen.ts'
import { type Loaded, type OpenApi, openApi } from './open-api.ts'
import { loadProject, type Project, type ProjectFlags } from './project.ts'
import { watchProject } from './watch.ts'

export interface ServeFlags extends ProjectFlags {
  port?: string
  host: string
  migrate?: boolean
  watch?: boolean
  allowAnonymous?: boolean
  logLevel?: LogConfig['level']
  logSql?: boolean
  metrics?: boolean
}

const DRAIN_MS = 30_000

function portOf(flag: string | undefined): number {
  const [source, text] = flag === undefined ? ['PORT', process.env.PORT || '4000'] : ['--port', flag]
  if (/^\d{1,5}$/.test(text.trim()) && Number(text) < 65_536) return Number(text)
  throw new SetupError(`${source} must be a number from 0 to 65535, but is "${text}".`)
}

function serverSettings(flags: ServeFlags, { auth, allowedHosts, log, metrics }: ServerConfig): ServerConfig {
  const exposed = !isLoopback(flags.host)
  if (exposed && !auth && !flags.allowAnonymous) {
    throw new SetupError(
      `On ${flags.host || 'every address'}, anyone who reaches this machine could read and delete every row. ` +
        'Set auth in the config, or add --allow-anonymous if that is meant.',
    )
  }
  return {
    allowedHosts: allowedHosts ?? (exposed ? ['*'] : undefined),
    log: { ...log, level: flags.logLevel ?? log?.level ?? 'info', sql: flags.logSql ?? log?.sql },
    metrics: flags.metrics ?? metrics,
  }
}

/** The listeners stay, since under npm one Ctrl-C arrives twice, and the second must not cut the drain short. */
function stopSignal(): Promise<void> {
  return new Promise((resolve) => {
    for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => resolve())
  })
}

async function failureOf(embedded: EmbeddedPostgres): Promise<never> {
  await embedded.exited
  throw new SetupError(`The embedded Postgres has stopped. Its log is ${embedded.folder.log}.`)
}

async function load(flags: ServeFlags, cwd: string): Promise<Loaded> {
  const project = await loadProject(flags, cwd)
  const config = { ...project.config, ...serverSettings(flags, project.config) }
  return { project: { ...project, config }, model: buildModel(config.schema, config) }
}

/** Serves until a signal comes. */
export async function serve(flags: ServeFlags, cwd: string): Promise<void> {
  const loaded = await load(flags, cwd)
  const { databaseSource, dataDir, config } = loaded.project
  const mayAlter = flags.migrate ?? false
  // The port comes first, so that a start that must fail has not touched the data.
  const listener = await listen(flags.host, portOf(flags.port))
  let embedded: EmbeddedPostgres | undefined
  let api: OpenApi | undefined
  let stopWatching: (() => Promise<void>) | undefined
  const reload = async (): Promise<Project> => {
    const [old, next] = [api, await load(flags, cwd)]
    api = await openApi(next, mayAlter, embedded)
    listener.handle(api.yoga, next.project.config.live ? api.upgrade : undefined)
    await old?.close()
    return next.project
  }
  try {
    if (!databaseSource) {
      // Loaded only here, so that a server on the user's own database needs none of it.
      const { startEmbedded } = await import('../db/embedded/start.ts')
      embedded = await startEmbedded(dataDir)
    }
    const stopped = stopSignal()
    const start = async (): Promise<void> => {
      api = await openApi(loaded, mayAlter, embedded)
      listener.handle(api.yoga, config.live ? api.upgrade : undefined)
      if (flags.watch) stopWatching = watchProject(loaded.project, reload)
      console.log(`${api.place}\nCascadeQL is ready at ${listener.origin}${config.path ?? '/graphql'}`)
      await (embedded ? failureOf(embedded) : stopped)
    }
    await Promise.race([stopped, start()])
  } finally {
    await stopWatching?.()
    await Promise.all([listener.close(DRAIN_MS), api?.endStreams()])
    await api?.close()
    await embedded?.stop()
  }
}
