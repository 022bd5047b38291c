import { compile } from './compile.js'
import { install } from './install.js'

install({ dev: true })
compile()

// vitest.config.ts reads TEST_SET. A file that is asked for by name runs whichever set it is in.
const SETS = { '--slow': 'slow', '--all': 'all' }
const given = process.argv.slice(2)
const args = given.filter((arg) => !Object.hasOwn(SETS, arg))
const { parseCLI } = await import('vitest/node')
const namesFiles = parseCLI(['vitest', 'run', ...args]).filter.length > 0
process.env.TEST_SET = SETS[given.findLast((arg) => Object.hasOwn(SETS, arg))] ?? (namesFiles ? 'all' : 'quick')

process.argv.splice(2, Infinity, 'run', ...args)
await import('../node_modules/vitest/vitest.mjs')
