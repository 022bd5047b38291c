import { CONTENDERS } from './contenders.js'
import { countWorks } from './measure/counting.js'
import { measureStart } from './measure/start.js'
import { timeWorks } from './measure/timing.js'
import { summarize } from './report/compare.js'
import { describeEnvironment } from './report/environment.js'
import { growthTable } from './report/growth.js'
import { readPage, writePage } from './report/page.js'
import { resultsTable, startTable } from './report/results.js'
import { targetsTable } from './report/targets.js'
import { cleanUp } from './setup/clean-up.js'
import { openDatabases } from './setup/database.js'
import { wantsStart } from './setup/options.js'
import { chooseWorks } from './works/index.js'

/**
 * @typedef {object} Run
 * @property {import('./setup/options.js').Options} options
 * @property {Record<string, import('./setup/database.js').Database>} databases by kind
 * @property {(step: string) => void} log
 *
 * @typedef {object} Results
 * @property {import('./works/index.js').Work[]} works
 * @property {import('./measure/timing.js').Timing[]} timings
 * @property {import('./measure/counting.js').Count[]} counts
 * @property {import('./measure/start.js').Start[]} starts
 * @property {string[]} environment
 */

/**
 * @param {import('./setup/options.js').Options} options
 * @returns {Promise<Results>}
 */
async function measure(options) {
  const began = performance.now()
  const seconds = () => Math.round((performance.now() - began) / 1000)
  const works = chooseWorks(options)
  const kinds = works.flatMap(({ contenders }) => contenders.flatMap((name) => CONTENDERS[name].database ?? []))
  const databases = await openDatabases(['plain', ...kinds], options.databaseUrl)
  const run = { options, databases, log: (step) => console.error(`${seconds()} s: ${step}`) }

  // Counting comes first, so that a wrong answer ends the run early.
  const counts = await countWorks(works, run)
  const timings = []
  for (const delay of options.delays) {
    // A large work runs with the delay only where nothing else is asked for.
    const chosen = works.filter(({ isLoopbackOnly }) => !isLoopbackOnly || delay === options.delays[0])
    if (chosen.length > 0) timings.push(...(await timeWorks(chosen, delay, run)))
  }
  if (wantsStart(options)) run.log('start')
  const starts = wantsStart(options) ? await measureStart(options) : []
  return { works, timings, counts, starts, environment: await describeEnvironment(run, timings, seconds()) }
}

/** @param {import('./setup/options.js').Options} options */
export async function main(options) {
  if (options.write) readPage()
  const results = await measure(options).finally(cleanUp)
  const sections = [
    results.environment.map((sentence) => `- ${sentence}`).join('\n'),
    ...options.delays.map((delay) => resultsTable(results, delay)),
    startTable(results.starts),
    targetsTable(summarize(results)),
    growthTable(results.timings, results.starts),
  ]
  console.log(sections.filter(Boolean).join('\n\n'))
  if (options.write) writePage(results)
}
