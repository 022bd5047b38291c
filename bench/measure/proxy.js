import postgres from 'postgres'
import { Child } from './child.js'
import { median } from './statistics.js'

/**
 * @typedef {object} Tally what the proxy has seen since it was last asked
 * @property {number} statements
 * @property {number} trips
 * @property {number} heldMs the median time for which it really held an answer
 * @property {number} cpuShare of one core
 */

const PINGS = 200
/** Other work on the machine comes in bursts, so a single round can be far off. */
const ROUNDS = 15

/** @param {string} databaseUrl of any database on the server */
export async function startProxy(databaseUrl) {
  const child = await Child.start('proxy/server.js', databaseUrl)
  const port = await child.ask('port')
  return {
    /** @param {string} direct */
    urlOf(direct) {
      const url = new URL(direct)
      url.host = `127.0.0.1:${port}`
      url.searchParams.set('sslmode', 'disable')
      return url.href
    },
    /** @param {number} ms */
    hold: (ms) => child.ask('hold', ms),
    /** Has the statements and round trips of every later connection counted. */
    count: () => child.ask('count'),
    /** @returns {Promise<Tally>} */
    takeTally: () => child.ask('takeTally'),
    stop: () => child.stop(),
  }
}

/** @typedef {Awaited<ReturnType<typeof startProxy>>} Proxy */

/**
 * How many ms longer an empty statement takes on the second connection than on the first.
 * @param {import('postgres').Sql[]} connections
 */
async function addedMs(connections) {
  const taken = connections.map(() => [])
  for (let ping = 0; ping < PINGS; ping++) {
    for (const [index, sql] of connections.entries()) {
      const began = performance.now()
      await sql`select`
      taken[index].push(performance.now() - began)
    }
  }
  return median(taken[1]) - median(taken[0])
}

/**
 * Passing bytes on and waking up take time too, so the proxy has to hold an answer for less than the delay.
 * @param {Proxy} proxy
 * @param {string} databaseUrl
 * @param {number} delayMs
 * @returns {Promise<{ holdMs: number, passingMs: number }>} what to ask of the proxy, and what it adds beside holding
 */
export async function calibrate(proxy, databaseUrl, delayMs) {
  const connections = [databaseUrl, proxy.urlOf(databaseUrl)].map((url) => postgres(url, { max: 1 }))
  const [excess, passing] = [[], []]
  let holdMs = delayMs
  try {
    for (let round = 0; round < ROUNDS; round++) {
      await proxy.hold(holdMs)
      await proxy.takeTally()
      const added = await addedMs(connections)
      excess.push(added - holdMs)
      passing.push(added - (await proxy.takeTally()).heldMs)
      holdMs = Math.max(delayMs / 2, delayMs - median(excess))
    }
    return { holdMs, passingMs: median(passing) }
  } finally {
    await Promise.all(connections.map((sql) => sql.end()))
  }
}
