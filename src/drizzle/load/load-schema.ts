import { statSync } from 'node:fs'
import { relative, resolve } from 'node:path'
import { getTableName, is, Table, View } from 'drizzle-orm'
import { glob } from 'tinyglobby'
import { SetupError } from '../../base/errors.ts'
import { groupBy } from '../../base/group-by.ts'
import { legalName } from '../../model/names.ts'
import type { Warning } from '../../model/warnings.ts'
import { isSource as isPgSource, sourceId } from '../read-tables.ts'
import { viewConfig } from '../versions/views.ts'
import { loadModule } from './load-module.ts'
import { loadNotes } from './load-notes.ts'
import { relationsBeside } from './relations-beside.ts'

const SOURCE = /\.[cm]?[jt]s$/
const NOT_SCHEMA = /\.(d|test|spec)\.[cm]?[jt]s$/

interface Export {
  readonly name: string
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
    return [...entries, [is(fallback, Table) ? getTableName(fallback) : viewConfig(fallback).name, fallback]]
  const isGroup =
    typeof fallback === 'object' && fallback !== null && Object.getPrototypeOf(fallback) === Object.prototype
  return isGroup ? [...entries, ...Object.entries(fallback)] : [...entries, ['defaultExport', fallback]]
}

const idOf = ({ value }: Export): unknown => (isPgSource(value) ? sourceId(value) : value)

/** Where files export different tables under one name, none keeps it: each goes by its name in SQL. */
function withOwnNames(exports: readonly Export[], warnings: Warning[]): Export[] {
  const tables = exports.filter(({ value }) => isPgSource(value))
  const taken = new Set(tables.map(({ name }) => name))
  const renamed = new Map<Export, string>()
  for (const [name, sharing] of groupBy(tables, (one) => one.name)) {
    const distinct = groupBy(sharing, idOf)
    if (distinct.size === 1) continue
    taken.delete(name)
    for (const [id, same] of distinct) {
      const [sqlSchema, sqlName] = JSON.parse(id as string)
      const other = tables.find((one) => one.name !== name && idOf(one) === id && !renamed.has(one))
      let own = other?.name ?? legalName(sqlSchema === 'public' ? sqlName : `${sqlSchema}_${sqlName}`)
      while (!other && taken.has(own)) own += '_'
      taken.add(own)
      for (const one of same) renamed.set(one, own)
      const message = `Several files export a table as "${name}", so that of ${same[0]?.file} goes by "${own}". To choose its name, rename the export.`
      warnings.push({ message })
    }
  }
  return exports.map((one) => ({ ...one, name: renamed.get(one) ?? one.name }))
}

function add(all: Map<string, unknown>, name: string, next: unknown): void {
  const earlier = all.get(name)
  if (!all.has(name)) return void all.set(name, next)
  // Two tables that still share a name are one table, declared twice.
  if (earlier === next || (isPgSource(earlier) && isPgSource(next))) return
  // Only a table's name matters. Relations, enums and the like are kept under any name that is free.
  const [keeper, other] = isPgSource(next) ? [next, earlier] : [earlier, next]
  all.set(name, keeper)
  add(all, `${name}$`, other)
}

/** The exports of every file that the paths, folders and globs name, as one object. */
export async function loadSchema(paths: string | string[], cwd = process.cwd()): Promise<Record<string, unknown>> {
  const files = new Set<string>()
  for (const path of [paths].flat()) for (const file of await findFiles(path, cwd)) files.add(file)

  const exports: Export[] = []
  for (const file of files) {
    for (const [name, value] of namedExports(await loadModule(file, cwd))) {
      exports.push({ name, value, file: relative(cwd, file) })
    }
  }
  const warnings: Warning[] = []
  const all = new Map<string, unknown>()
  for (const { name, value } of withOwnNames(exports, warnings)) add(all, name, value)
  const schema = Object.fromEntries(all)
  const found = await relationsBeside([...files], schema, cwd)
  loadNotes.set(schema, { ...found, warnings: [...warnings, ...found.warnings] })
  return schema
}
