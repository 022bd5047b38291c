// npm asks again for a download that fails to start, but gives up when one breaks off.
import { spawnSync } from 'node:child_process'
import { existsSync, readFileSync } from 'node:fs'
import { join } from 'node:path'

export const TRIES = 5

/**
 * Whether npm failed because a connection to the registry broke.
 * @param {string} output
 */
export function brokeOff(output) {
  return /npm (error|ERR!) code (ECONNRESET|EPIPE|ETIMEDOUT|EIDLETIMEOUT|ERR_SOCKET_TIMEOUT|E50[234])\b/.test(output)
}

/**
 * Whether a package that the lock file names for this platform is missing. Such packages are optional, so npm reports
 * success when their download breaks off.
 * @param {string} cwd
 */
export function lacksPrograms(cwd) {
  const { packages } = JSON.parse(readFileSync(join(cwd, 'package-lock.json'), 'utf8'))
  const libc = process.report.getReport().header.glibcVersionRuntime ? 'glibc' : 'musl'
  return Object.entries(packages).some(([path, locked]) => {
    const fits = locked.os?.includes(process.platform) && locked.cpu?.includes(process.arch)
    return fits && (locked.libc?.includes(libc) ?? true) && !existsSync(join(cwd, path))
  })
}

/**
 * Runs an install, and returns whether it succeeded. A further try finds what was downloaded in npm's cache.
 * @param {string} args
 * @param {string} cwd
 */
export function npmInstall(args, cwd) {
  const command = `npm ${args} --ignore-scripts --no-audit --no-fund`
  for (let tries = 1; ; tries++) {
    const { status, stderr } = spawnSync(command, { cwd, shell: true, stdio: ['ignore', 2, 'pipe'], encoding: 'utf8' })
    process.stderr.write(stderr)
    const isCutShort = status === 0 ? lacksPrograms(cwd) : brokeOff(stderr)
    if (!isCutShort || tries === TRIES) return status === 0
    console.error('A download broke off. Trying again.')
  }
}
