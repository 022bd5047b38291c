import { type ChildProcess, spawn } from 'node:child_process'
import { once } from 'node:events'
import { closeSync, openSync } from 'node:fs'
import { join } from 'node:path'
import { SetupError } from '../../base/errors.ts'
import type { Account } from './account.ts'

export interface Installation {
  readonly bin: string
  readonly account: Account
}

/** PGPORT, PGDATA and the like are meant for some other server, and LANG may name a locale that is not installed. */
function cleanEnvironment(): NodeJS.ProcessEnv {
  const kept = Object.entries(process.env).filter(([name]) => /^(PATH|LD_LIBRARY_PATH|SystemRoot|ComSpec)$/i.test(name))
  return { ...Object.fromEntries(kept), LC_ALL: 'C', TZ: 'UTC' }
}

/** Starts a Postgres program on a cluster. `output` is a file descriptor, or 'pipe' to talk to the program. */
export function spawnProgram(
  { bin, account }: Installation,
  [program, ...args]: readonly [string, ...string[]],
  cluster: string,
  output: number | 'pipe',
): ChildProcess {
  // Another account may not pass through the folders above the cluster. It inherits the cluster as an open
  // descriptor, and Linux's /proc leads there without them.
  const inherited = account && process.platform === 'linux' ? [openSync(cluster, 'r')] : []
  try {
    return spawn(join(bin, program), args, {
      ...account,
      cwd: '/',
      env: { ...cleanEnvironment(), PGDATA: inherited.length > 0 ? '/proc/self/fd/3' : cluster },
      stdio: [output === 'pipe' ? 'pipe' : 'ignore', output, output, ...inherited],
      // In a process group of its own, Ctrl-C does not reach it before the requests in flight are answered.
      detached: process.platform !== 'win32',
      windowsHide: true,
    })
  } finally {
    for (const descriptor of inherited) closeSync(descriptor)
  }
}

/** Runs a Postgres program to its end. */
export async function runProgram(
  installation: Installation,
  command: readonly [string, ...string[]],
  cluster: string,
  input = '',
): Promise<void> {
  const child = spawnProgram(installation, command, cluster, 'pipe')
  let errors = ''
  child.stdout?.resume()
  child.stderr?.on('data', (chunk: Buffer) => {
    errors += chunk
  })
  // A program that fails before it reads its input says why on stderr.
  child.stdin?.on('error', () => {}).end(input)
  const [status] = await once(child, 'close')
  if (status !== 0) throw new SetupError(`The embedded Postgres could not be set up. ${command[0]} said:\n${errors}`)
}
