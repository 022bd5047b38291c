import { GraphQLError } from 'graphql'
import type { Catalog } from '../db/catalog.ts'
import { Retry, translateError } from '../db/errors.ts'
import type { Model } from '../model/model.ts'

/** Drizzle, in a hook, wraps an error of the database or of ours in one that quotes the SQL and its parameters. */
export function unwrapped(error: unknown): unknown {
  return error instanceof Error && 'query' in error && 'params' in error && error.cause ? error.cause : error
}

export const causeOf = ({ originalError }: GraphQLError): unknown => unwrapped(originalError)

/** An error that belongs to the request as a whole, and to none of its fields. */
export function requestError(error: unknown): GraphQLError {
  const originalError = error instanceof Error ? error : new Error(String(error))
  return new GraphQLError(originalError.message, { originalError })
}

/** Gives errors of the database their codes. What is left as it is, Yoga masks. */
export function forClient(errors: readonly GraphQLError[], model: Model, catalog: Catalog | undefined): GraphQLError[] {
  return errors.map((error) => {
    const cause = causeOf(error)
    const own = cause instanceof GraphQLError && cause !== error.originalError ? cause : undefined
    const translated = own ?? (cause instanceof Retry ? cause.cause : translateError(cause, { model, catalog }))
    if (!translated) return error
    return new GraphQLError(translated.message, { nodes: error.nodes, path: error.path, originalError: translated })
  })
}
