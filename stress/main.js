import { chmod, mkdtemp, rm } from 'node:fs/promises'
import { cpus, tmpdir } from 'node:os'
import { join, resolve } from 'node:path'
import postgres from 'postgres'
import { atEnd, cleanUp } from '../bench/setup/clean-up.js'
import { startEmbedded } from '../dist/db/embedded/start.js'
import { measure, measureGrowth } from './measure.js'
import { TABLES } from './schema.js'
import { GROWTH, shapes } from './shapes.js'

const HEAP_MB = 512

/** A throwaway Postgres with the tables and their rows. */
async function openDatabase() {
  const folder = await mkdtemp(join(tmpdir(), 'cascadeql-stress-'))
  atEnd(() => rm(folder, { recursive: true, force: true }))
  // Under root, Postgres runs as another user, who must be able to pass through.
  await chmod(folder, 0o711)
  const server = await startEmbedded(join(folder, 'data'), { fsync: 'off', max_locks_per_transaction: '256' })
  atEnd(() => server.stop())
  const sql = postgres(server.url, { max: 1, onnotice: () => {} })
  atEnd(() => sql.end({ timeout: 1 }))
  await sql.unsafe(TABLES)
  return { url: server.url, sql }
}

const printRow = (...cells) => console.log(`| ${cells.join(' | ')} |`)

function printHead(...names) {
  console.log()
  printRow(...names)
  printRow(...names.map(() => '---'))
}

const ms = (value) => (value === undefined ? '' : `${Math.round(value).toLocaleString('en')} ms`)
const mb = (bytes) => (bytes ? `${Math.round(bytes / 2 ** 20).toLocaleString('en')} MB` : '')

function tally(codes) {
  const counted = (code) => `${codes.filter((one) => one === code).length} ${code}`
  return codes.length === 1 ? codes[0] : [...new Set(codes)].sort().map(counted).join(', ')
}

async function runAll(options) {
  const isChosen = ({ name }) => !options.only || new RegExp(options.only).test(name)
  const chosen = shapes(options).filter((shape) => isChosen(shape) && (shape.short || !options.short))
  const growing = options.short ? [] : GROWTH.filter(isChosen)
  if (chosen.length + growing.length === 0) return [`No shape matches "${options.only}".`]
  const entry = resolve(options.build ?? join(import.meta.dirname, '..'), 'dist/index.js')
  const setting = { ...(await openDatabase()), entry, heap: HEAP_MB }
  const [{ server_version: version }] = await setting.sql`show server_version`
  console.log(
    `Node ${process.version}, ${HEAP_MB} MB of heap, Postgres ${version}, ${cpus().length} x ${cpus()[0]?.model}`,
  )
  const faults = []
  printHead('request', 'outcome', 'CPU', 'longest block', '/health/live', 'small query', 'Node', 'backend')
  for (const shape of chosen) {
    const result = await measure(setting, shape)
    const times = [result.cpuMs, result.blockMs, result.healthMs, result.smallMs].map(ms)
    const outcome = result.cpuMs === undefined ? 'the server died' : tally(result.codes)
    printRow(shape.name, outcome, ...times, mb(result.peakBytes), mb(result.backendBytes))
    faults.push(...result.faults.map((fault) => `${shape.name}: ${fault}`))
  }
  if (growing.length > 0) printHead('request', 'size', 'CPU', 'CPU for ten times the size', 'growth')
  for (const shape of growing) {
    const { smallMs, largeMs, faults: found } = await measureGrowth(setting, shape)
    printRow(
      shape.name,
      shape.size.toLocaleString('en'),
      ms(smallMs),
      ms(largeMs),
      `${(largeMs / smallMs).toFixed(1)}x`,
    )
    faults.push(...found.map((fault) => `${shape.name}: ${fault}`))
  }
  return faults
}

/** Prints the tables as Markdown. Only an outcome can fail the run, and never a time. */
export async function main(options) {
  try {
    const faults = await runAll(options)
    for (const fault of faults) console.error(`FAILED ${fault}`)
    if (faults.length > 0) process.exitCode = 1
  } finally {
    await cleanUp()
  }
}
