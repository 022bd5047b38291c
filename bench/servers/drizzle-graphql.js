import { buildSchema } from 'drizzle-graphql'
import { drizzle } from 'drizzle-orm/node-postgres'
import pg from 'pg'
import { POOL_SIZE } from '../contenders.js'
import * as schema from '../data/tables.js'
import { databaseUrl } from './shared/serve.js'
import { serveYoga } from './shared/yoga.js'

const db = drizzle(new pg.Pool({ connectionString: databaseUrl, max: POOL_SIZE }), { schema })
await serveYoga(buildSchema(db).schema)
