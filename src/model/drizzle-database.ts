import { drizzle } from 'drizzle-orm/pg-proxy'
import type { HookContext } from './hooks.ts'
import type { Model } from './model.ts'

/** Runs the SQL that Drizzle writes. `asArrays` asks for each row as a list of its values. */
export type RunForDrizzle = (
  text: string,
  params: unknown[],
  typings: readonly string[],
  asArrays: boolean,
) => Promise<unknown[]>

/** A Drizzle instance for the user's own code, on the request's transaction. */
export function drizzleDatabase(model: Model, run: RunForDrizzle): HookContext['db'] {
  return drizzle(
    async (text, params, method, typings = []) => ({ rows: await run(text, params, typings, method === 'all') }),
    model.drizzle,
  )
}
