import { statSync } from 'node:fs'
import { relative, resolve } from 'node:path'
import { getTableName, getViewName, is, Table, View } from 'drizzle-orm'
import { glob } from 'tinyglobby'
import { SetupError } from '../../base/errors.ts'
import { loadModule } from './load-module.ts'

const SOURCE = /\.[cm]?[jt]s$/
const NOT_SCHEMA = /\.(d|test|spec)\.[cm]?[jt]s$/

interface Export {
  readonly value: unknown
  readonly file: string
}

/** A path is tried as it stands first, since `app/(shop)/[id]` reads as a glob too. */
export async function findFiles(path: string, cwd: string): Promise<string[]> {
  const literal = resolve(cwd, path)
  const found = statSync(literal, { throwIfNoEntry: false })
  if (found?.isFile()) return [literal]
  // As in drizzle-kit, a folder stands for the files directly in it.
  const matches = found
    ? await glob('*', { cwd: literal, absolute: true })
    : await glob(path, { cwd, absolute: true, ignore: path.includes('node_modules') ? [] : ['**/node_modules/**'] })
  const files = matches.filter((file) => SOURCE.test(file) && !NOT_SCHEMA.test(file))
  if (files.length === 0) {
    throw new SetupError(
      `The schema path "${path}" matches no TypeScript or JavaScript file in ${cwd}. ` +
        'Give the file, folder or glob that exports your Drizzle tables.',
    )
  }
  return files.map((file) => resolve(file)).sort()
}

function isSource(value: unknown): value is Table | View {
  return is(value, Table) || is(value, View)
}

/** A default export has no name to give. A table takes its SQL name, and an object of tables gives its keys. */
function namedExports({ default: fallback, ...named }: Record<string, unknown>): [string, unknown][] {
  const entries = Object.entries(named)
  if (fallback === undefined || Object.values(named).includes(fallback)) return entries
  if (isSource(fallback))
    return [...entries, [is(fallback, Table) ? getTableName(fallback) : getViewName(fallback), fallback]]
  const isGroup =
    typeof fallback === 'object' && fallback !== null && Object.getPrototypeOf(fallback) === Object.prototype
  return isGroup ? [...entries, ...Object.entries(fallback)] : [...entries, ['defaultExport', fallback]]
}

function add(all: Map<string, Export>, name: string, next: Export): void {
  const earlier = all.get(name)
  if (!earlier) return void all.set(name, next)
  if (earlier.value === next.value) return
  if (isSource(earlier.value) && isSource(next.value)) {
    throw new SetupError(
      `${earlier.file} and ${next.file} export different tables as "${name}". ` +
        'The GraphQL names come from the export, so rename one of the two.',
    )
  }
  // Only a table's name matters. Relations, enums and the like are kept under any name that is free.
  const [keeper, other] = isSource(next.value) ? [next, earlier] : [earlier, next]
  all.set(name, keeper)
  add(all, `${name}$`, other)
}

/** The exports of every file that the paths, folders and globs name, as one object. */
export async function loadSchema(paths: string | string[], cwd = process.cwd()): Promise<Record<string, unknown>> {
  const files = new Set<string>()
  for (const path of [paths].flat()) for (const file of await findFiles(path, cwd)) files.add(file)

  const all = new Map<string, Export>()
  for (const file of files) {
    for (const [name, value] of namedExports(await loadModule(file, cwd))) {
      add(all, name, { value, file: relative(cwd, file) })
    }
  }
  return Object.fromEntries([...all].map(([name, { value }]) => [name, value]))
}
