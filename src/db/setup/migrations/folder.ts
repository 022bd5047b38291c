import { createHash } from 'node:crypto'
import { existsSync, readdirSync } from 'node:fs'
import { join } from 'node:path'
import { z } from 'zod'
import { SetupError } from '../../../base/errors.ts'
import { readBytes, readJson, readSource } from '../../../base/read-text.ts'

/** A folder of drizzle-kit's, and the table in which drizzle-kit notes what it has applied. */
export interface Migrations {
  readonly folder: string
  readonly table?: string
  readonly schema?: string
}

export interface Migration {
  readonly name: string
  readonly path: string
  /** When it was generated, in milliseconds. */
  readonly when: number
  readonly hash: string
}

const journalShape = z.object({ entries: z.array(z.object({ tag: z.string(), when: z.number() })) })

const journalOf = ({ folder }: Migrations): string => join(folder, 'meta', '_journal.json')

/** Drizzle 0.x lists its migrations in a journal. 1.0 has a folder for each, and knows them by name. */
export const hasJournal = (migrations: Migrations): boolean => existsSync(journalOf(migrations))

/** Drizzle hashes the bytes as if they were UTF-8, whatever they are. */
function migrationAt(name: string, path: string, when: number): Migration {
  return { name, path, when, hash: createHash('sha256').update(readBytes(path).toString()).digest('hex') }
}

/** In the order in which Drizzle applies them. */
export function listMigrations(migrations: Migrations): Migration[] {
  const { folder } = migrations
  if (hasJournal(migrations)) {
    const { data } = journalShape.safeParse(readJson(journalOf(migrations)))
    if (!data) throw new SetupError(`${journalOf(migrations)} must have entries, each with a tag and a when.`)
    return data.entries.map(({ tag, when }) => migrationAt(tag, join(folder, `${tag}.sql`), when))
  }
  const entries = readdirSync(folder)
  const names = entries.filter((name) => existsSync(join(folder, name, 'migration.sql')))
  if (names.length === 0 && entries.includes('meta')) throw new SetupError(`There is no file ${journalOf(migrations)}.`)
  return names
    .sort((a, b) => a.localeCompare(b))
    .map((name) => {
      const when = Date.parse(name.replace(/^(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(\d\d).*/s, '$1-$2-$3T$4:$5:$6Z'))
      if (/^\d{14}/.test(name) && when) return migrationAt(name, join(folder, name, 'migration.sql'), when)
      throw new SetupError(`The name of the migration ${join(folder, name)} must begin with its time, YYYYMMDDhhmmss.`)
    })
}

/** `drizzle-kit pull` writes its first migration inside a comment, since the database already has it all. */
const PULLED = /^(\s*-- Current sql file was generated after introspecting.*\n(?:\s*--.*\n)*\s*)\/\*([\s\S]*)\*\/\s*$/

/** Undefined for any script but a pulled one. */
export function uncommented(script: string): string | undefined {
  return PULLED.exec(script)?.slice(1).join('')
}

export function isPulled({ path }: Migration): boolean {
  // Its encoding matters only if it has yet to run.
  return uncommented(readSource(path, { code: () => '' })) !== undefined
}
