import { mkdir, readdir, writeFile } from 'node:fs/promises'
import { join, resolve } from 'node:path'
import { SetupError } from '../../base/errors.ts'
import { readIfThere, writePrivate } from './files.ts'

const FORMAT = '1'
const POSTGRES_MAJOR = 18

/** What an empty folder may already hold: the leavings of a file system, of git, or of a first start cut short. */
const HARMLESS = /^(lost\+found|\.DS_Store|\.gitkeep|\.gitignore|format\.\w+\.draft)$/

/** The paths of format 1, which docs/command.md describes. Every later release must open this layout. */
export interface DataFolder {
  readonly root: string
  readonly cluster: string
  readonly password: string
  readonly url: string
  readonly log: string
  /** Nothing in here matters once the server has stopped. */
  readonly run: string
}

export async function openDataFolder(path: string): Promise<DataFolder> {
  const root = resolve(path)
  await mkdir(root, { recursive: true })
  const entries = await readdir(root)
  const format = await readIfThere(join(root, 'format'))
  if (format === undefined) {
    const foreign = entries.find((entry) => !HARMLESS.test(entry))
    if (foreign !== undefined) {
      throw new SetupError(
        `${root} is not a CascadeQL data folder, and already holds "${foreign}". Give --data-dir a new or empty folder.`,
      )
    }
    if (!entries.includes('.gitignore')) await writeFile(join(root, '.gitignore'), '*\n')
    await writePrivate(join(root, 'format'), `${FORMAT}\n`)
  } else if (format.trim() !== FORMAT) {
    throw new SetupError(
      `${root} has data format "${format.trim()}", and this release opens format ${FORMAT}. Upgrade cascadeql.`,
    )
  }

  const cluster = `postgres-${POSTGRES_MAJOR}`
  const other = entries.find((entry) => /^postgres-\d+$/.test(entry) && entry !== cluster)
  if (other !== undefined && !entries.includes(cluster)) {
    throw new SetupError(
      `${root} holds its data in ${other}, and this release runs Postgres ${POSTGRES_MAJOR}. ` +
        'Use the release of cascadeql that wrote it, or give --data-dir another folder.',
    )
  }

  const run = join(root, 'run')
  await mkdir(run, { recursive: true })
  return {
    root,
    cluster: join(root, cluster),
    password: join(root, 'password'),
    url: join(root, 'url'),
    log: join(root, 'postgres.log'),
    run,
  }
}
