import { spawnSync } from 'node:child_process'
import { statSync } from 'node:fs'
import { readFile } from 'node:fs/promises'
import { join } from 'node:path'
import { installedBinaries } from './binaries.ts'
import type { DataFolder } from './data-folder.ts'
import { readIfThere } from './files.ts'

export const POLL_MS = 20
export const PATIENCE_MS = 60_000

/** Stands on the server's command line, and tells it from the server of any other folder, a duplicate included. */
export function clusterName({ cluster }: DataFolder): string {
  const { dev, ino } = statSync(cluster, { bigint: true })
  return `cascadeql-${dev}-${ino}-data`
}

export async function readPidFile({ cluster }: DataFolder): Promise<{ pid: number; status: string | undefined }> {
  const lines = ((await readIfThere(join(cluster, 'postmaster.pid'))) ?? '').split('\n')
  // Single-user mode writes its id with a minus sign.
  return { pid: Math.abs(Number(lines[0])), status: lines[7]?.trim() }
}

/** Empty for a process that has ended, or that this user may not look at. */
export async function commandLine(pid: number): Promise<string> {
  if (process.platform === 'linux') {
    const words = await readFile(`/proc/${pid}/cmdline`, 'utf8').catch(() => '')
    return words.replaceAll('\0', ' ')
  }
  const [program, args]: [string, string[]] =
    process.platform === 'win32'
      ? [
          'powershell',
          ['-NoProfile', '-Command', `(Get-CimInstance Win32_Process -Filter ProcessId=${pid}).CommandLine`],
        ]
      : ['ps', ['-ww', '-o', 'command=', '-p', String(pid)]]
  return spawnSync(program, args, { encoding: 'utf8' }).stdout ?? ''
}

/** Postgres's fast shutdown: it rolls back what is open, and writes a checkpoint. */
export function askToStop(pid: number): void {
  if (process.platform === 'win32')
    return void spawnSync(join(installedBinaries(), 'bin', 'pg_ctl'), ['kill', 'INT', String(pid)])
  try {
    process.kill(pid, 'SIGINT')
  } catch {
    // It has ended by itself.
  }
}
