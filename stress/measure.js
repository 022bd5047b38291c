import { readFileSync } from 'node:fs'
import { setTimeout as sleep } from 'node:timers/promises'
import { range, SMALL_QUERY } from './requests.js'
import { startTarget } from './target.js'

const PROBE_EVERY_MS = 50

/** How long clients that do not read wait for the others' headers. A request that waits its turn has none yet. */
const STALL_MS = 3000

const EMPTY = 'truncate items, lists, links restart identity'

/** The private memory of the largest of the server's backends. Zero where there is no /proc to ask. */
async function backendBytes(sql) {
  const rows = await sql`select pid from pg_stat_activity where application_name = 'cascadeql'`
  const bytesOf = ({ pid }) => {
    try {
      return Number(/RssAnon:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1] ?? 0) * 1024
    } catch {
      return 0
    }
  }
  return Math.max(0, ...rows.map(bytesOf))
}

/** Asks again and again until it is stopped, and then gives all the results. */
function repeat(ask) {
  let isOver = false
  const results = (async () => {
    const all = []
    do {
      all.push(await ask())
      await sleep(PROBE_EVERY_MS)
    } while (!isOver)
    return all
  })()
  return () => {
    isOver = true
    return results
  }
}

async function sendAll(target, bodies, { atOnce = bodies.length, readsLate }) {
  const outcomes = []
  let [started, readAfter] = [0, undefined]
  let onHeaders
  if (readsLate) {
    readAfter = new Promise((resolve) => {
      let timer
      onHeaders = () => {
        clearTimeout(timer)
        timer = setTimeout(resolve, STALL_MS)
      }
    })
  }
  const client = async () => {
    while (started < bodies.length) outcomes.push(await target.send(bodies[started++], { onHeaders, readAfter }))
  }
  await Promise.all(range(atOnce, client))
  return outcomes
}

/** Runs a shape on a new server, with a health check and a small query beside it. `faults` is empty if all went right. */
export async function measure(setting, shape) {
  const { sql } = setting
  await sql.unsafe(EMPTY)
  await shape.before?.(sql)
  const bodies = shape.bodies()
  const target = await startTarget(setting, shape.config ?? 'usual')
  try {
    await target.send(SMALL_QUERY)
    await target.usage()
    const stops = [
      repeat(() => target.send(undefined, { path: '/health/live' })),
      repeat(() => target.send(SMALL_QUERY)),
      repeat(() => backendBytes(sql)),
    ]
    const outcomes = await sendAll(target, bodies, shape)
    const [health, small, backends] = await Promise.all(stops.map((stop) => stop()))
    const usage = await target.usage()
    const codes = outcomes.map(({ code }) => code)
    const faults = usage ? [] : ['the server died']
    for (const { code, text } of outcomes) if (!shape.codes.includes(code)) faults.push(`${code} ${text.slice(0, 300)}`)
    if (!codes.includes(shape.codes[0])) faults.push(`no request got ${shape.codes[0]}`)
    for (const { code } of [...health, ...small]) if (code !== 'OK') faults.push(`a small request got ${code}`)
    if (shape.rowsEach !== undefined || !shape.codes.includes('OK')) {
      const [{ count }] = await sql`select count(*)::int from items`
      const wanted = codes.filter((code) => code === 'OK').length * (shape.rowsEach ?? 0)
      if (count !== wanted) faults.push(`${count} rows were left, and not ${wanted}`)
    }
    if (faults.length > 0 && target.log()) faults.push(target.log())
    const slowest = (probes) => Math.max(...probes.map(({ ms }) => ms))
    const times = { healthMs: slowest(health), smallMs: slowest(small) }
    return { codes, faults: [...new Set(faults)], ...usage, ...times, backendBytes: Math.max(...backends) }
  } finally {
    await target.stop()
  }
}

/** The server's CPU time for a request at its size and at ten times that: the median of three, after one to warm up. */
export async function measureGrowth(setting, { size, body, rows, code }) {
  const target = await startTarget(setting, 'usual')
  const faults = new Set()
  const cpuMsOf = async (count) => {
    await setting.sql.unsafe(`${EMPTY}; ${rows?.(count) ?? ''}`)
    const request = body(count)
    await target.usage()
    const outcome = await target.send(request)
    if (outcome.code !== code) faults.add(`${outcome.code} ${outcome.text.slice(0, 300)}`)
    return (await target.usage())?.cpuMs ?? Number.NaN
  }
  const medianOf = async (count) =>
    [await cpuMsOf(count), await cpuMsOf(count), await cpuMsOf(count)].sort((a, b) => a - b)[1]
  try {
    await cpuMsOf(size)
    return { smallMs: await medianOf(size), largeMs: await medianOf(10 * size), faults: [...faults] }
  } finally {
    await target.stop()
  }
}
