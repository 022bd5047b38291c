import { GraphQLError } from 'graphql'
import type { ErrorCode } from '../base/errors.ts'

/** Refuses a request before any of it runs. */
export function httpError(
  status: number,
  code: ErrorCode,
  message: string,
  headers?: Record<string, string>,
): GraphQLError {
  return new GraphQLError(message, { extensions: { code, http: { status, headers } } })
}
