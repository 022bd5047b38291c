import { SetupError } from '../model/errors.ts'
import type { WriteContext } from '../write/plan.ts'

/** What the resolvers of one try of one request share. */
export const SCOPE: unique symbol = Symbol('cascadeql')

/** The root fields that have run already, by alias. */
export const SETTLED: unique symbol = Symbol('settled')

export interface Context {
  request?: Request
  [SCOPE]?: WriteContext
  [SETTLED]?: ReadonlyMap<string, Promise<unknown>>
}

export function scopeOf(context: Context | undefined): WriteContext {
  const scope = context?.[SCOPE]
  if (!scope) throw new SetupError('Run operations through api.yoga, which gives each its transaction.')
  return scope
}
