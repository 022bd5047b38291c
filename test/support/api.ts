import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { createServer } from 'node:http'
import { createRequire } from 'node:module'
import postgres from 'postgres'
import { afterAll, beforeAll, beforeEach, expect, inject, onTestFinished } from 'vitest'
import { createCascade } from '../../src/index.ts'
import { closeClient, openClient } from './drivers.ts'

// The oldest drizzle-kit has no checks or views, and misspells some types. The project's own makes the tests' tables.
const { DRIZZLE_LINE, OWN_DRIZZLE_PROJECT } = process.env
const { schemaDdl } =
  DRIZZLE_LINE === '0'
    ? createRequire(import.meta.url)(`${OWN_DRIZZLE_PROJECT}/dist/drizzle/schema-ddl.js`)
    : await import('../../src/drizzle/schema-ddl.ts')

/** The statements that drizzle-kit would write for a first migration. */
export async function ddlOf(schema, casing?) {
  return (await schemaDdl({ schema, casing })).join(';\n')
}

/** An empty database of its own. */
export async function createDatabase() {
  const name = `test_${randomBytes(6).toString('hex')}`
  const admin = postgres(inject('databaseUrl'), { max: 1, onnotice: () => {} })
  // Without fsync, copying the template's files is several times quicker than copying it through the WAL.
  await admin`create database ${admin(name)} strategy file_copy`
  const url = Object.assign(new URL(inject('databaseUrl')), { pathname: `/${name}` }).href
  const sql = postgres(url, { max: 6, onnotice: () => {} })
  const drop = async () => {
    await sql.end()
    await admin`drop database ${admin(name)} with (force)`
    await admin.end()
  }
  return { name, url, sql, drop }
}

/** An empty database that goes when the running test ends. */
export async function databaseForTest(statements = '') {
  const database = await createDatabase()
  onTestFinished(database.drop)
  if (statements) await database.sql.unsafe(statements)
  return database
}

/** Serves a schema over HTTP from a database that is there already. */
export async function serve(database, config, clientOptions = {}) {
  const { sql, url } = database
  let log: string[] | undefined
  // postgres.js 3 also logs its own look-up of array types, on each new connection.
  const debug = (_, text) => text.includes('select b.oid, b.typarray') || log?.push(text)
  const client = openClient(url, { debug, ...clientOptions })
  const cascade = await createCascade({ client, log: { level: 'silent' }, ...config })
  const server = createServer(cascade.yoga).listen(0, '127.0.0.1')
  await once(server, 'listening')
  const origin = `http://127.0.0.1:${server.address().port}`

  const send = async (query, variables?, headers = {}) => {
    const response = await fetch(`${origin}/graphql`, {
      method: 'POST',
      headers: { 'content-type': 'application/json', ...headers },
      body: JSON.stringify({ query, variables }),
    })
    return response.json()
  }
  /** The rows of a query, each as a list of its values. */
  const rows = async (text) => [...(await sql.unsafe(text).values())].map((row) => [...row])
  const tables = async () =>
    (
      await rows(
        `select oid::regclass::text from pg_class where relkind = 'r' and relnamespace::regnamespace::text !~ '^(pg_|information_schema)' order by 1`,
      )
    ).flat()
  /** Every row of every table, as text. */
  const dump = async () => {
    const names = await tables()
    const contents = await Promise.all(names.map((name) => rows(`select t::text from only ${name} t order by 1`)))
    return Object.fromEntries(names.map((name, i) => [name, contents[i].flat()]))
  }

  return {
    database,
    sql,
    origin,
    client,
    schema: cascade.schema,
    send,
    rows,
    dump,
    /** The data of an operation that must succeed. */
    async ok(query, variables?, headers?) {
      const { data, errors } = await send(query, variables, headers)
      expect(errors).toBeUndefined()
      return data
    },
    /** The error of an operation that must fail, and must leave every table as it was. */
    async refused(query, variables?, headers?) {
      const before = await dump()
      const { data, errors } = await send(query, variables, headers)
      expect(errors?.length).toBeGreaterThan(0)
      if (/^\s*mutation/.test(query)) expect(data ?? null).toBeNull()
      expect(await dump()).toEqual(before)
      return { message: errors[0].message, ...errors[0].extensions }
    },
    /** The SQL that the API sends while `run` runs. */
    async statements(run) {
      // The first request also reads the catalog.
      if (!log)
        await send(
          `{ ${Object.keys(cascade.schema.getQueryType().getFields()).find((name) => name.endsWith('Connection'))} { totalCount } }`,
        )
      log = []
      await run()
      return log.splice(0)
    },
    async empty() {
      await sql.unsafe(`truncate ${(await tables()).join(', ')} restart identity cascade`)
    },
    async close() {
      server.closeAllConnections()
      server.close()
      await cascade.close()
      await closeClient(client)
    },
  }
}

/** Serves a schema from a new database. `ddl` replaces drizzle-kit's tables; `before` and `after` add to them. */
export async function startApi({ ddl, before = '', after = '', clientOptions, ...config }) {
  const database = await createDatabase()
  await database.sql.unsafe([before, ddl ?? (await ddlOf(config.schema, config.casing)), after].join(';\n'))
  const api = await serve(database, config, clientOptions)
  return { ...api, close: () => api.close().then(database.drop) }
}

/** An API that goes when the running test ends. */
export async function apiForTest(options) {
  const api = await startApi(options)
  onTestFinished(api.close)
  return api
}

/** An API for the tests of one file or `describe`. Each test starts with empty tables, and then `rows`. */
export function useApi({ rows, ...options }) {
  const api = {} as Awaited<ReturnType<typeof startApi>>
  beforeAll(async () => {
    Object.assign(api, await startApi(options))
  })
  beforeEach(async () => {
    await api.empty()
    if (rows) await api.sql.unsafe(rows)
  })
  afterAll(() => api.close?.())
  return api
}

/** `effects` as `{ 'tasks CASCADED': 3 }`. */
export function counts({ effects }) {
  return Object.fromEntries(effects.map(({ table, action, count }) => [`${table} ${action}`, count]))
}

/** Leaves out the savepoints, of which small steps that share a round trip need fewer. */
export const withoutSavepoints = (statements) => statements.filter((text) => !text.startsWith('savepoint'))

export const range = (length, item = (i) => i) => Array.from({ length }, (_, i) => item(i))
