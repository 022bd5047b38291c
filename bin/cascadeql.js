#!/usr/bin/env node
import { existsSync } from 'node:fs'

if (!existsSync(new URL('../dist/command/main.js', import.meta.url))) {
  console.error(
    'This copy of CascadeQL is not built: it came from git, and its "prepare" script did not run.\n' +
      'Run "npm pack" in a clone of CascadeQL, and install the tarball that it writes. In a clone, run "npm run build".',
  )
  process.exit(1)
}

const { main } = await import('../dist/command/main.js')
await main(process.argv.slice(2))
