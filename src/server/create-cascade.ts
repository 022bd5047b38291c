import type { GraphQLSchema } from 'graphql'
import { createYoga, type Plugin, type YogaServerInstance } from 'graphql-yoga'
import { Database } from '../db/database.ts'
import { buildSchema } from '../graphql/build-schema.ts'
import { buildModel } from '../model/build-model.ts'
import { type CascadeConfig, parseConfig, type SchemaExports } from '../model/config.ts'
import { SetupError } from '../model/errors.ts'
import type { Model } from '../model/model.ts'
import { graphiqlOptions } from './graphiql.ts'
import { useHealth } from './health.ts'
import { runOperation } from './run-operation.ts'

export interface Cascade {
  /** A request handler for node:http and for anything that speaks fetch. */
  readonly yoga: YogaServerInstance<object, object>
  readonly schema: GraphQLSchema
  /** Closes the connections that the API opened itself. */
  close(): Promise<void>
}

async function exportsOf({ schema }: CascadeConfig): Promise<SchemaExports> {
  if (!schema) throw new SetupError('createCascade needs a schema: the exports of your Drizzle schema, or its path.')
  if (typeof schema !== 'string' && !Array.isArray(schema)) return schema
  const { loadSchema } = await import('../model/load-schema.ts')
  return loadSchema(schema)
}

export function buildApi(model: Model, database: Database, config: CascadeConfig): Cascade {
  const schema = buildSchema(model)
  const useTransaction: Plugin = {
    onExecute: ({ setExecuteFn }) => setExecuteFn((args) => runOperation(model, database, args)),
  }
  const yoga = createYoga<object, object>({
    schema,
    plugins: [useHealth(database), useTransaction],
    landingPage: false,
    cors: false,
    // Even in development, since an error of the database may quote SQL.
    maskedErrors: { isDev: false },
    ...graphiqlOptions(schema, config.graphiql),
  })
  return { yoga, schema, close: () => database.close() }
}

/** Builds the API. The database is first asked by the first request, so the schema can be printed without one. */
export async function createCascade<S extends SchemaExports>(options: CascadeConfig<S>): Promise<Cascade> {
  const config = parseConfig(options)
  return buildApi(buildModel(await exportsOf(config), config), new Database(config), config)
}
