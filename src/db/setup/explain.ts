import { postgresError } from '../errors.ts'

/** What went wrong, for the person who starts the server. Drizzle wraps the database's error in one of its own. */
export function explain(error: unknown): string {
  const cause = error instanceof Error && error.cause instanceof Error ? error.cause : error
  const failure = postgresError(cause)
  if (failure) return [failure.message, failure.detail, failure.hint].filter(Boolean).join('. ')
  // Node tries each address of a host, and gives the whole attempt no message.
  if (cause instanceof AggregateError) return cause.errors.map(explain).join(', ')
  return cause instanceof Error ? cause.message : String(cause)
}
