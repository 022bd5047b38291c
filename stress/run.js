import { parseArgs } from 'node:util'
import { compile } from '../scripts/compile.js'
import { fail } from '../scripts/install.js'

const USAGE = `Usage: npm run stress -- [options]
  --short          the shapes that CI runs
  --only <regexp>  the shapes whose names match
  --seed <number>  for the random mix (default: 1)
  --build <folder> stress another checkout, which must be built`

function readOptions() {
  try {
    const text = { type: 'string' }
    const options = { short: { type: 'boolean' }, only: text, seed: { ...text, default: '1' }, build: text }
    const { values } = parseArgs({ options })
    if (!/^[1-9]\d*$/.test(values.seed))
      throw new Error(`--seed must be a positive whole number, not "${values.seed}".`)
    new RegExp(values.only ?? '')
    return { ...values, seed: Number(values.seed) }
  } catch (error) {
    return fail(`${error.message}\n${USAGE}`)
  }
}

const options = readOptions()
compile()
// Loaded only now, since it needs the packages and dist/.
const { main } = await import('./main.js')
await main(options)
