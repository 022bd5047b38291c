import { createHash } from 'node:crypto'
import { sqlState } from '../../errors.ts'
import type { Statement } from '../split-sql.ts'
import { BEGINS, COMMITS } from '../sql-file.ts'
import type { Migration } from './folder.ts'

/** One statement of a migration or, with none, its entry in the log. */
export interface Step {
  readonly migration: Migration
  readonly statement?: Statement
  /** Postgres refuses it inside a transaction. */
  alone?: boolean
  /** The transaction ends after it. */
  commits?: boolean
}

/** The usual ones. Any other is found out by its error, at the cost of running its transaction twice. */
const OUTSIDE_TRANSACTION = /^(?:(?:create\s+(?:unique\s+)?|drop\s+)index\s+concurrently|vacuum)\b/i

/** These last only as long as their session, so a second start runs them again. */
const SETS = /^(?:set|reset)\b|^select\s+(?:pg_catalog\.)?set_config\b/i

const ADDS_LABEL = /\balter\s+type\b.*\badd\s+value\b/is

export const hashOf = ({ code, rows = '' }: Statement): string =>
  createHash('sha256')
    .update(code.replace(/\s+/g, ' ') + rows)
    .digest('base64url')
    .slice(0, 16)

export const isLasting = ({ code }: Statement): boolean => !SETS.test(code)

/** `done` are the hashes of the statements that an earlier start has committed. */
export function stepsOf(migration: Migration, statements: readonly Statement[], done: readonly string[]): Step[] {
  const steps: Step[] = []
  const skipped = [...done]
  for (const statement of statements) {
    const last = steps.at(-1)
    const place = skipped.length > 0 ? skipped.indexOf(hashOf(statement)) : -1
    if (place >= 0) skipped.splice(place, 1)
    else if (COMMITS.test(statement.code)) Object.assign(last ?? {}, { commits: true })
    else if (!BEGINS.test(statement.code)) {
      steps.push({ migration, statement, alone: OUTSIDE_TRANSACTION.test(statement.code) })
    }
  }
  // A COMMIT at the end of the file takes the log's entry with it.
  const commits = steps.at(-1)?.commits
  Object.assign(steps.at(-1) ?? {}, { commits: false })
  return [...steps, { migration, commits }]
}

/** The steps from the first on that can share a transaction, or the one that must do without. */
export function nextGroup(steps: readonly Step[]): Step[] {
  const last = steps.findIndex((step, i) => step.alone || step.commits || steps[i + 1]?.alone)
  return steps.slice(0, last < 0 ? undefined : last + 1)
}

/** Cuts a group where Postgres has said that it cannot be one transaction. Returns whether to try again. */
export function regroup(group: readonly Step[], failed: Step, error: unknown): boolean {
  const state = sqlState(error)
  if (failed.alone || !failed.statement) return false
  // Such as REINDEX CONCURRENTLY, and a procedure that commits.
  if (state === '25001' || state === '2D000') failed.alone = true
  if (state !== '55P04') return failed.alone === true
  // A new enum label can be used only once it is committed. On an empty database, its first use is in the same run.
  const adding = group
    .slice(0, group.indexOf(failed))
    .findLast(({ statement }) => ADDS_LABEL.test(statement?.code ?? ''))
  if (!adding) return false
  const next = group[group.indexOf(adding) + 1] as Step
  ;(next.statement ? adding : next).commits = true
  return true
}
