import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { atEnd } from '../setup/clean-up.js'

/** Query and Execute: the two messages of Postgres's protocol that run a statement. */
const RUNS = new Set(Buffer.from('QE'))

/**
 * Splits what a client sends into messages. Each is a type byte and a length, but the first has no type.
 * @param {() => void} onStatement
 * @returns {(bytes: Buffer) => void}
 */
function watchMessages(onStatement) {
  let unread = Buffer.alloc(0)
  let typeLength = 0
  return (bytes) => {
    unread = Buffer.concat([unread, bytes])
    while (unread.length >= typeLength + 4) {
      const length = typeLength + unread.readInt32BE(typeLength)
      if (unread.length < length) return
      if (typeLength && RUNS.has(unread[0])) onStatement()
      unread = unread.subarray(length)
      typeLength = 1
    }
  }
}

/**
 * Stands between clients and Postgres until the end of the run.
 * @param {string} databaseUrl
 * @returns {Promise<{ url: string, statements(): number }>}
 */
export async function startCountingProxy(databaseUrl) {
  const url = new URL(databaseUrl)
  const target = { host: url.hostname.replace(/^\[|\]$/g, ''), port: Number(url.port || 5432), noDelay: true }
  let statements = 0
  const server = createServer({ noDelay: true }, (client) => {
    const database = connect(target)
    const watch = watchMessages(() => statements++)
    client.on('data', watch).pipe(database).pipe(client)
    client.on('error', () => database.destroy())
    database.on('error', () => client.destroy())
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  atEnd(() => server.close())
  url.host = `127.0.0.1:${server.address().port}`
  url.searchParams.set('sslmode', 'disable')
  return { url: url.href, statements: () => statements }
}
