import { spawnSync } from 'node:child_process'
import { createHash } from 'node:crypto'
import { existsSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { fail, root } from '../../scripts/install.js'
import { npmInstall } from '../../scripts/npm.js'

export const bench = join(root, 'bench')

// The package `node` fetches one of these in its install script. Naming them needs no script, and locks the version.
const platform = `${process.platform}-${process.arch}`
const nodePackage = platform === 'darwin-arm64' ? `node-bin-${platform}` : `node-${platform}`

/** The Node that every contender runs on. */
export const node = join(bench, 'node_modules', nodePackage, 'bin/node')

/**
 * Takes a step, unless it was last taken with the same sources.
 * @param {string} output the folder that the step makes
 * @param {string[]} sources
 * @param {() => void} step
 */
function make(output, sources, step) {
  const stamp = join(bench, output, '.source-hash')
  const hash = createHash('sha256')
  for (const source of sources) hash.update(readFileSync(join(bench, source)))
  const digest = hash.digest('hex')
  if (existsSync(stamp) && readFileSync(stamp, 'utf8') === digest) return
  step()
  writeFileSync(stamp, digest)
}

/** @param {string} folder */
function installPackages(folder) {
  console.error(`Installing the peers in ${join('bench', folder)}.`)
  if (npmInstall('ci --include=optional --loglevel=error', join(bench, folder))) return
  fail('The peers could not be installed. Mend what npm reports above, and run this again.')
}

function generatePrismaClient() {
  // Generating never runs the schema engine, but downloads it unless some executable is named in its place.
  const env = { ...process.env, PRISMA_SCHEMA_ENGINE_BINARY: node, CHECKPOINT_DISABLE: '1' }
  const args = ['node_modules/prisma/build/index.js', 'generate', '--no-hints', '--schema', 'data/schema.prisma']
  const { status } = spawnSync(node, args, { cwd: bench, env, stdio: ['ignore', 2, 2] })
  if (status !== 0) fail("Prisma's client could not be generated. Mend what it reports above, and run this again.")
}

export function installPeers() {
  for (const folder of ['.', 'servers/postgraphile-4', 'servers/pothos']) {
    make(join(folder, 'node_modules'), [join(folder, 'package-lock.json')], () => installPackages(folder))
  }
  if (!existsSync(node)) fail(`The benchmark runs on Linux and macOS, on x64 and arm64, and found no ${nodePackage}.`)
  make('generated', ['package-lock.json', 'data/schema.prisma'], generatePrismaClient)
}
