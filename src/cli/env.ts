import { statSync } from 'node:fs'
import { join } from 'node:path'
import { parseEnv } from 'node:util'
import { readText } from '../base/read-text.ts'

/** Adds the variables in a folder's .env to the environment. One that is set already stays as it is. */
export function loadEnv(folder: string): void {
  const path = join(folder, '.env')
  // A Python project may have a folder of that name.
  if (statSync(path, { throwIfNoEntry: false })?.isDirectory() !== false) return
  for (const [name, value] of Object.entries(parseEnv(readText(path)))) process.env[name] ??= value
}
