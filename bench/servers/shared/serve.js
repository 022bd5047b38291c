import { once } from 'node:events'
import { POOL_SIZE } from '../../contenders.js'
import { obey } from './control.js'

export const databaseUrl = /** @type {string} */ (process.env.DATABASE_URL)

/** For node-postgres, which would otherwise close its connections while the others take their turns. */
export const pgPoolOptions = { connectionString: databaseUrl, max: POOL_SIZE, idleTimeoutMillis: 0 }

export const yogaOptions = { graphiql: false, landingPage: false, cors: false, logging: 'error' }

/** @param {import('node:http').Server} server */
export async function serve(server) {
  server.keepAliveTimeout = 0
  await once(server.listen(0, '127.0.0.1'), 'listening')
  obey({ port: () => server.address().port })
}
