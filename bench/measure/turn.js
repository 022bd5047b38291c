import { reseed, undo } from '../data/rows.js'
import { encode, openClient } from './client.js'
import { median } from './statistics.js'

/**
 * @typedef {object} Match
 * @property {import('../works/index.js').Work} work
 * @property {import('postgres').Sql} sql
 * @property {import('./referee.js').Referee} referee
 *
 * @typedef {{ name: string, port: number }} Player
 */

export const READ_CLIENTS = 8

/**
 * Each client sends its next request as soon as it has an answer. A turn of no length is one request.
 * @param {Match} match
 * @param {Player} player
 * @param {number} duration
 */
async function read({ work, referee }, { name, port }, duration) {
  const request = encode(work.requests[name])
  const clients = await Promise.all(Array.from({ length: duration ? READ_CLIENTS : 1 }, () => openClient(port)))
  const began = performance.now()
  let answers = 0
  await Promise.all(
    clients.map(async (client) => {
      do {
        referee.checkAnswer(name, await client.send(request))
        answers++
      } while (performance.now() - began < duration)
      client.close()
    }),
  )
  return (performance.now() - began) / answers
}

/**
 * One client, whose every request meets the same rows. Putting them back is not timed.
 * @param {Match} match
 * @param {Player} player
 * @param {number} duration
 */
async function write({ work, sql, referee }, { name, port }, duration) {
  const request = encode(work.requests[name])
  await reseed(sql, work.seed)
  const client = await openClient(port)
  const end = performance.now() + duration
  const times = []
  for (;;) {
    const began = performance.now()
    const body = await client.send(request)
    times.push(performance.now() - began)
    referee.checkAnswer(name, body)
    // A delete leaves so many dead rows that the next one needs the fresh tables of a new turn.
    if (work.kind === 'delete' || performance.now() > end) break
    await undo(sql, work.seed)
  }
  client.close()
  await referee.checkRows(name, sql)
  return median(times)
}

/**
 * Gives one contender the machine for about `duration` ms, and for at least one request.
 * @param {Match} match
 * @param {Player} player
 * @param {number} duration
 * @returns {Promise<number>} ms for each request: of a read, the inverse of its throughput
 */
export async function takeTurn(match, player, duration) {
  try {
    return await (match.work.kind === 'read' ? read : write)(match, player, duration)
  } catch (error) {
    throw new Error(`${player.name} failed at "${match.work.title}". ${error.message}`, { cause: error })
  }
}
