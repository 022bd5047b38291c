import { spawnSync } from 'node:child_process'
import { createHash } from 'node:crypto'
import { existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { fail, install, lockedForUsers, root } from './install.js'

const stamp = join(root, 'dist/.source-hash')

/** @param {string} folder */
function filesIn(folder) {
  return readdirSync(join(root, folder), { recursive: true, encoding: 'utf8' }).sort()
}

/** By content, since a checkout or a copy gives files any times it likes. */
function sourceHash() {
  const sources = filesIn('src').filter((file) => file.endsWith('.ts'))
  // The command has its dependencies built in.
  const versions = Object.entries(lockedForUsers()).map(([path, { version }]) => `${path}@${version}`)
  const hash = createHash('sha256').update(versions.join())
  for (const file of ['tsconfig.json', 'scripts/bundle.js', ...sources.map((source) => `src/${source}`)]) {
    hash.update(`${file}\0`).update(readFileSync(join(root, file)))
  }
  return hash.digest('hex')
}

function removeOutputOfDeletedSources() {
  for (const file of filesIn('dist')) {
    const source = file.replace(/\.(d\.ts|js)$/, '.ts')
    if (source !== file && !existsSync(join(root, 'src', source))) rmSync(join(root, 'dist', file), { force: true })
  }
}

/** Builds dist/ if it is behind src/. Types are left to `npm run typecheck`, so a type error does not stop a run. */
export function compile() {
  const hash = sourceHash()
  if (existsSync(stamp) && readFileSync(stamp, 'utf8') === hash) return install({ dev: false })
  install({ dev: true })
  rmSync(stamp, { force: true })
  const tsc = join(root, 'node_modules/typescript/bin/tsc')
  const { status } = spawnSync(process.execPath, [tsc, '--noCheck'], { cwd: root, stdio: ['ignore', 2, 2] })
  if (status !== 0) fail('dist/ could not be built. Mend what tsc reports above, and run this again.')
  removeOutputOfDeletedSources()
  const bundled = spawnSync(process.execPath, [join(root, 'scripts/bundle.js')], { stdio: ['ignore', 2, 2] })
  if (bundled.status !== 0)
    fail('dist/command/ could not be built. Mend what esbuild reports above, and run this again.')
  writeFileSync(stamp, hash)
}
