import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { afterAll, beforeAll, beforeEach } from 'vitest'
import { createDatabase, ddlOf, serve } from './api.ts'

/**
 * Stands between a client and Postgres. A trip begins when the client sends something after it has been answered.
 * Answers are held for a moment, so that what the client sends without waiting counts as one trip.
 */
async function countingProxy(databaseUrl) {
  const url = new URL(databaseUrl)
  const target = { host: url.hostname, port: Number(url.port), noDelay: true }
  const proxy = { trips: 0 }
  const server = createServer({ noDelay: true }, (client) => {
    const database = connect(target)
    let isAnswered = true
    client.on('data', () => {
      if (isAnswered) proxy.trips++
      isAnswered = false
    })
    client.pipe(database)
    database.on('data', (bytes) =>
      setTimeout(() => {
        isAnswered = true
        client.write(bytes)
      }, 2),
    )
    database.on('close', () => setTimeout(() => client.destroy(), 2))
    client.on('error', () => database.destroy())
    database.on('error', () => client.destroy())
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  url.host = `127.0.0.1:${server.address().port}`
  return Object.assign(proxy, { url: url.href, close: () => server.close() })
}

/** As `useApi`, on one connection through a proxy. `trips` gives the data of an operation, and the trips that it took. */
export function useCountedApi({ rows = '', after = '', clientOptions = {}, ...config }) {
  const api = {} as Awaited<ReturnType<typeof serve>> & { trips }
  let database: Awaited<ReturnType<typeof createDatabase>>
  let proxy: Awaited<ReturnType<typeof countingProxy>>
  const reset = async () => {
    await api.empty()
    if (rows) await api.sql.unsafe(rows)
  }
  /** The operation runs twice on the same rows, since the first run connects, reads the catalog and prepares. */
  const trips = async (query, variables?, headers?) => {
    await api.ok(query, variables, headers)
    await reset()
    proxy.trips = 0
    const data = await api.ok(query, variables, headers)
    // A query is answered before its ROLLBACK is, so a trip of its own for that is counted too.
    await api.sql`select 1`
    return { trips: proxy.trips, data }
  }
  beforeAll(async () => {
    database = await createDatabase()
    await database.sql.unsafe([await ddlOf(config.schema, config.casing), after].join(';\n'))
    proxy = await countingProxy(database.url)
    Object.assign(api, await serve({ ...database, url: proxy.url }, config, { max: 1, ...clientOptions }), { trips })
  })
  beforeEach(reset)
  afterAll(async () => {
    await api.close?.()
    proxy?.close()
    await database?.drop()
  })
  return api
}
