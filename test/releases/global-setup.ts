import { mkdirSync, mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import type { TestProject } from 'vitest/node'
import { root } from '../../scripts/install.js'
import { npmInstall } from '../../scripts/npm.js'
import { attempt, run } from '../package/run.ts'
import { RELEASED_COMMITS } from './commits.ts'

declare module 'vitest' {
  interface ProvidedContext {
    /** Each release, installed from its own lock file and built. */
    releases: { name: string; checkout: string }[]
  }
}

async function requireCommit(commit: string): Promise<void> {
  if ((await attempt(`git cat-file -e ${commit}`, root)).status === 0) return
  const { output } = await attempt('git rev-parse --is-shallow-repository', root)
  throw new Error(
    `The released commit ${commit} is built from git's history, which lacks it. ` +
      (output.trim() === 'true'
        ? 'This clone is shallow: run "git fetch --unshallow".'
        : 'Run this in a full clone, and check test/releases/commits.ts.'),
  )
}

async function build(commit: string, checkout: string): Promise<void> {
  mkdirSync(checkout)
  await run(`git archive --output="${checkout}.tar" ${commit} && tar -xf "${checkout}.tar" -C "${checkout}"`, root)
  if (!npmInstall('ci --include=dev', checkout)) throw new Error(`The packages of ${commit} could not be installed.`)
  await run('npm run build', checkout)
}

export default async function setup(project: TestProject): Promise<() => void> {
  for (const commit of RELEASED_COMMITS) await requireCommit(commit)
  const folder = mkdtempSync(join(tmpdir(), 'cascadeql-releases-'))
  const remove = (): void => rmSync(folder, { recursive: true, force: true })
  try {
    for (const commit of RELEASED_COMMITS) await build(commit, join(folder, commit))
  } catch (error) {
    remove()
    throw error
  }
  project.provide(
    'releases',
    RELEASED_COMMITS.map((commit) => ({ name: commit.slice(0, 7), checkout: join(folder, commit) })),
  )
  return remove
}
