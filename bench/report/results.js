import { median, quantile } from '../measure/statistics.js'
import { ratiosOf, titleOf } from './compare.js'
import { megabytes, number, pace, range, table, times } from './format.js'

/**
 * Every contender's figures at one delay.
 * @param {import('../main.js').Results} results
 * @param {number} delay
 */
export function resultsTable({ timings, counts }, delay) {
  const rows = timings
    .filter((timing) => timing.delay === delay)
    .flatMap(({ work, entries, proxy }) => {
      const ours = entries.find(({ name }) => name === work.subjects[0])
      const got = proxy ? ` (${number(proxy.addedMs)} ms, ${Math.round(100 * proxy.cpuShare)}% of a core)` : ''
      return entries.map((entry, index) => {
        const { trips, statements } = counts.find((count) => count.work === work && count.name === entry.name)
        const ratios = ours && entry !== ours ? ratiosOf(entry, ours) : undefined
        return [
          index === 0 ? `${work.name}: ${titleOf(work)}${got}` : '',
          entry.name,
          pace(work, median(entry.times)),
          ratios ? times(median(ratios)) : '',
          ratios ? range([quantile(ratios, 0.25), quantile(ratios, 0.75)]) : '',
          number(trips),
          number(statements),
          megabytes(entry.peakMemory),
        ]
      })
    })
  const columns = [
    delay > 0 ? "work (the delay that it got, and the proxy's CPU)" : 'work',
    'contender',
    'median',
    'time over the first',
    'in the middle half of the rounds',
    'round trips',
    'statements',
    'peak MB so far',
  ]
  return table(delay > 0 ? `With ${delay} ms of delay` : 'On loopback', columns, rows)
}

/** @param {import('../measure/start.js').Start[]} starts */
export function startTable(starts) {
  const rows = starts.map((start) => [
    number(start.tables),
    number(start.keys),
    `${number(median(start.times))} ms`,
    range(start.times),
    number(start.inputTypes),
    number(start.inputFields),
    megabytes(start.peakMemory),
  ])
  const columns = ['tables', 'foreign keys', 'median', 'range of rounds', 'input types', 'input fields', 'peak MB']
  return table('Building and validating the schema', columns, rows)
}
