import { SetupError } from '../../base/errors.ts'
import { chooseAccount } from './account.ts'
import { findBinaries, removeBinariesCopy } from './binaries.ts'
import { ensureCluster, ensurePassword } from './cluster.ts'
import { type DataFolder, openDataFolder } from './data-folder.ts'
import { errorCode, readIfThere, writePrivate } from './files.ts'
import { lockDataFolder } from './lock.ts'
import { stopOrphan } from './orphan.ts'
import { type Postmaster, type Settings, startPostmaster } from './postmaster.ts'

export interface EmbeddedPostgres {
  /** The superuser's URL, with its password. */
  readonly url: string
  readonly folder: DataFolder
  /** Settles when Postgres has gone, for whatever reason. */
  readonly exited: Promise<void>
  stop(): Promise<void>
}

const FOLDER_FAULTS = ['EACCES', 'EPERM', 'EROFS', 'ENOTDIR', 'EEXIST', 'ENOSPC', 'ENOTSUP']

/** The same port as last time keeps a URL that was pasted into another tool working. */
async function lastPort(folder: DataFolder): Promise<number> {
  return Number(/:(\d+)\//.exec((await readIfThere(folder.url)) ?? '')?.[1] ?? 0)
}

async function start(path: string, settings: Settings): Promise<EmbeddedPostgres> {
  const folder = await openDataFolder(path)
  const account = await chooseAccount(folder.cluster)
  const unlock = await lockDataFolder(folder)
  let postmaster: Postmaster | undefined
  const shutDown = async (): Promise<void> => {
    await postmaster?.stop()
    await removeBinariesCopy(folder)
    await unlock()
  }

  try {
    await stopOrphan(folder)
    await removeBinariesCopy(folder)
    const installation = { account, bin: await findBinaries(folder, account) }
    await ensureCluster(folder, installation, settings.fsync !== 'off')
    const password = await ensurePassword(folder, installation)
    postmaster = await startPostmaster(folder, installation, await lastPort(folder), settings)
    const url = `postgres://postgres:${password}@127.0.0.1:${postmaster.port}/postgres?sslmode=disable`
    await writePrivate(folder.url, `${url}\n`)
    let stopping: Promise<void> | undefined
    return { url, folder, exited: postmaster.exited, stop: () => (stopping ??= shutDown()) }
  } catch (error) {
    await shutDown()
    throw error
  }
}

/** Starts Postgres on the data in a folder, making both if need be. `settings` are Postgres's own. */
export async function startEmbedded(path: string, settings: Settings = {}): Promise<EmbeddedPostgres> {
  try {
    return await start(path, settings)
  } catch (error) {
    if (!FOLDER_FAULTS.includes(errorCode(error) ?? '')) throw error
    throw new SetupError(
      `The embedded Postgres cannot keep its data in ${path} (${(error as Error).message}). ` +
        'Give --data-dir a folder that this user owns and can write to.',
    )
  }
}
