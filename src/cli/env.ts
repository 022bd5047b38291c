import { statSync } from 'node:fs'
import { join } from 'node:path'
import { parse } from 'dotenv'
import { readText } from '../base/read-text.ts'

/** The variables of a .env file, as drizzle-kit reads them. Node 20's own parser loses the line after a blank one. */
export function readEnv(path: string): Record<string, string> {
  return parse(readText(path, { code: (text) => JSON.stringify(parse(text)) }))
}

/** Adds the variables in a folder's .env to the environment. One that is set already stays as it is. */
export function loadEnv(folder: string): void {
  const path = join(folder, '.env')
  // A Python project may have a folder of that name.
  if (statSync(path, { throwIfNoEntry: false })?.isDirectory() !== false) return
  for (const [name, value] of Object.entries(readEnv(path))) process.env[name] ??= value
}
