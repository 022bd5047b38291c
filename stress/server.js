// The server under stress, in a process of its own. It tells its parent what it has used when it is asked.
import { createServer } from 'node:http'
import { pathToFileURL } from 'node:url'
import { CONFIGS } from './schema.js'

const [entry, config, databaseUrl] = process.argv.slice(2)
const { createCascade } = await import(pathToFileURL(entry))
const api = await createCascade({ ...CONFIGS[config](), casing: 'snake_case', databaseUrl, log: { level: 'error' } })
const server = createServer(api.yoga).listen(0, '127.0.0.1', () => process.send({ port: server.address().port }))

function cpuMs() {
  const { user, system } = process.cpuUsage()
  return (user + system) / 1000
}

let [since, blockMs, lastCpu, lastTime] = [cpuMs(), 0, cpuMs(), performance.now()]

/** The lesser of the two leaves out both the time that other processes had, and V8's threads on other cores. */
function tick() {
  const [cpu, time] = [cpuMs(), performance.now()]
  blockMs = Math.max(blockMs, Math.min(cpu - lastCpu, time - lastTime))
  ;[lastCpu, lastTime] = [cpu, time]
}
setInterval(tick, 5)

process.on('message', () => {
  tick()
  process.send({ cpuMs: cpuMs() - since, blockMs, peakBytes: process.resourceUsage().maxRSS * 1024 })
  ;[since, blockMs] = [cpuMs(), 0]
})
process.on('disconnect', () => process.exit())
