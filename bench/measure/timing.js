import { Players } from './players.js'
import { calibrate, startProxy } from './proxy.js'
import { scheduleOf } from './schedule.js'
import { openMatch, takeTurn } from './turn.js'

/**
 * @typedef {object} Entry
 * @property {string} name of the contender
 * @property {number[]} times ms for each request, one figure a round
 * @property {number} idleMemory bytes before the first request
 * @property {number} peakMemory of the process so far
 *
 * @typedef {object} Timing
 * @property {import('../works/index.js').Work} work
 * @property {number} delay the ms that were to be added to a round trip
 * @property {Entry[]} entries
 * @property {{ addedMs: number, cpuShare: number }} [proxy] what was really added in the timed turns, and at what cost
 *
 * @typedef {import('./players.js').Player} Player
 */

/**
 * @param {import('./turn.js').Match} match
 * @param {Player[]} players
 * @param {ReturnType<typeof scheduleOf>} schedule
 */
async function warmUp(match, players, { firstWarmUp, warmUp }) {
  const { kind } = match.work
  for (let round = 0; round < firstWarmUp.turns; round++) {
    for (const player of players) {
      const { turns, ms } = player.warmFor.has(kind) ? warmUp : firstWarmUp
      // The shorter warm-ups begin later, so that all end together.
      if (round >= firstWarmUp.turns - turns) await takeTurn(match, player, ms)
    }
  }
  for (const player of players) player.warmFor.add(kind)
}

/**
 * @param {import('./turn.js').Match} match
 * @param {Player[]} players
 * @param {import('./schedule.js').Turns} timed
 * @returns {Promise<Entry[]>}
 */
async function play(match, players, { turns, ms }) {
  const times = players.map(() => [])
  for (let round = 0; round < turns; round++) {
    // Another contender goes first in each round.
    for (let place = 0; place < players.length; place++) {
      const index = (round + place) % players.length
      times[index].push(await takeTurn(match, players[index], ms))
    }
  }
  return Promise.all(
    players.map(async ({ name, child, idleMemory }, index) => {
      return { name, times: times[index], idleMemory, peakMemory: (await child.ask('memory')).peak }
    }),
  )
}

/**
 * Times the works at one delay. Without one, the contenders talk straight to Postgres.
 * @param {import('../works/index.js').Work[]} works
 * @param {number} delay
 * @param {import('../main.js').Run} run
 * @returns {Promise<Timing[]>}
 */
export async function timeWorks(works, delay, { databases, options, log }) {
  const proxy = delay > 0 ? await startProxy(databases.plain.url) : undefined
  const calibration = proxy && (await calibrate(proxy, databases.plain.url, delay))
  const running = new Players(databases, proxy)
  const timings = []
  for (const [index, work] of works.entries()) {
    log(`${work.name}, ${work.title}${delay > 0 ? `, with ${delay} ms of delay` : ''}`)
    const schedule = scheduleOf(work, options.quick)
    const players = await running.get(work.contenders)
    const match = await openMatch(work, players)
    // Without the delay, more requests fit into a warm-up.
    await proxy?.hold(0)
    await warmUp(match, players, schedule)
    await proxy?.hold(calibration.holdMs)
    await proxy?.takeTally()

    let task = () => play(match, players, schedule.timed)
    for (const { name, child } of players.filter(({ name }) => options.profile && work.subjects.includes(name))) {
      const inner = task
      task = () => child.profile(`${work.name}-${name}-size-${work.size}-delay-${delay}`, inner)
    }
    const entries = await task()
    const tally = await proxy?.takeTally()
    const cost = tally && { addedMs: tally.heldMs + calibration.passingMs, cpuShare: tally.cpuShare }
    timings.push({ work, delay, entries, proxy: cost })

    // To compare the memory of two sizes, each needs processes of its own.
    const later = options.sizes.length > 1 ? [] : works.slice(index + 1)
    await running.stopAllBut(later.flatMap(({ contenders }) => contenders))
  }
  await proxy?.stop()
  return timings
}
