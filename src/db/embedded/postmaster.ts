import { once } from 'node:events'
import { closeSync, openSync } from 'node:fs'
import { rm } from 'node:fs/promises'
import { type AddressInfo, createServer } from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'
import { SetupError } from '../../base/errors.ts'
import type { DataFolder } from './data-folder.ts'
import { readIfThere } from './files.ts'
import { type Installation, spawnProgram } from './program.ts'
import { askToStop, clusterName, PATIENCE_MS, POLL_MS, readPidFile } from './server-process.ts'

export type Settings = Readonly<Record<string, string>>

export interface Postmaster {
  readonly port: number
  /** Settles when the server has gone, for whatever reason. */
  readonly exited: Promise<void>
  stop(): Promise<void>
}

/** Failures that pass: the port was taken a moment ago, or the backends of a killed server have yet to notice. */
const PASSING = /could not bind|could not create any TCP\/IP sockets|pre-existing shared memory block/

async function freePort(preferred: number): Promise<number> {
  const probe = createServer()
  try {
    await once(probe.listen(preferred, '127.0.0.1'), 'listening')
  } catch (error) {
    if (preferred === 0) throw error
    return freePort(0)
  }
  const { port } = probe.address() as AddressInfo
  await once(probe.close(), 'close')
  return port
}

/** Undefined if the server ends before it is ready. Recovery from a crash takes as long as it takes. */
async function launch(
  folder: DataFolder,
  installation: Installation,
  port: number,
  settings: Settings,
): Promise<Postmaster | undefined> {
  const all: Settings = {
    unix_socket_directories: '',
    ...settings,
    port: String(port),
    listen_addresses: '127.0.0.1',
    cluster_name: clusterName(folder),
  }
  const args = Object.entries(all).flatMap(([name, value]) => ['-c', `${name}=${value}`])
  await rm(folder.log, { force: true })
  const log = openSync(folder.log, 'a', 0o600)
  const child = spawnProgram(installation, ['postgres', ...args], folder.cluster, log)
  closeSync(log)
  await once(child, 'spawn')

  let running = true
  const signal = (): void => {
    if (running && child.pid) askToStop(child.pid)
  }
  process.on('exit', signal)
  const exited = once(child, 'exit').then(() => {
    running = false
    process.off('exit', signal)
  })
  const stop = (): Promise<void> => {
    signal()
    return exited
  }

  while (running) {
    const { pid, status } = await readPidFile(folder)
    if (pid === child.pid && status === 'ready') return { port, exited, stop }
    await sleep(POLL_MS)
  }
  return undefined
}

export async function startPostmaster(
  folder: DataFolder,
  installation: Installation,
  preferredPort: number,
  settings: Settings,
): Promise<Postmaster> {
  const deadline = Date.now() + PATIENCE_MS
  for (;;) {
    const postmaster = await launch(folder, installation, await freePort(preferredPort), settings)
    if (postmaster) return postmaster
    const log = (await readIfThere(folder.log))?.trim() ?? ''
    if (!PASSING.test(log) || Date.now() > deadline) {
      const tail = log.split('\n').slice(-10).join('\n')
      throw new SetupError(`The embedded Postgres did not start. The end of ${folder.log}:\n${tail}`)
    }
    await sleep(10 * POLL_MS)
  }
}
