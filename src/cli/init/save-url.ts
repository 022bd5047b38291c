import { spawnSync } from 'node:child_process'
import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { parse } from 'dotenv'
import { SetupError } from '../../base/errors.ts'
import { readText } from '../../base/read-text.ts'
import type { Changes } from './changes.ts'

function textOrEmpty(path: string): string {
  return existsSync(path) ? readText(path, { code: () => '' }) : ''
}

function urlIn(text: string): string | undefined {
  return parse(text).DATABASE_URL
}

function isTracked(name: string, cwd: string): boolean {
  return spawnSync('git', ['ls-files', '--error-unmatch', name], { cwd, stdio: 'ignore' }).status === 0
}

/** Whether the last rule that names .env outright ignores it. */
function ignoresEnv(cwd: string): boolean {
  const rules = textOrEmpty(join(cwd, '.gitignore')).split(/\r?\n/)
  return rules.findLast((rule) => /^!?\/?\*?\.env\*?$/.test(rule.trimEnd()))?.startsWith('!') === false
}

/** Puts the URL where `serve` finds it and git does not. Messages leave it out, since it may hold a password. */
export function saveUrl(url: string, cwd: string, changes: Changes): void {
  const saved = urlIn(textOrEmpty(join(cwd, '.env')))
  const current = process.env.DATABASE_URL ?? saved
  if (current !== undefined && current.trim() !== url) {
    const place = current === saved ? '.env' : 'the environment'
    throw new SetupError(
      `DATABASE_URL in ${place} differs from --database-url, and "cascadeql serve" would follow it. ` +
        'Remove it, or give the same URL.',
    )
  }
  if (saved !== undefined) return
  if (isTracked('.env', cwd)) {
    if (current !== undefined) return
    throw new SetupError(
      'git tracks .env, so the database URL would be committed with it. ' +
        'Run "git rm --cached .env", or set DATABASE_URL to the same URL in the environment.',
    )
  }
  const line = ["'", '"', '`'].map((mark) => `DATABASE_URL=${mark}${url}${mark}`).find((one) => urlIn(one) === url)
  if (!line) throw new SetupError('--database-url does not fit in .env. Percent-encode the quotes in it.')
  if (!ignoresEnv(cwd)) changes.addLine('.gitignore', '.env')
  changes.addLine('.env', line, 0o600)
}
