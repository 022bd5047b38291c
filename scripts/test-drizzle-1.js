// Runs the tests that depend on Drizzle against its 1.0, in a copy of the project that shares this build and every
// other package. Arguments go to vitest in place of the list below.
import { spawnSync } from 'node:child_process'
import {
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs'
import { tmpdir } from 'node:os'
import { basename, join } from 'node:path'
import { compile } from './compile.js'
import { fail, install, root } from './install.js'
import { npmInstall } from './npm.js'

const TESTS = [
  'test/drizzle-1/',
  'test/schemas/',
  'test/writing/config-types',
  'test/writing/configured-relations',
  'test/writing/hooks',
  'test/writing/junctions',
]
const COPIED = [
  'bin',
  'cascadeql.config.ts',
  'dist',
  'docs',
  'drizzle.config.ts',
  'schema',
  'scripts',
  'src',
  'test',
  'package.json',
  'tsconfig.json',
  'vitest.config.ts',
]

const home = join(root, 'test/drizzle-1')

/** @param {string} folder */
const manifest = (folder) => JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'))

/** @type {Record<string, string>} */
const pinned = manifest(home).dependencies

function installDrizzle() {
  const modules = join(home, 'node_modules')
  // npm writes this file last, so an install that was cut short lacks it.
  const isInstalled =
    existsSync(join(modules, '.package-lock.json')) &&
    Object.entries(pinned).every(([name, version]) => manifest(join(modules, name)).version === version)
  if (isInstalled || npmInstall('ci', home)) return
  fail('Drizzle 1.0 could not be installed. Mend what npm reports above, and run this again.')
}

/** @param {string} copy */
function copyProject(copy) {
  for (const name of COPIED) {
    cpSync(join(root, name), join(copy, name), { recursive: true, filter: (path) => basename(path) !== 'node_modules' })
  }
  writeFileSync(join(copy, 'schema/relations.ts'), "export * from '../test/drizzle-1/tracker-relations.ts'\n")
  mkdirSync(join(copy, 'node_modules'))
  for (const name of readdirSync(join(root, 'node_modules'))) {
    if (name === '.cache' || name.startsWith('.vite')) continue
    symlinkSync(join(name in pinned ? home : root, 'node_modules', name), join(copy, 'node_modules', name))
  }
  // With nothing locked, the copy's own scripts find nothing to install.
  writeFileSync(join(copy, 'package-lock.json'), '{ "packages": {} }')
}

install({ dev: true })
compile()
installDrizzle()

const copy = mkdtempSync(join(tmpdir(), 'cascadeql-drizzle-1-'))
try {
  copyProject(copy)
  const given = process.argv.slice(2)
  const vitest = [join(root, 'node_modules/vitest/vitest.mjs'), 'run', ...(given.length > 0 ? given : TESTS)]
  const env = { ...process.env, DRIZZLE_0_PROJECT: root }
  process.exitCode = spawnSync(process.execPath, vitest, { cwd: copy, env, stdio: 'inherit' }).status ?? 1
} finally {
  rmSync(copy, { recursive: true, force: true })
}
