import { compile } from './compile.js'
import { install } from './install.js'

install({ dev: true })
compile()
process.argv.splice(2, 0, 'run')
await import('../node_modules/vitest/vitest.mjs')
