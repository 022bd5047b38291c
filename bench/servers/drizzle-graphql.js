import { buildSchema } from 'drizzle-graphql'
import { drizzle } from 'drizzle-orm/node-postgres'
import pg from 'pg'
import * as schema from '../data/tables.js'
import { preparing } from './shared/prepared.js'
import { pgPoolOptions } from './shared/serve.js'
import { serveYoga } from './shared/yoga.js'

const db = drizzle(preparing(new pg.Pool(pgPoolOptions)), { schema })
await serveYoga(buildSchema(db).schema)
