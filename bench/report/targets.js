import { CONTENDERS } from '../contenders.js'
import { median } from '../measure/statistics.js'
import { number, table, times, verdict } from './format.js'

const START_LIMIT_MS = 3000

/**
 * @param {import('../measure/work.js').Result} result
 * @param {import('../works/index.js').Target} target
 */
function judge({ work, entries }, { against, faster, within }) {
  const rivals =
    against === 'peers' ? Object.keys(work.requests).filter((name) => CONTENDERS[name].role === 'peer') : [against]
  const whom = { peers: 'the best peer', floor: 'the floor' }[against] ?? against
  const goal = faster ? `over ${faster}x the speed of ${whom}` : `within ${within}x the time of ${whom}`
  const medians = new Map(entries.map((entry) => [entry.name, median(entry.times)]))
  const absent = ['cascadeql', ...rivals].filter((name) => !medians.has(name))
  if (absent.length > 0) return [work.title, goal, `needs ${absent.join(', ')}`, 'not run']

  const best = rivals.reduce((a, b) => (medians.get(b) < medians.get(a) ? b : a))
  const speed = medians.get(best) / medians.get('cascadeql')
  if (faster) return [work.title, goal, `${times(speed)} (${best})`, verdict(speed > faster)]
  return [work.title, goal, times(1 / speed), verdict(1 / speed <= within)]
}

/** @param {import('../measure/start.js').Start[]} starts */
function judgeStarts(starts) {
  const base = starts.find(({ shape }) => shape === 'base')
  if (!base) return []
  const ms = median(base.times)
  const linear = starts
    .filter((start) => start !== base)
    .map((start) => {
      const [keys, types] = [start.keys / base.keys, start.inputTypes / base.inputTypes]
      const title = `start on ${number(start.tables)} tables with ${keys}x the foreign keys`
      return [title, `at most ${keys}x the input types`, times(types), verdict(types <= keys)]
    })
  const goal = `under ${number(START_LIMIT_MS)} ms`
  return [[`start on ${base.tables} tables`, goal, `${number(ms)} ms`, verdict(ms < START_LIMIT_MS)], ...linear]
}

/**
 * @param {import('../measure/work.js').Result[]} results
 * @param {import('../measure/start.js').Start[]} starts
 */
export function targetsTable(results, starts) {
  const rows = results
    .filter(({ work }) => work.size === 1)
    .flatMap((result) => result.work.targets.map((target) => judge(result, target)))
  return table('Targets', ['work', 'target', 'measured', 'verdict'], [...rows, ...judgeStarts(starts)])
}
