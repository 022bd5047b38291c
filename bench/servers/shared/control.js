// The side of a contender's process that answers the harness, over Node's IPC channel.
import { existsSync, readFileSync, writeFileSync } from 'node:fs'
import { Session } from 'node:inspector/promises'

const STATUS = '/proc/self/status'

/** Bytes. On Linux, maxRSS starts at the size of the parent process, so it is only the second choice. */
function peakMemory() {
  const kilobytes = existsSync(STATUS) && /VmHWM:\s*(\d+)/.exec(readFileSync(STATUS, 'utf8'))?.[1]
  return 1024 * Number(kilobytes || process.resourceUsage().maxRSS)
}

const inspector = new Session()

const COMMANDS = {
  memory: () => ({ now: process.memoryUsage.rss(), peak: peakMemory() }),
  async startProfile() {
    inspector.connect()
    await inspector.post('Profiler.enable')
    await inspector.post('Profiler.setSamplingInterval', { interval: 500 })
    await inspector.post('Profiler.start')
  },
  /** @param {string} path */
  async stopProfile(path) {
    const { profile } = await inspector.post('Profiler.stop')
    writeFileSync(path, JSON.stringify(profile))
    inspector.disconnect()
  },
}

/**
 * Tells the harness that this process is ready, and answers its commands until it goes.
 * @param {Record<string, (argument: any) => unknown>} own commands beside the common ones
 */
export function obey(own) {
  const commands = { ...COMMANDS, ...own }
  process.on('message', async ({ command, argument }) => process.send({ value: await commands[command](argument) }))
  process.on('disconnect', () => process.exit())
  process.send({})
}
