import { createServer } from 'node:http'
import pg from 'pg'
import { postgraphile } from 'postgraphile'
import { makePgService } from 'postgraphile/adaptors/pg'
import { grafserv } from 'postgraphile/grafserv/node'
import { PostGraphileAmberPreset } from 'postgraphile/presets/amber'
import { pgPoolOptions, serve } from './shared/serve.js'

const pool = new pg.Pool(pgPoolOptions)
const instance = postgraphile({
  extends: [PostGraphileAmberPreset],
  // Plain lists cost less than connections, and are what the others answer with.
  schema: { defaultBehavior: '+list' },
  pgServices: [makePgService({ pool, schemas: ['public'], pubsub: false })],
  grafast: { explain: false },
  grafserv: { graphiql: false, watch: false, websockets: false },
})
await instance.getSchema()
const server = createServer()
await instance.createServ(grafserv).addTo(server)
await serve(server)
