import { createHash, randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { readdir, realpath, rm, symlink } from 'node:fs/promises'
import { connect, createServer, type Server } from 'node:net'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { SetupError } from '../../base/errors.ts'
import type { DataFolder } from './data-folder.ts'
import { errorCode } from './files.ts'

type Release = () => Promise<void>

/** A socket's whole path must fit in 104 bytes on macOS, and in 108 on Linux. */
const LONGEST_FOLDER = 70
const SOCKET_NAME = /^(\d+)-\w+\.sock$/
const ATTEMPTS = 3

function inUse(folder: DataFolder, pid?: string): SetupError {
  return new SetupError(
    `Another cascadeql server${pid ? ` (process ${pid})` : ''} is using the data in ${folder.root}. ` +
      'Stop it, or give this one its own --data-dir.',
  )
}

async function listen(path: string): Promise<Server> {
  const server = createServer((socket) => socket.destroy()).unref()
  await once(server.listen(path), 'listening')
  return server
}

async function isHeld(path: string): Promise<boolean> {
  const socket = connect(path)
  try {
    await once(socket, 'connect')
    return true
  } catch (error) {
    return !['ECONNREFUSED', 'ENOENT', 'ENOTSOCK'].includes(errorCode(error) ?? '')
  } finally {
    socket.destroy()
  }
}

/** The process id of another live holder. The sockets of dead ones are cleared away. */
async function findRival(run: string, own: string): Promise<string | undefined> {
  for (const entry of await readdir(run)) {
    const pid = SOCKET_NAME.exec(entry)?.[1]
    if (pid === undefined || entry === own) continue
    if (await isHeld(join(run, entry))) return pid
    await rm(join(run, entry), { force: true })
  }
  return undefined
}

/** Each contender listens first and looks second, so of two that start together at least one sees the other. */
async function lockBySocket(folder: DataFolder, shortRun: string): Promise<Release> {
  for (let attempt = 1; ; attempt++) {
    const name = `${process.pid}-${randomBytes(4).toString('hex')}.sock`
    const server = await listen(join(shortRun, name))
    const release: Release = async () => {
      server.close()
      await rm(join(folder.run, name), { force: true })
    }
    const rival = await findRival(shortRun, name)
    if (rival === undefined) return release
    await release()
    if (attempt === ATTEMPTS) throw inUse(folder, rival)
    // Both may have stepped back.
    await sleep(Math.random() * 150)
  }
}

async function lockByPipe(folder: DataFolder): Promise<Release> {
  const name = createHash('sha256').update(await realpath(folder.root))
  const server = await listen(`\\\\.\\pipe\\cascadeql-${name.digest('hex')}`).catch((error: unknown) => {
    throw errorCode(error) === 'EADDRINUSE' ? inUse(folder) : error
  })
  return async () => void server.close()
}

/**
 * Claims the data folder for this process. The lock is a listening socket, since the kernel gives that up however
 * the process ends. A file with a process id would not do: ids come round again, in a container on every start.
 */
export async function lockDataFolder(folder: DataFolder): Promise<Release> {
  if (process.platform === 'win32') return lockByPipe(folder)
  if (Buffer.byteLength(folder.run) <= LONGEST_FOLDER) return lockBySocket(folder, folder.run)
  const shortcut = `/tmp/cascadeql-lock-${randomBytes(8).toString('hex')}`
  await symlink(folder.run, shortcut)
  try {
    return await lockBySocket(folder, shortcut)
  } finally {
    await rm(shortcut, { force: true })
  }
}
