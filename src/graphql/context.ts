import { SetupError } from '../base/errors.ts'
import type { RequestContext } from '../write/context.ts'

/** What the resolvers of one try of one request share. */
export const REQUEST_CONTEXT: unique symbol = Symbol('cascadeql')

/** The root fields that have run already, by alias. */
export const SETTLED: unique symbol = Symbol('settled')

export interface ResolverContext {
  request?: Request
  [REQUEST_CONTEXT]?: RequestContext
  [SETTLED]?: ReadonlyMap<string, Promise<unknown>>
}

export function requestContextOf(context: ResolverContext | undefined): RequestContext {
  const own = context?.[REQUEST_CONTEXT]
  if (!own) throw new SetupError('Run operations through api.yoga, which gives each its transaction.')
  return own
}
