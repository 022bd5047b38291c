import { createServer } from 'node:http'
import { postgraphile } from 'postgraphile'
import nestedMutations from 'postgraphile-plugin-nested-mutations'
import { POOL_SIZE } from '../../contenders.js'
import { databaseUrl, serve } from '../shared/serve.js'

// The options that its docs give for production, less subscriptions and the plugin that shortens names.
const handler = postgraphile({ connectionString: databaseUrl, max: POOL_SIZE }, 'public', {
  appendPlugins: [nestedMutations],
  dynamicJson: true,
  setofFunctionsContainNulls: false,
  ignoreRBAC: false,
  extendedErrors: ['errcode'],
  graphiql: false,
  enableQueryBatching: true,
  disableQueryLog: true,
  legacyRelations: 'omit',
  // The larger inputs exceed the default of 100 kB.
  bodySizeLimit: '25MB',
})
await handler.getGraphQLSchema()
await serve(createServer(handler))
