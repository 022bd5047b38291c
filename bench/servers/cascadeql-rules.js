import { createServer } from 'node:http'
import { createCascade } from '../../dist/index.js'
import { CALLER } from '../data/rows.js'
import * as schema from '../data/tables.js'
import { databaseUrl, serve } from './shared/serve.js'

const api = await createCascade({
  schema,
  databaseUrl,
  // No token is verified, so that the rules are all that differs from the server without them.
  auth: { authenticate: () => ({ claims: { sub: CALLER } }) },
  access: {
    projects: ({ claims }) => ({ owner: { eq: claims.sub } }),
    tasks: { via: 'project' },
    comments: { via: 'task' },
  },
})
await serve(createServer(api.yoga))
