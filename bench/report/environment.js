import { execFileSync } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { availableParallelism, cpus, totalmem } from 'node:os'
import { join } from 'node:path'
import { POOL_SIZE } from '../contenders.js'
import { READ_CLIENTS } from '../measure/turn.js'
import { bench, node } from '../setup/install.js'

const FOLDERS = [
  '..',
  ...['postgraphile', 'drizzle-graphql', 'drizzle-orm', '@prisma/client'].map((name) => `node_modules/${name}`),
  ...['postgraphile', 'postgraphile-plugin-nested-mutations'].map(
    (name) => `servers/postgraphile-4/node_modules/${name}`,
  ),
  ...['graphql-yoga', 'graphql-jit', 'postgres', 'pg'].map((name) => `node_modules/${name}`),
]

/** @param {string} folder */
function packageIn(folder) {
  const { name, version } = JSON.parse(readFileSync(join(bench, folder, 'package.json'), 'utf8'))
  return `${name} ${version}`
}

/**
 * @param {import('postgres').Sql} sql
 * @param {import('../setup/options.js').Options} options
 * @param {number} seconds that the run took
 */
export async function describeEnvironment(sql, { quick, profile }, seconds) {
  const [{ version, fsync, buffers }] = await sql`select current_setting('server_version') as version,
    current_setting('fsync') as fsync, current_setting('shared_buffers') as buffers`
  const nodeVersion = execFileSync(node, ['--version'], { encoding: 'utf8' }).trim()
  const memory = `${Math.round(totalmem() / 2 ** 30)} GB`
  return [
    `Hardware: ${availableParallelism()} cores of ${cpus()[0]?.model}, ${memory}, ${process.platform} ${process.arch}.`,
    `Node ${nodeVersion}. Postgres ${version}, with fsync ${fsync} and ${buffers} of shared buffers.`,
    `Packages: ${FOLDERS.map(packageIn).join(', ')}.`,
    `Pools of ${POOL_SIZE} connections. Reads have ${READ_CLIENTS} clients, and writes one. The run took ${seconds} s.`,
    quick && 'A quick run: its warm-up is short, and its figures are rough.',
    profile && 'CascadeQL ran under the profiler, which slows it.',
  ]
    .filter(Boolean)
    .map((line) => `- ${line}`)
    .join('\n')
}
