import { createServer } from 'node:http'
import { postgraphile } from 'postgraphile'
import nestedMutations from 'postgraphile-plugin-nested-mutations'
import { pgPoolOptions, serve } from '../shared/serve.js'

// The options that its docs give for production, less subscriptions and the plugin that shortens names.
const handler = postgraphile(pgPoolOptions, 'public', {
  appendPlugins: [nestedMutations],
  dynamicJson: true,
  setofFunctionsContainNulls: false,
  ignoreRBAC: false,
  extendedErrors: ['errcode'],
  graphiql: false,
  enableQueryBatching: true,
  disableQueryLog: true,
  legacyRelations: 'omit',
  // Plain lists cost less than connections, and are what the others answer with.
  simpleCollections: 'only',
  // The larger inputs exceed the default of 100 kB.
  bodySizeLimit: '25MB',
})
await handler.getGraphQLSchema()
await serve(createServer(handler))
