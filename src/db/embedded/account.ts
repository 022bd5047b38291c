import { spawnSync } from 'node:child_process'
import { chmod, lchown, readdir, stat } from 'node:fs/promises'
import { join } from 'node:path'
import { SetupError } from '../../base/errors.ts'

/** The user that Postgres runs as. Undefined stands for the user of this process. */
export type Account = { readonly uid: number; readonly gid: number } | undefined

function nobody(flag: '-u' | '-g'): number {
  const { stdout } = spawnSync('id', [flag, 'nobody'], { encoding: 'utf8' })
  return Number(stdout) || 65534
}

/** Postgres refuses to run as root. Under root it runs as the owner of its files, or else as `nobody`. */
export async function chooseAccount(cluster: string): Promise<Account> {
  const self = process.geteuid?.()
  if (self === undefined) return undefined
  const owner = await stat(cluster).catch(() => undefined)
  if (self === 0) return owner?.uid ? { uid: owner.uid, gid: owner.gid } : { uid: nobody('-u'), gid: nobody('-g') }
  if (owner && owner.uid !== self) {
    throw new SetupError(
      `${cluster} belongs to another user (uid ${owner.uid}). Take it over with "sudo chown -R ${self}" on the ` +
        'data folder, or give --data-dir another folder.',
    )
  }
  return undefined
}

/** Gives one of our folders the owner and the mode that Postgres insists on, which a copy or a restore loses. */
export async function handOver(folder: string, account: Account): Promise<void> {
  await chmod(folder, 0o700)
  if (!account || (await stat(folder)).uid === account.uid) return
  for (const entry of await readdir(folder, { recursive: true })) {
    await lchown(join(folder, entry), account.uid, account.gid)
  }
  // Last, so that a hand-over cut short is done again.
  await lchown(folder, account.uid, account.gid)
}
