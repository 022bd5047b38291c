import { parseArgs } from 'node:util'
import { fail } from '../../scripts/install.js'
import { CONTENDERS } from '../contenders.js'
import { WORKS } from '../works/index.js'

/**
 * @typedef {object} Options
 * @property {string[]} only
 * @property {string[]} contenders
 * @property {number[]} sizes
 * @property {boolean} quick
 * @property {boolean} profile
 * @property {string | undefined} databaseUrl
 */

const WORK_NAMES = [...Object.keys(WORKS), 'start']
const SIZES = ['1', '10']

const USAGE = `Usage: npm run bench -- [options]

  --only <names>        of ${WORK_NAMES.join(',')}
  --contenders <names>  of ${Object.keys(CONTENDERS).join(',')}
  --sizes <sizes>       of ${SIZES.join(',')}
  --quick               fewer and shorter rounds, and only size 1 unless --sizes says otherwise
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
    'database-url': text,
    quick: flag,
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
  const only = choose('only', values.only, WORK_NAMES)
  const contenders = choose('contenders', values.contenders, Object.keys(CONTENDERS))
  const entrants = only.flatMap((name) => (name === 'start' ? 'cascadeql' : Object.keys(WORKS[name](1).requests)))
  if (!contenders.some((name) => entrants.includes(name))) {
    fail(`None of ${contenders} takes part in ${only}. Those that do: ${[...new Set(entrants)]}.`)
  }
  return {
    only,
    contenders,
    sizes: choose('sizes', values.sizes ?? (values.quick ? '1' : undefined), SIZES).map(Number),
    quick: values.quick,
    profile: values.profile,
    databaseUrl: values['database-url'],
  }
}
