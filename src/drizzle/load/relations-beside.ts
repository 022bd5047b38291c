import { basename, dirname, relative, sep } from 'node:path'
import { glob } from 'tinyglobby'
import { readSource } from '../../base/read-text.ts'
import type { Warning } from '../../model/warnings.ts'
import { definedTables } from '../versions/relations.ts'
import { IS_DRIZZLE_1 } from '../versions/version.ts'
import { loadModule } from './load-module.ts'
import type { LoadNotes } from './load-notes.ts'

// drizzle-kit needs only tables, so its `schema` often omits the file that calls `defineRelations`.

const SOURCES = '*.{ts,mts,cts,js,mjs,cjs}'

const DEFINES = /\bdefineRelations(Part)?\s*\(/

function definesRelations(file: string): boolean {
  try {
    return DEFINES.test(readSource(file, { code: () => '' }))
  } catch {
    return false
  }
}

/** The files next to the schema's, or next to its folder where that is named as one, and in a `relations` there. */
async function neighbours(files: readonly string[]): Promise<string[]> {
  const folders = files.map(dirname)
  const above = folders.filter((folder) => /^(schemas?|tables|models)$/.test(basename(folder))).map(dirname)
  const options = { absolute: true, ignore: ['**/*.{d,test,spec}.*'] }
  const found = await Promise.all(
    [...new Set([...folders, ...above])].map((cwd) => glob([SOURCES, `relations/${SOURCES}`], { ...options, cwd })),
  )
  return [...new Set(found.flat().map((file) => file.replaceAll('/', sep)))]
    .filter((one) => !files.includes(one))
    .sort()
}

/** Only a file that is named for relations is run. Any other may be a script that connects, or seeds. */
export async function relationsBeside(files: readonly string[], schema: object, cwd: string): Promise<LoadNotes> {
  const beside = new Map<string, Record<string, unknown>>()
  const warnings: Warning[] = []
  const notRun: string[] = []
  const known = new Set(definedTables({ ...schema }))
  for (const file of IS_DRIZZLE_1 ? (await neighbours(files)).filter(definesRelations) : []) {
    const shown = relative(cwd, file)
    if (!/relation/i.test(basename(file)) && basename(dirname(file)) !== 'relations') {
      notRun.push(shown)
      continue
    }
    try {
      const exports = Object.entries(await loadModule(file, cwd)).filter(([name, value]) =>
        definedTables({ [name]: value }).some((table) => !known.has(table)),
      )
      if (exports.length > 0) beside.set(shown, Object.fromEntries(exports))
    } catch (error) {
      warnings.push({ message: `The relations beside the schema are left out. ${(error as Error).message}` })
    }
  }
  for (const file of known.size + beside.size === 0 ? notRun : []) {
    warnings.push({ message: `${file} calls defineRelations. To serve those relations, add it to the schema's paths.` })
  }
  return { beside, warnings }
}
