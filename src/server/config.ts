import type { Plugin } from 'graphql-yoga'
import type { Extend } from '../graphql/extend-types.ts'
import type { ModelConfig, SchemaExports } from '../model/config.ts'

export interface CascadeConfig<S extends SchemaExports = SchemaExports> extends ModelConfig<S> {
  /** Adds your own Pothos fields, which run inside the request's transaction. */
  extend?: Extend<NoInfer<S>>
  /** Plugins for GraphQL Yoga. */
  plugins?: Plugin[]
}

/** Checks table and column names against the schema's type: pass `schema` as an object, or give `<typeof schema>`. */
export function defineConfig<S extends SchemaExports = SchemaExports>(config: CascadeConfig<S>): CascadeConfig<S> {
  return config
}
