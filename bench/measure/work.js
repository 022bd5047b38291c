import { CONTENDERS } from '../contenders.js'
import { reseed } from '../data/rows.js'
import { Child } from './child.js'
import { Referee } from './referee.js'
import { scheduleOf } from './schedule.js'
import { takeTurn } from './turn.js'

/**
 * @typedef {object} Entry
 * @property {string} name of the contender
 * @property {number[]} times ms for each request, one figure a round
 * @property {number} statements
 * @property {number} idleMemory bytes before the first request
 * @property {number} peakMemory
 *
 * @typedef {{ work: import('../works/index.js').Work, entries: Entry[] }} Result
 */

/**
 * @param {string} name
 * @param {string} databaseUrl
 */
async function startPlayer(name, databaseUrl) {
  const child = await Child.start(CONTENDERS[name].script, databaseUrl)
  const idleMemory = (await child.ask('memory')).now
  return { name, child, port: await child.ask('port'), idleMemory, times: /** @type {number[]} */ ([]) }
}

/**
 * Each work gets new processes, so that their peak memory is its own.
 * @param {import('../works/index.js').Work} work
 * @param {string[]} contenders
 * @param {import('../setup/database.js').Database} database
 * @param {import('./statement-counter.js').StatementCounter} counter
 * @param {import('../setup/options.js').Options} options
 * @returns {Promise<Entry[]>}
 */
export async function measureWork(work, contenders, { url, sql }, counter, { quick, profile }) {
  const { warmUps, warmUpMs, rounds, turnMs } = scheduleOf(work, quick)
  const match = { work, sql, referee: new Referee(work) }
  if (work.kind === 'read') await reseed(sql, work.seed)
  const players = await Promise.all(contenders.map((name) => startPlayer(name, url)))

  for (let round = 0; round < warmUps; round++) {
    for (const player of players) await takeTurn(match, player, warmUpMs)
  }

  const play = async () => {
    for (let round = 0; round < rounds; round++) {
      // Another contender goes first in each round.
      for (let place = 0; place < players.length; place++) {
        const player = players[(round + place) % players.length]
        player.times.push(await takeTurn(match, player, turnMs))
      }
    }
  }
  const profiled = profile ? players.find(({ name }) => name === 'cascadeql') : undefined
  await (profiled ? profiled.child.profile(`${work.name}-${work.size}`, play) : play())

  const entries = []
  for (const { name, child, times, idleMemory } of players) {
    const peakMemory = (await child.ask('memory')).peak
    await child.stop()
    entries.push({ name, times, idleMemory, peakMemory, statements: await counter.count(match, name) })
  }
  return entries
}
