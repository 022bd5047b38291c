import { join } from 'node:path'
import { compile } from './compile.js'
import { install, root } from './install.js'

// These tests need git's history and the npm registry, which is why `npm test` leaves them out.
install({ dev: true })
compile()
process.argv.splice(2, 0, 'run', '--root', root, '--config', join(root, 'test/releases/vitest.config.ts'))
await import('../node_modules/vitest/vitest.mjs')
