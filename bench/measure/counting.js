import { setTimeout as sleep } from 'node:timers/promises'
import { Players } from './players.js'
import { startProxy } from './proxy.js'
import { openMatch, takeTurn } from './turn.js'

/**
 * What one warm request sends, BEGIN and COMMIT included.
 * @typedef {{ work: import('../works/index.js').Work, name: string, statements: number, trips: number }} Count
 */

/** Long enough for a client to send all that it can without an answer. */
const HOLD_MS = 20

/** A client with more round trips than this waits for each statement, and holding its answers would take minutes. */
const MANY_TRIPS = 30

/**
 * @param {import('./turn.js').Match} match
 * @param {import('./players.js').Player} player
 * @param {import('./proxy.js').Proxy} proxy
 * @param {number} holdMs
 */
async function countOnce(match, player, proxy, holdMs) {
  await proxy.hold(holdMs)
  await takeTurn(match, player, 0)
  // A server may answer before it ends its transaction.
  await sleep(2 * holdMs + 5)
  const { statements, trips } = await proxy.takeTally()
  return { statements, trips }
}

/**
 * Counts with processes of its own, which get one request at a time. A timed one has many connections, and the next
 * may not have prepared its statements.
 * @param {import('../works/index.js').Work[]} works
 * @param {import('../main.js').Run} run
 * @returns {Promise<Count[]>}
 */
export async function countWorks(works, { databases, log }) {
  log('counting statements and round trips')
  const proxy = await startProxy(databases.plain.url)
  await proxy.count()
  const running = new Players(databases, proxy)
  const counts = []
  for (const [index, work] of works.entries()) {
    await proxy.hold(0)
    const players = await running.get(work.contenders)
    const match = await openMatch(work, players)
    for (const player of players) {
      // The first request of its kind may connect, read the catalog and prepare its statements.
      await countOnce(match, player, proxy, 0)
      const unheld = await countOnce(match, player, proxy, 0)
      const count = unheld.trips > MANY_TRIPS ? unheld : await countOnce(match, player, proxy, HOLD_MS)
      counts.push({ work, name: player.name, ...count })
    }
    await running.stopAllBut(works.slice(index + 1).flatMap(({ contenders }) => contenders))
  }
  await proxy.stop()
  return counts
}
