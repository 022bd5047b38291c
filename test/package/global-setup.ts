import { cpSync, existsSync, mkdirSync, mkdtempSync, readdirSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import type { TestProject } from 'vitest/node'
import { root } from '../../scripts/install.js'
import { run } from './run.ts'

declare module 'vitest' {
  interface ProvidedContext {
    /** A git repository of the working tree, with nothing installed or built. */
    repository: string
    tarball: string
    /** A project that has the tarball, and the tools of this folder's package.json. */
    workshop: string
  }
}

async function commitWorkingTree(repository: string): Promise<void> {
  const files = (await run('git ls-files -z --cached --others --exclude-standard', root)).split('\0')
  for (const file of files) if (file && existsSync(join(root, file))) cpSync(join(root, file), join(repository, file))
  const settings = '-c user.name=test -c user.email=test@example.com -c commit.gpgsign=false'
  await run(`git init -q && git add . && git ${settings} commit -q -m "Working tree"`, repository)
}

export default async function setup(project: TestProject): Promise<() => void> {
  const folder = mkdtempSync(join(tmpdir(), 'cascadeql-package-'))
  const remove = (): void => rmSync(folder, { recursive: true, force: true })
  const [repository, workshop] = [join(folder, 'repository'), join(folder, 'workshop')]
  try {
    await commitWorkingTree(repository)
    mkdirSync(workshop)
    for (const file of ['package.json', 'package-lock.json'])
      cpSync(new URL(file, import.meta.url), join(workshop, file))
    await run('git clone -q repository clone', folder)
    await run('npm pack --pack-destination ..', join(folder, 'clone'))
    const tarball = join(folder, readdirSync(folder).find((name) => name.endsWith('.tgz')) ?? '')
    await run(`npm install --ignore-scripts "${tarball}"`, workshop)
    project.provide('repository', repository)
    project.provide('tarball', tarball)
    project.provide('workshop', workshop)
  } catch (error) {
    remove()
    throw error
  }
  return remove
}
