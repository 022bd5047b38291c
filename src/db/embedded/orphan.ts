import { rm } from 'node:fs/promises'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { SetupError } from '../../base/errors.ts'
import type { DataFolder } from './data-folder.ts'
import { askToStop, clusterName, commandLine, PATIENCE_MS, POLL_MS, readPidFile } from './server-process.ts'

async function waitForEnd(folder: DataFolder, pid: number, command: string): Promise<void> {
  const deadline = Date.now() + PATIENCE_MS
  while ((await commandLine(pid)) === command) {
    if (Date.now() > deadline) {
      throw new SetupError(`An earlier Postgres (process ${pid}) on ${folder.root} does not stop. End it, and retry.`)
    }
    await sleep(POLL_MS)
  }
}

/** Stops the Postgres that a killed server left running. The caller holds the lock, so no other server needs it. */
export async function stopOrphan(folder: DataFolder): Promise<void> {
  const { pid } = await readPidFile(folder)
  const command = pid ? await commandLine(pid) : ''
  if (pid && command.includes(clusterName(folder))) {
    askToStop(pid)
    await waitForEnd(folder, pid, command)
  } else if (/\bpostgres\S* --single/.test(command)) {
    await waitForEnd(folder, pid, command)
  } else if (/^(.*[/\\])?postgres(\.exe)?"?( |$)/.test(command) && !command.includes('cluster_name=cascadeql-')) {
    // A server that someone started by hand is theirs to stop. Postgres refuses to start beside it, and says so.
    return
  }
  // Postgres would take any process that has this id by now for a running server.
  await rm(join(folder.cluster, 'postmaster.pid'), { force: true })
}
