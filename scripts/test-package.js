import { join } from 'node:path'
import { install, root } from './install.js'

// These tests install from the npm registry, which is why `npm test` leaves them out.
install({ dev: true })
process.argv.splice(2, 0, 'run', '--root', root, '--config', join(root, 'test/package/vitest.config.ts'))
await import('../node_modules/vitest/vitest.mjs')
