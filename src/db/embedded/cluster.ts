import { randomBytes } from 'node:crypto'
import { existsSync } from 'node:fs'
import { mkdtemp, readdir, rename, rm, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { handOver } from './account.ts'
import type { DataFolder } from './data-folder.ts'
import { readIfThere, writePrivate } from './files.ts'
import { type Installation, runProgram } from './program.ts'

const DRAFT_PREFIX = 'initdb-'

const INITDB = [
  'initdb',
  '--username=postgres',
  '--auth=reject',
  '--encoding=UTF8',
  // The built-in provider knows Unicode's cases without the operating system, whose upgrades cannot reorder an index.
  '--locale=C',
  '--locale-provider=builtin',
  '--builtin-locale=C.UTF-8',
  '--no-instructions',
] as const

const ACCESS_RULES = 'host all all 127.0.0.1/32 scram-sha-256\nhost replication all 127.0.0.1/32 scram-sha-256\n'

/** Makes the cluster if there is none. It takes its name only when whole, so a first start can be cut off anywhere. */
export async function ensureCluster(folder: DataFolder, installation: Installation, durable: boolean): Promise<void> {
  for (const draft of (await readdir(folder.run)).filter((entry) => entry.startsWith(DRAFT_PREFIX))) {
    // The initdb of a killed server may still be writing here. What it leaves goes on the next start.
    await rm(join(folder.run, draft), { recursive: true, force: true }).catch(() => {})
  }
  if (existsSync(folder.cluster)) return handOver(folder.cluster, installation.account)

  await rm(folder.password, { force: true })
  const draft = await mkdtemp(join(folder.run, DRAFT_PREFIX))
  await handOver(draft, installation.account)
  await runProgram(installation, durable ? INITDB : [...INITDB, '--no-sync'], draft)
  await writeFile(join(draft, 'pg_hba.conf'), ACCESS_RULES, { flush: true })
  await rename(draft, folder.cluster)
}

/** The superuser's password. Where its file is missing, a new one is set while the server is down. */
export async function ensurePassword(folder: DataFolder, installation: Installation): Promise<string> {
  const known = (await readIfThere(folder.password))?.trim()
  if (known) return known
  const password = randomBytes(24).toString('hex')
  await runProgram(
    installation,
    ['postgres', '--single', '-c', 'exit_on_error=on', '-c', 'log_min_error_statement=panic', 'postgres'],
    folder.cluster,
    `alter role postgres password '${password}'\n`,
  )
  await writePrivate(folder.password, `${password}\n`)
  return password
}
