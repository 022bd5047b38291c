import { reseed, tidy, undo } from '../data/rows.js'
import { encode, openClient } from './client.js'
import { Referee } from './referee.js'
import { scaleOf } from './schedule.js'
import { median } from './statistics.js'

/**
 * @typedef {{ work: import('../works/index.js').Work, referee: Referee }} Match
 * @typedef {import('./players.js').Player} Player
 * @typedef {{ ms: number, requests: number }} Turn `requests` counts those whose writes are still in the tables
 */

/**
 * Seeds the players' databases for a work.
 * @param {import('../works/index.js').Work} work
 * @param {Player[]} players
 * @returns {Promise<Match>}
 */
export async function openMatch(work, players) {
  for (const sql of new Set(players.map((player) => player.sql))) await reseed(sql, work.seed)
  for (const { name, port } of players) {
    const { query, refused } = work.requests[name]
    if (!refused) continue
    const client = await openClient(port)
    const { data, errors } = JSON.parse((await client.send(encode({ query, variables: refused }))).toString())
    client.close()
    if (!Object.values(data ?? {}).some(Boolean) && (errors ?? []).every(isRefusal)) continue
    throw new Error(`${name} did not refuse a stranger's row in "${work.title}": ${JSON.stringify({ data, errors })}`)
  }
  return { work, referee: new Referee(work) }
}

/** @param {{ extensions?: { code?: string } }} error */
const isRefusal = ({ extensions }) => ['FORBIDDEN', 'NOT_FOUND'].includes(extensions?.code)

/**
 * Each client sends its next request as soon as it has an answer.
 * @param {Match} match
 * @param {Player} player
 * @param {number} duration
 * @returns {Promise<Turn>}
 */
async function together({ work, referee }, { name, port }, duration) {
  const request = encode(work.requests[name])
  const clients = await Promise.all(Array.from({ length: work.clients }, () => openClient(port)))
  const began = performance.now()
  let requests = 0
  await Promise.all(
    clients.map(async (client) => {
      do {
        referee.checkAnswer(name, await client.send(request))
        requests++
      } while (performance.now() - began < duration)
      client.close()
    }),
  )
  return { ms: (performance.now() - began) / requests, requests }
}

/**
 * One client, whose every request meets the same rows. Putting them back is not timed.
 * @param {Match} match
 * @param {Player} player
 * @param {number} duration
 * @returns {Promise<Turn>}
 */
async function alone({ work, referee }, { name, port, sql }, duration) {
  const request = encode(work.requests[name])
  const client = await openClient(port)
  const end = performance.now() + duration
  const times = []
  for (;;) {
    const began = performance.now()
    const body = await client.send(request)
    times.push(performance.now() - began)
    referee.checkAnswer(name, body)
    if (performance.now() > end) break
    if (work.kind === 'write') await undo(sql, work.seed)
  }
  client.close()
  return { ms: median(times), requests: 1 }
}

/**
 * Gives one contender the machine for about `duration` ms. A turn of no length is one request.
 * @param {Match} match
 * @param {Player} player
 * @param {number} duration
 * @returns {Promise<number>} ms for each request: with several clients, the inverse of the throughput
 */
export async function takeTurn(match, player, duration) {
  const { work, referee } = match
  try {
    // A vacuum makes every connection plan its statements anew, which would fill a short turn of small requests.
    if (work.kind === 'write') await (scaleOf(work) === 'small' ? undo : tidy)(player.sql, work.seed)
    const { ms, requests } = await (work.clients > 1 && duration > 0 ? together : alone)(match, player, duration)
    if (work.kind === 'write') await referee.checkRows(player.name, player.sql, requests)
    return ms
  } catch (error) {
    throw new Error(`${player.name} failed at "${work.title}". ${error.message}`, { cause: error })
  }
}
