import type { Queryable } from '../sql-file.ts'
import { tableExists } from './log.ts'

/** How far a migration has come that commits on its way. */
export interface Progress {
  /** The hashes of its committed statements. The rest of the file may be mended before the next try. */
  readonly done: readonly string[]
  /** The statement that was running outside a transaction, and the indexes that its table had before. */
  readonly running?: { readonly hash: string; readonly indexes: readonly string[] }
}

/** A table beside Drizzle's log, which knows only whole migrations. It exists only while one is unfinished. */
export class Unfinished {
  readonly #sql: Queryable
  readonly #table: string

  constructor(sql: Queryable, quotedSchema: string) {
    this.#sql = sql
    this.#table = `${quotedSchema}.__cascadeql_unfinished`
  }

  async read(): Promise<Map<string, Progress>> {
    if (!(await tableExists(this.#sql, this.#table))) return new Map()
    const rows = await this.#sql.unsafe(`select migration, progress from ${this.#table}`).values()
    return new Map(rows.map(([name, progress]) => [name, JSON.parse(progress)]))
  }

  async save(name: string, progress: Progress): Promise<void> {
    await this.#sql.unsafe(`create table if not exists ${this.#table} (migration text primary key, progress text)`)
    await this.#sql.unsafe(
      `insert into ${this.#table} values ($1, $2) on conflict (migration) do update set progress = $2`,
      [name, JSON.stringify(progress)],
    )
  }

  async forget(name: string): Promise<void> {
    const all = await this.read()
    if (!all.has(name)) return
    if (all.size === 1) await this.#sql.unsafe(`drop table ${this.#table}`)
    else await this.#sql.unsafe(`delete from ${this.#table} where migration = $1`, [name])
  }
}
