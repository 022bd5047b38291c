import { measureStart } from './measure/start.js'
import { StatementCounter } from './measure/statement-counter.js'
import { measureWork } from './measure/work.js'
import { describeEnvironment } from './report/environment.js'
import { growthTable } from './report/growth.js'
import { resultsTable, startTable } from './report/results.js'
import { targetsTable } from './report/targets.js'
import { cleanUp } from './setup/clean-up.js'
import { openDatabase } from './setup/database.js'
import { WORKS } from './works/index.js'

/** @param {import('./setup/options.js').Options} options */
export async function main(options) {
  const began = performance.now()
  try {
    const database = await openDatabase(options.databaseUrl)
    const counter = await StatementCounter.open(database.url)
    const results = []
    for (const [name, build] of Object.entries(WORKS).filter(([name]) => options.only.includes(name))) {
      for (const size of options.sizes) {
        const work = { name, size, ...build(size) }
        const contenders = options.contenders.filter((contender) => contender in work.requests)
        if (contenders.length === 0) continue
        console.error(`${seconds(began)} s: ${name}, ${work.title}`)
        results.push({ work, entries: await measureWork(work, contenders, database, counter, options) })
      }
    }
    const wantsStart = options.only.includes('start') && options.contenders.includes('cascadeql')
    if (wantsStart) console.error(`${seconds(began)} s: start`)
    const starts = wantsStart ? await measureStart(options) : []

    const sections = [
      await describeEnvironment(database.sql, options, seconds(began)),
      resultsTable(results),
      startTable(starts),
      targetsTable(results, starts),
      growthTable(results, starts),
    ]
    console.log(sections.filter(Boolean).join('\n\n'))
  } finally {
    await cleanUp()
  }
}

/** @param {number} since */
function seconds(since) {
  return Math.round((performance.now() - since) / 1000)
}
