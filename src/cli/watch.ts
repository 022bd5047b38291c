import { existsSync, type FSWatcher, watch } from 'node:fs'
import { createRequire } from 'node:module'
import { dirname, join, sep } from 'node:path'
import { fileURLToPath } from 'node:url'
import { printError } from './print-error.ts'
import type { Project } from './project.ts'

/** An editor saves a file in several steps, and drizzle-kit writes several files. */
const SETTLE_MS = 150

const WATCHED = /\.([cm]?[jt]s|sql|json)$/

const OURS = fileURLToPath(new URL('..', import.meta.url))

const { cache } = createRequire(import.meta.url)

/** The user's own modules that have been loaded. */
const userModules = (): string[] =>
  Object.keys(cache).filter((path) => !path.includes(`${sep}node_modules${sep}`) && !path.startsWith(OURS))

/** Calls `reload` after each change to the schema, the config, what they import, or the migrations. */
export function watchProject(first: Project, reload: () => Promise<Project>): () => Promise<void> {
  const watchers = new Map<string, FSWatcher>()
  let timer: NodeJS.Timeout | undefined
  let reloading: Promise<void> = Promise.resolve()

  const follow = ({ files, migrations }: Project): void => {
    // Node keeps an ES module for good. All else goes through the cache that is emptied below.
    const fixed = files.find((file) => !(file in cache) && /\.m?js$/.test(file))
    if (fixed) console.warn(`--watch cannot reload ${fixed}, a JavaScript ES module. Rename it to .ts.`)
    const folders = [...files, ...userModules()].map(dirname)
    for (const folder of [...folders, ...(migrations ? [migrations.folder, join(migrations.folder, 'meta')] : [])]) {
      if (watchers.has(folder) || !existsSync(folder)) continue
      // Folders, since many editors save by putting a new file in the place of the old.
      const watcher = watch(
        folder,
        (_, name) => (WATCHED.test(name ?? '') || folder === migrations?.folder) && schedule(),
      )
      watchers.set(
        folder,
        watcher.on('error', () => watchers.delete(folder)),
      )
    }
  }
  const run = async (): Promise<void> => {
    for (const path of userModules()) delete cache[path]
    try {
      follow(await reload())
      console.log('Reloaded.')
    } catch (error) {
      printError(error)
      console.error('Still serving the last schema that worked.')
    }
  }
  const schedule = (): void => {
    clearTimeout(timer)
    timer = setTimeout(() => {
      reloading = reloading.then(run)
    }, SETTLE_MS)
  }

  follow(first)
  return async () => {
    clearTimeout(timer)
    await reloading
    for (const watcher of watchers.values()) watcher.close()
  }
}
