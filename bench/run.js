import { compile } from '../scripts/compile.js'
import { fail } from '../scripts/install.js'
import { installPeers } from './setup/install.js'
import { readOptions } from './setup/options.js'

const options = readOptions(process.argv.slice(2))
compile()
installPeers()

// Only now, since it imports what was just installed and built.
const { main } = await import('./main.js')
await main(options).catch((error) => fail(error.stack))
