// Rewrites the parts of docs/performance.md that stand between `<!-- bench:name -->` and `<!-- /bench -->`.
import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { root } from '../../scripts/install.js'
import { DELAY_MS } from '../contenders.js'
import { median } from '../measure/statistics.js'
import { drawChart } from './chart.js'
import { summarize } from './compare.js'
import { grid, megabytes, number, pace, times } from './format.js'
import { judgeAll } from './targets.js'

const PAGE = join(root, 'docs/performance.md')
const CHART = join(root, 'docs/performance.svg')

/** @typedef {import('./compare.js').Summary} Summary */

/** @param {string} text */
const wrap = (text) => text.replace(/(.{1,120})(?: |$)/g, '$1\n').trim()

/** @param {Summary[]} summaries */
function figures(summaries) {
  const cells = (work, standing) => {
    if (!standing) return ['', '', '']
    const { ms, peer, base } = standing
    const speed = peer && (peer.speed < 1 ? `**${times(peer.speed)}**` : times(peer.speed))
    return [pace(work, ms), peer ? `${speed} ${peer.title}` : '', times(base.time)]
  }
  const rows = summaries.map(({ work, title, near, far, count }) => [
    title,
    `${count.trips} (${count.statements})`,
    ...cells(work, near),
    ...cells(work, far),
  ])
  const ratios = ['speed over the best peer', 'time over the floor']
  return grid(['work', 'round trips (statements)', 'on loopback', ...ratios, `${DELAY_MS} ms away`, ...ratios], rows)
}

/** @param {Summary[]} summaries */
function behindReferences(summaries) {
  return summaries.flatMap(({ title, near, far }) =>
    Object.entries({ 'on loopback': near?.reference, 'with the delay': far?.reference })
      .filter(([, rival]) => rival?.speed < 1)
      .map(([where, rival]) => `- ${title}, ${where}: ${times(rival.speed)} the speed of ${rival.title}`),
  )
}

/** @param {Summary[]} summaries */
function losses(summaries) {
  const contested = summaries.flatMap(({ near, far }) => [near?.peer, far?.peer]).filter(Boolean)
  const lost = contested.filter(({ speed }) => speed < 1)
  const references = behindReferences(summaries)
  const targets = judgeAll(summaries)
  const missed = targets.filter(({ isMet }) => !isMet)
  const paragraphs = [
    `A peer is faster in ${lost.length} of the ${contested.length} comparisons, and the table has those in bold.`,
    references.length > 0 && 'A GraphQL server that is written for the one request is faster at these:',
    references.join('\n'),
    `The benchmark has ${targets.length} targets, and this run met ${missed.length > 0 ? 'all but these:' : 'them all.'}`,
    missed.map(({ title, goal, measured }) => `- ${title}: ${measured}, where the target is ${goal}`).join('\n'),
  ]
  return paragraphs.filter(Boolean).join('\n\n')
}

/** @param {import('../main.js').Results} results */
function footprint({ timings, starts: [start] }) {
  const peaks = timings.flatMap(({ entries }) => entries.filter(({ name }) => name === 'cascadeql'))
  const peak = megabytes(Math.max(...peaks.map(({ peakMemory }) => peakMemory)))
  return wrap(
    `Over all these works, the memory of the server for three tables peaked at ${peak} MB. ` +
      `For ${start.tables} tables with ${start.keys} foreign keys, the library builds and validates the schema in ` +
      `${number(median(start.times) / 1000)} s, without its imports, and in ${megabytes(start.peakMemory)} MB.`,
  )
}

/** @type {Record<string, (results: import('../main.js').Results) => string>} */
const PARTS = {
  table: (results) => figures(summarize(results)),
  losses: (results) => losses(summarize(results)),
  footprint,
  environment: ({ environment }) => wrap(environment.join(' ')),
}

/** @param {string} name */
const patternOf = (name) => new RegExp(`(?<=<!-- bench:${name} -->\n)[^]*?(?=<!-- /bench -->)`)

/** Called before the run too, so that a page that cannot be rewritten does not waste it. */
export function readPage() {
  const page = readFileSync(PAGE, 'utf8')
  const absent = Object.keys(PARTS).find((name) => !patternOf(name).test(page))
  if (absent) throw new Error(`${PAGE} needs a line "<!-- bench:${absent} -->", and a "<!-- /bench -->" after it.`)
  return page
}

/** @param {import('../main.js').Results} results of a whole run */
export function writePage(results) {
  let page = readPage()
  for (const [name, part] of Object.entries(PARTS)) page = page.replace(patternOf(name), () => `\n${part(results)}\n\n`)
  writeFileSync(PAGE, page)
  writeFileSync(CHART, drawChart(summarize(results)))
  console.error(`Wrote ${PAGE} and ${CHART}.`)
}
