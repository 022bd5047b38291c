// npm asks again for a download that fails to start, but gives up when one breaks off.
import { spawnSync } from 'node:child_process'

export const TRIES = 5

/**
 * Whether npm failed because a connection to the registry broke.
 * @param {string} output
 */
export function brokeOff(output) {
  return /npm (error|ERR!) code (ECONNRESET|EPIPE|ETIMEDOUT|EIDLETIMEOUT|ERR_SOCKET_TIMEOUT|E50[234])\b/.test(output)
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
    if (status === 0 || tries === TRIES || !brokeOff(stderr)) return status === 0
    console.error('The connection to the registry broke off. Trying again.')
  }
}
