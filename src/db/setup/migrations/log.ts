import { SetupError } from '../../../base/errors.ts'
import { quote } from '../../../base/sql-names.ts'
import { inTransaction, type Queryable } from '../sql-file.ts'
import { hasJournal, type Migration, type Migrations } from './folder.ts'

type Entry = [id: string, hash: string, when: string]

export async function tableExists(sql: Queryable, name: string): Promise<boolean> {
  return (await sql.unsafe('select where to_regclass($1) is not null', [name])).length > 0
}

/** Drizzle's table of applied migrations, read and written as its own migrator does, so that the two can take turns. */
export class MigrationLog {
  readonly schema: string
  readonly #table: string
  readonly #sql: Queryable
  readonly #byName: boolean

  constructor(sql: Queryable, migrations: Migrations) {
    this.#sql = sql
    this.schema = quote(migrations.schema ?? 'drizzle')
    this.#table = `${this.schema}.${quote(migrations.table ?? '__drizzle_migrations')}`
    this.#byName = !hasJournal(migrations)
  }

  exists(): Promise<boolean> {
    return tableExists(this.#sql, this.#table)
  }

  async entries(): Promise<Entry[]> {
    if (!(await this.exists())) return []
    const rows = await this.#sql.unsafe(`select id::text, hash, created_at::text from ${this.#table}`).values()
    return [...rows] as Entry[]
  }

  /** Creates the table if need be, and returns the migrations that are still to apply. */
  async pending(all: readonly Migration[]): Promise<Migration[]> {
    if (!(await this.exists())) {
      await this.#sql.unsafe(`create schema if not exists ${this.schema};
        create table if not exists ${this.#table} (id serial primary key, hash text not null, created_at bigint
          ${this.#byName ? ', name text, applied_at timestamp with time zone default now()' : ''})`)
    }
    return this.#byName ? this.#unnamed(all) : this.#newer(all)
  }

  async add({ hash, when, name }: Migration): Promise<void> {
    const [columns, values] = this.#byName ? [', name', ', $3'] : ['', '']
    await this.#sql.unsafe(`insert into ${this.#table} (hash, created_at${columns}) values ($1, $2${values})`, [
      hash,
      String(when),
      ...(this.#byName ? [name] : []),
    ])
  }

  /** 0.x applies only what is newer than the last entry, and so passes over a migration merged from an older branch. */
  async #newer(all: readonly Migration[]): Promise<Migration[]> {
    const entries = await this.entries()
    const last = Math.max(...entries.map(([, , when]) => Number(when)))
    const first = Math.min(...entries.map(([, , when]) => Number(when)))
    for (const { name, hash, when } of all) {
      if (when < first || when > last || entries.some((entry) => entry[1] === hash || Number(entry[2]) === when))
        continue
      console.warn(
        `The migration ${name} was never applied, and Drizzle passes over it since a newer one was. ` +
          'To apply it, give it a later "when" in meta/_journal.json.',
      )
    }
    return all.filter(({ when }) => when > last)
  }

  async #unnamed(all: readonly Migration[]): Promise<Migration[]> {
    const named = await this.#sql.unsafe(
      `select from pg_attribute where attrelid = to_regclass($1) and attname = 'name'`,
      [this.#table],
    )
    if (named.length === 0) await this.#addNames(all)
    const names = new Set((await this.#sql.unsafe(`select name from ${this.#table}`).values()).flat())
    return all.filter(({ name }) => !names.has(name))
  }

  /** Upgrades a table that 0.x wrote. An entry is known by the second of its time, or else by its hash. */
  async #addNames(all: readonly Migration[]): Promise<void> {
    const names = (await this.entries()).map(([id, hash, when]) => {
      const timely = all.filter((one) => one.when === Math.floor(Number(when) / 1000) * 1000)
      const found = timely.length === 1 ? timely[0] : (timely[0] ? timely : all).find((one) => one.hash === hash)
      if (found) return [id, found.name]
      throw new SetupError(`The row ${id} of ${this.#table} is of a migration that the folder does not have.`)
    })
    const sql = this.#sql
    await inTransaction(sql, async () => {
      await sql.unsafe(`alter table ${this.#table} add name text,
        add if not exists applied_at timestamp with time zone default now()`)
      for (const entry of names) {
        await sql.unsafe(`update ${this.#table} set name = $2, applied_at = null where id = $1`, entry)
      }
    })
  }
}
