import { parseArgs } from 'node:util'
import { fail, install, root } from './install.js'

const USAGE = 'Usage: node scripts/oracle.js [--cases 10000] [--seed 1]'

function readOptions() {
  try {
    const options = { cases: { type: 'string', default: '10000' }, seed: { type: 'string', default: '1' } }
    return parseArgs({ options }).values
  } catch (error) {
    return fail(`${error.message}\n${USAGE}`)
  }
}

const { cases, seed } = readOptions()
for (const [name, value] of Object.entries({ cases, seed })) {
  if (!/^[1-9]\d*$/.test(value)) fail(`--${name} must be a positive whole number, not "${value}".\n${USAGE}`)
}

install({ dev: true })
Object.assign(process.env, { ORACLE_CASES: cases, ORACLE_SEED: seed })
process.argv.splice(2, Infinity, 'run', '--root', root, '--reporter=dot', 'test/deleting/oracle.test.ts')
await import('../node_modules/vitest/vitest.mjs')
