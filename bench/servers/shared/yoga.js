import { createServer } from 'node:http'
import { useGraphQlJit } from '@envelop/graphql-jit'
import { createYoga } from 'graphql-yoga'
import { serve, yogaOptions } from './serve.js'

/**
 * Yoga caches parsing and validation by default. graphql-jit adds compiled execution and serializing.
 * @param {import('graphql').GraphQLSchema} schema
 * @param {() => object} [context]
 */
export function serveYoga(schema, context) {
  return serve(
    createServer(
      createYoga({ schema, context, plugins: [useGraphQlJit({ customJSONSerializer: true })], ...yogaOptions }),
    ),
  )
}
