import { readFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { dirname, join } from 'node:path'
import * as orm from 'drizzle-orm'

// One build runs against Drizzle 0.x and 1.0, and is compiled against 0.x. A named import that either lacks would fail
// at load, so what only one has is reached through this file and typed by hand where it is used.

export const IS_DRIZZLE_1: boolean = 'defineRelations' in orm

/** Loads an entry point that only one version has. Drizzle tells its classes apart by name, so a second copy is safe. */
export function requireDrizzle<T>(path: string): T {
  return createRequire(import.meta.url)(path) as T
}

/** Neither package exports its package.json. */
export function installedVersion(name: 'drizzle-orm' | 'drizzle-kit'): string | undefined {
  try {
    const folder = dirname(createRequire(import.meta.url).resolve(name))
    return (JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8')) as { version: string }).version
  } catch {
    return undefined
  }
}
