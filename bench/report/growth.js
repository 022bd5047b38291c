import { median } from '../measure/statistics.js'
import { megabytes, table, times } from './format.js'

/** @typedef {{ times: number[], idleMemory: number, peakMemory: number }} Figures */

/**
 * Memory is taken above that of the idle process, whose size would hide any growth.
 * @param {string} name
 * @param {number} rows how many times as many the large one has
 * @param {Figures} small
 * @param {Figures} large
 */
function compare(name, rows, small, large) {
  const time = median(large.times) / median(small.times)
  const [before, after] = [small, large].map(({ peakMemory, idleMemory }) => peakMemory - idleMemory)
  return [name, times(rows), times(time), `${megabytes(before)} to ${megabytes(after)} MB`]
}

/**
 * @param {import('../measure/timing.js').Timing[]} timings
 * @param {import('../measure/start.js').Start[]} starts
 */
export function growthTable(timings, starts) {
  const ours = timings
    .filter(({ delay }) => delay === 0)
    .flatMap(({ work, entries }) =>
      entries.filter(({ name }) => name === 'cascadeql').map((entry) => ({ work, entry })),
    )
  const rows = ours.flatMap((small) => {
    const large = ours.find(({ work }) => work.name === small.work.name && work.size > small.work.size)
    return large ? [compare(small.work.title, large.work.rows / small.work.rows, small.entry, large.entry)] : []
  })
  const [base, larger] = ['base', 'larger'].map((name) => starts.find(({ shape }) => shape === name))
  if (base && larger) rows.push(compare(`start on ${base.tables} tables`, larger.tables / base.tables, base, larger))
  const columns = ['work', 'rows or tables', 'time', 'peak memory above idle']
  return table("CascadeQL's growth at ten times the size", columns, rows)
}
