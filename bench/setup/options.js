import { parseArgs } from 'node:util'
import { fail } from '../../scripts/install.js'
import { CONTENDERS, DELAY_MS } from '../contenders.js'
import { chooseWorks, WORKS } from '../works/index.js'

/**
 * @typedef {object} Options
 * @property {string[]} only
 * @property {string[]} contenders
 * @property {number[]} sizes
 * @property {number[]} delays
 * @property {boolean} quick
 * @property {boolean} write
 * @property {boolean} profile
 * @property {string | undefined} databaseUrl
 */

const WORK_NAMES = [...Object.keys(WORKS), 'start']
const SIZES = ['1', '10']
const DELAYS = ['0', String(DELAY_MS)]

/** The options that make a run differ from the one that the manual describes. */
const PARTIAL = ['only', 'contenders', 'sizes', 'delays', 'profile', 'database-url']

const USAGE = `Usage: npm run bench -- [options]

  --only <names>        of ${WORK_NAMES.join(',')}
  --contenders <names>  of ${Object.keys(CONTENDERS).join(',')}
  --sizes <sizes>       of ${SIZES.join(',')}, and 1 by default. With both, the report says how time and memory grow
  --delays <ms>         of ${DELAYS.join(',')}: what is added to each round trip to the database
  --quick               fewer rounds, and a shorter warm-up
  --write               put the figures of a whole run into docs/performance.md, and draw its chart
  --profile             write CPU profiles of CascadeQL's timed rounds to bench/profiles/
  --database-url <url>  a superuser's URL, over TCP without TLS. The run makes a database there, and drops it`

/**
 * @param {string} flag
 * @param {string | undefined} given names with commas between them
 * @param {string[]} known
 */
function choose(flag, given, known) {
  const names = given?.split(',') ?? known
  const unknown = names.find((name) => !known.includes(name))
  if (unknown !== undefined) fail(`--${flag} takes some of ${known.join(',')}, and got "${unknown}".`)
  return known.filter((name) => names.includes(name))
}

/** @param {string[]} args */
function parse(args) {
  const [text, flag] = /** @type {const} */ ([{ type: 'string' }, { type: 'boolean', default: false }])
  const options = {
    only: text,
    contenders: text,
    sizes: text,
    delays: text,
    'database-url': text,
    quick: flag,
    write: flag,
    profile: flag,
    help: flag,
  }
  try {
    return parseArgs({ args, options }).values
  } catch (error) {
    return fail(`${error.message}\n\n${USAGE}`)
  }
}

/**
 * @param {string[]} args
 * @returns {Options}
 */
export function readOptions(args) {
  const values = parse(args)
  if (values.help) {
    console.log(USAGE)
    process.exit(0)
  }
  const partial = PARTIAL.find((name) => values[name])
  if (values.write && partial) fail(`--write needs the whole run that the manual describes, so leave out --${partial}.`)
  const options = {
    only: choose('only', values.only, WORK_NAMES),
    contenders: choose('contenders', values.contenders, Object.keys(CONTENDERS)),
    sizes: choose('sizes', values.sizes ?? '1', SIZES).map(Number),
    delays: choose('delays', values.delays, DELAYS).map(Number),
    quick: values.quick,
    write: values.write,
    profile: values.profile,
    databaseUrl: values['database-url'],
  }
  if (chooseWorks(options).length === 0 && !wantsStart(options)) {
    const entrants = options.only.flatMap((name) =>
      name === 'start' ? 'cascadeql' : Object.keys(WORKS[name].build(1).requests),
    )
    if (entrants.some((name) => options.contenders.includes(name))) fail(`${options.only} can run only at size 1.`)
    fail(`None of ${options.contenders} takes part in ${options.only}. Those that do: ${[...new Set(entrants)]}.`)
  }
  return options
}

/** @param {Options} options */
export const wantsStart = ({ only, contenders }) => only.includes('start') && contenders.includes('cascadeql')
