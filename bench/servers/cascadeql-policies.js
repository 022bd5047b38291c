// The policies are in data/databases.js.
import { createServer } from 'node:http'
import { createCascade } from '../../dist/index.js'
import { CALLER } from '../data/rows.js'
import * as schema from '../data/tables.js'
import { databaseUrl, serve } from './shared/serve.js'

// The harness gives the role the name of the database.
const role = new URL(databaseUrl).pathname.slice(1)
const auth = { roles: [role], authenticate: () => ({ role, claims: { sub: CALLER } }) }
const api = await createCascade({ schema, databaseUrl, auth })
await serve(createServer(api.yoga))
