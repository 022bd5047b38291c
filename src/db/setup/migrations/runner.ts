import { relative } from 'node:path'
import type { ReservedSql } from 'cascadeql-postgres'
import { SetupError } from '../../../base/errors.ts'
import { sqlState } from '../../errors.ts'
import { explain } from '../explain.ts'
import type { Statement } from '../split-sql.ts'
import { firstLine, inTransaction, send } from '../sql-file.ts'
import { clearUp, indexesBefore } from './concurrent-index.ts'
import type { Migration } from './folder.ts'
import type { MigrationLog } from './log.ts'
import { hashOf, isLasting, nextGroup, regroup, type Step } from './steps.ts'
import type { Progress, Unfinished } from './unfinished.ts'

export class MigrationError extends SetupError {
  readonly step: Step

  constructor(step: Step, isUndone: boolean, cause: unknown) {
    const outcome = isUndone
      ? ', so none of the new ones was applied'
      : ' after a commit. What was committed stays, and the next start goes on from there'
    const place = step.statement ? `\n  in: ${firstLine(step.statement)}\n  at: ${placeOf(step)}` : ''
    super(`The migration ${step.migration.name} failed${outcome}: ${explain(cause)}${place}`, { cause })
    this.step = step
  }
}

const placeOf = ({ migration, statement }: Step): string => `${relative('.', migration.path)}:${statement?.line}`

/** Sends steps in as few transactions as Postgres allows. Each commit includes a note of how far it has come. */
export class Runner {
  current: Step | undefined
  readonly #sql: ReservedSql
  readonly #log: MigrationLog
  readonly #unfinished: Unfinished
  readonly #progress: Map<string, Progress>

  constructor(sql: ReservedSql, log: MigrationLog, unfinished: Unfinished, progress: Map<string, Progress>) {
    this.#sql = sql
    this.#log = log
    this.#unfinished = unfinished
    this.#progress = progress
  }

  async run(steps: readonly Step[]): Promise<void> {
    for (let rest = steps; rest[0]; ) {
      const group = nextGroup(rest)
      const { alone, migration, statement } = rest[0]
      this.current = rest[0]
      try {
        await (alone && statement ? this.#runAlone(migration, statement) : this.#runTogether(group))
        rest = rest.slice(group.length)
      } catch (error) {
        if (regroup(group, this.current, error)) continue
        throw new MigrationError(this.current, rest === steps && !this.#progress.get(migration.name)?.done[0], error)
      }
    }
  }

  #doneWith({ name }: Migration, statements: readonly Statement[]): Progress {
    return { done: [...(this.#progress.get(name)?.done ?? []), ...statements.filter(isLasting).map(hashOf)] }
  }

  async #runTogether(group: readonly Step[]): Promise<void> {
    const { migration, statement: isMidway } = group.at(-1) as Step
    const own = group.flatMap((step) => (step.migration === migration && step.statement) || [])
    const progress = isMidway && { ...this.#progress.get(migration.name), ...this.#doneWith(migration, own) }
    await inTransaction(this.#sql, async () => {
      for (const step of group) {
        this.current = step
        if (step.statement) await send(this.#sql, step.statement)
        else {
          await this.#log.add(step.migration)
          if (this.#progress.has(step.migration.name)) await this.#unfinished.forget(step.migration.name)
        }
      }
      if (progress) await this.#unfinished.save(migration.name, progress)
    })
    if (progress) this.#progress.set(migration.name, progress)
  }

  async #save({ name }: Migration, progress: Progress): Promise<void> {
    await this.#unfinished.save(name, progress)
    this.#progress.set(name, progress)
  }

  async #runAlone(migration: Migration, statement: Statement): Promise<void> {
    const sql = this.#sql
    const hash = hashOf(statement)
    const { running } = this.#progress.get(migration.name) ?? {}
    const wasCutOff = running?.hash === hash
    const indexes = wasCutOff ? running.indexes : await indexesBefore(sql, statement)
    await this.#save(migration, { ...this.#doneWith(migration, []), running: { hash, indexes } })
    try {
      if (!(await clearUp(sql, statement, indexes))) await send(sql, statement)
    } catch (error) {
      const wasDropped = wasCutOff && /^drop\b/i.test(statement.code) && sqlState(error) === '42704'
      if (!wasDropped) {
        // If the connection is gone, the note stays and the next start clears up.
        await clearUp(sql, statement, indexes)
          .then(() => this.#save(migration, this.#doneWith(migration, [])))
          .catch(() => {})
        throw error
      }
    }
    await this.#save(migration, this.#doneWith(migration, [statement]))
  }
}
