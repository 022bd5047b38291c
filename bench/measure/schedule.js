/** @typedef {{ turns: number, ms: number }} Turns each is at least one request */

/** A process that has not read yet, or not written, needs this long to have its code optimized. */
const FIRST_WARM_UP = { turns: 6, ms: 500 }

// A warm-up has to bring each statement to each connection six times, since Postgres plans the first five anew.
/** @type {Record<string, { warmUp: Turns, timed: Turns }>} */
const SCHEDULES = {
  small: { warmUp: { turns: 2, ms: 400 }, timed: { turns: 13, ms: 100 } },
  manyClients: { warmUp: { turns: 2, ms: 400 }, timed: { turns: 9, ms: 250 } },
  large: { warmUp: { turns: 2, ms: 500 }, timed: { turns: 9, ms: 250 } },
  huge: { warmUp: { turns: 2, ms: 0 }, timed: { turns: 13, ms: 0 } },
}

/** @param {import('../works/index.js').Work} work */
export function scaleOf({ rows, clients }) {
  if (clients > 1) return 'manyClients'
  return rows > 50_000 ? 'huge' : rows > 500 ? 'large' : 'small'
}

/**
 * Many short turns, so that whatever else the machine does falls on all contenders alike.
 * @param {import('../works/index.js').Work} work
 * @param {boolean} quick
 * @returns {{ firstWarmUp: Turns, warmUp: Turns, timed: Turns }}
 */
export function scheduleOf(work, quick) {
  const scale = scaleOf(work)
  const { warmUp, timed } = SCHEDULES[scale]
  const firstWarmUp = scale === 'huge' ? warmUp : FIRST_WARM_UP
  if (!quick && work.size === 1) return { firstWarmUp, warmUp, timed }
  const halve = ({ turns, ms }) => ({ turns: turns / 2, ms })
  return { firstWarmUp: halve(firstWarmUp), warmUp: halve(warmUp), timed: { ...timed, turns: 3 } }
}
