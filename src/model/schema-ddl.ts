import { createRequire } from 'node:module'
import type { Model } from './model.ts'

type Kit = typeof import('drizzle-kit/api')

/** The statements of a first migration, as drizzle-kit would write them. */
export async function schemaDdl({ schema, casing }: Model['drizzle']): Promise<string[]> {
  // Its ES module build calls require, and fails.
  const { generateDrizzleJson, generateMigration } = createRequire(import.meta.url)('drizzle-kit/api') as Kit
  // drizzle-kit takes a table that is exported twice for two, and ends the process.
  const once = Object.fromEntries([...new Set(Object.values(schema))].entries())
  return generateMigration(generateDrizzleJson({}), generateDrizzleJson(once, undefined, undefined, casing))
}
