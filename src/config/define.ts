import type { CascadeConfig } from './config.ts'
import type { SchemaExports } from './schema-types.ts'

// Apart from the checks, so that a config file loads nothing else.

/** Checks table and column names against the schema's type: pass `schema` as an object, or give `<typeof schema>`. */
export function defineConfig<S extends SchemaExports = SchemaExports>(config: CascadeConfig<S>): CascadeConfig<S> {
  return config
}
