// Serves every table that data/databases.js has added, as well as the usual three.
import { createServer } from 'node:http'
import postgres from 'postgres'
import { createCascade } from '../../dist/index.js'
import { KEYS_PER_TABLE } from '../data/databases.js'
import { denseTables } from '../data/dense-tables.js'
import * as tables from '../data/tables.js'
import { databaseUrl, serve } from './shared/serve.js'

const sql = postgres(databaseUrl)
const [{ count }] = await sql`select count(*)::int from pg_tables where tablename ~ '^t[0-9]+_items$'`
await sql.end()

const api = await createCascade({ schema: { ...tables, ...denseTables(count, KEYS_PER_TABLE) }, databaseUrl })
await serve(createServer(api.yoga))
