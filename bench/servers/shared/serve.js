import { once } from 'node:events'
import { obey } from './control.js'

export const databaseUrl = /** @type {string} */ (process.env.DATABASE_URL)

/** @param {import('node:http').Server} server */
export async function serve(server) {
  server.keepAliveTimeout = 0
  await once(server.listen(0, '127.0.0.1'), 'listening')
  obey({ port: () => server.address().port })
}
