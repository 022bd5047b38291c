import type { Casing } from '../config/config.ts'
import type { Model } from '../model/model.ts'
import { IS_DRIZZLE_1, requireDrizzle } from './versions/version.ts'

/** The part of drizzle-kit's API that both versions have. 1.0 takes no casing, and its snapshots are promises. */
interface Kit {
  generateDrizzleJson(exports: object, previousId?: string, schemas?: string[], casing?: Casing): unknown
  generateMigration(previous: unknown, next: unknown): Promise<string[]>
}

/** The statements of a first migration, as drizzle-kit would write them. */
export async function schemaDdl({ schema, casing }: Model['drizzle']): Promise<string[]> {
  const { generateDrizzleJson, generateMigration } = requireDrizzle<Kit>(
    IS_DRIZZLE_1 ? 'drizzle-kit/api-postgres' : 'drizzle-kit/api',
  )
  // drizzle-kit takes a table that is exported twice for two, and ends the process.
  const once = Object.fromEntries([...new Set(Object.values(schema))].entries())
  return generateMigration(await generateDrizzleJson({}), await generateDrizzleJson(once, undefined, undefined, casing))
}
