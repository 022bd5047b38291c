import { execFileSync } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { availableParallelism, cpus, totalmem } from 'node:os'
import { join } from 'node:path'
import { median } from '../measure/statistics.js'
import { bench, node } from '../setup/install.js'
import { range } from './format.js'

/** By the folder that they are installed in. */
const PACKAGES = {
  '.': ['postgraphile', 'drizzle-graphql', '@prisma/client', 'graphql-yoga', 'graphql-jit', 'pg', 'postgres'],
  'servers/pothos': ['@pothos/plugin-drizzle', 'drizzle-orm'],
  'servers/postgraphile-4': ['postgraphile', 'postgraphile-plugin-nested-mutations'],
}

function versions() {
  return Object.entries(PACKAGES).flatMap(([folder, names]) =>
    names.map((name) => {
      const { version } = JSON.parse(readFileSync(join(bench, folder, 'node_modules', name, 'package.json'), 'utf8'))
      return `${name} ${version}`
    }),
  )
}

/** @param {import('../measure/timing.js').Timing[]} timings */
function describeDelay(timings) {
  const costs = timings.flatMap(({ proxy }) => proxy ?? [])
  if (costs.length === 0) return undefined
  const added = costs.map(({ addedMs }) => addedMs)
  const shares = costs.map(({ cpuShare }) => Math.round(100 * cpuShare))
  return `The delay really added ${median(added).toFixed(2)} ms to a round trip (${range(added.map((ms) => Number(ms.toFixed(2))))} ms, depending on the work). Its proxy took ${Math.round(median(shares))}% of one core, and ${Math.max(...shares)}% at most.`
}

/**
 * @param {import('../main.js').Run} run
 * @param {import('../measure/timing.js').Timing[]} timings
 * @param {number} seconds that the run took
 * @returns {Promise<string[]>} sentences
 */
export async function describeEnvironment({ databases, options }, timings, seconds) {
  const [{ version, fsync, buffers }] = await databases.plain.sql`select current_setting('server_version') as version,
    current_setting('fsync') as fsync, current_setting('shared_buffers') as buffers`
  const nodeVersion = execFileSync(node, ['--print', 'process.versions.node'], { encoding: 'utf8' }).trim()
  const machine = `${availableParallelism()} cores of ${cpus()[0]?.model} with ${Math.round(totalmem() / 2 ** 30)} GB`
  return [
    `The run took ${(seconds / 60).toFixed(1)} minutes on ${machine} (${process.platform} ${process.arch}).`,
    `Node was ${nodeVersion}, and Postgres ${version} with \`fsync\` ${fsync} and ${buffers} of shared buffers.`,
    describeDelay(timings),
    `The packages were ${versions().join(', ')}.`,
    options.quick && '**This was a quick run: its warm-up is short, and its figures are rough.**',
    options.profile && 'CascadeQL ran under the profiler, which slows it.',
  ].filter(Boolean)
}
