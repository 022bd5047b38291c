import { median } from '../measure/statistics.js'
import { megabytes, number, range, table, times } from './format.js'

/** @param {import('../measure/work.js').Result[]} results */
export function resultsTable(results) {
  const rows = results.flatMap(({ work, entries }) => {
    const ours = entries.find(({ name }) => name === 'cascadeql')
    const [convert, unit] = work.kind === 'read' ? [(ms) => 1000 / ms, 'requests/s'] : [(ms) => ms, 'ms']
    return entries.map((entry, index) => [
      index === 0 ? `${work.title} (${number(work.rows)} rows)` : '',
      entry.name,
      `${number(convert(median(entry.times)))} ${unit}`,
      range(entry.times.map(convert)),
      ours && entry !== ours ? times(median(entry.times) / median(ours.times)) : '',
      number(entry.statements),
      megabytes(entry.peakMemory),
    ])
  })
  const columns = ['work', 'contender', 'median', 'range of rounds', "time over CascadeQL's", 'statements', 'peak MB']
  return table('Requests', columns, rows)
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
