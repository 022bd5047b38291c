import { postgresError, translateError } from '../db/errors.ts'
import type { Session } from '../db/session.ts'
import type { Query } from '../db/statement.ts'
import type { Column, Model } from '../model/model.ts'
import { pathOf, type Row } from './row.ts'

/** Whether one row's values can be the cause: bad data, a constraint, a policy or a size. */
export function isRowError(error: unknown): boolean {
  return /^(22|23|42501|54)/.test(postgresError(error)?.code ?? '')
}

/**
 * Postgres does not say which row of a batch it refused, and its message depends on the server's language. So the
 * batch is run again in ever shorter prefixes, each taken back, until the first row that brings the same error is found.
 */
export async function findCulprit(
  session: Session,
  error: unknown,
  rows: readonly Row[],
  build: (rows: readonly Row[]) => Query,
): Promise<Row> {
  const signature = (failure: unknown): string => {
    const { code, table_name, constraint_name, column_name, message } = postgresError(failure) ?? {}
    return JSON.stringify([code, table_name, constraint_name, column_name, message])
  }
  let passes = 0
  let fails = rows.length
  while (fails - passes > 1) {
    const length = (passes + fails) >> 1
    const same = await session.attempt(build(rows.slice(0, length))).then(
      () => session.undoAttempt().then(() => false),
      (failure: unknown) => signature(failure) === signature(error),
    )
    if (same) fails = length
    else passes = length
  }
  return rows[fails - 1] as Row
}

/** For bad data Postgres names no column, but it quotes the value or the limit that it broke. */
function guessColumn(error: unknown, row: Row): Column | undefined {
  const { code, message = '' } = postgresError(error) ?? {}
  const limit = code === '22001' ? Number(/\((\d+)\)/.exec(message)?.[1]) : Number.NaN
  const suspects = [...row.values].filter(([column, value]) => {
    if (typeof value !== 'string') return false
    return message.includes(`"${value}"`) || (column.maxLength === limit && value.length > limit)
  })
  return suspects.length === 1 ? suspects[0]?.[0] : undefined
}

/** The client's error for a failure that `row` caused. */
export async function errorAt(session: Session, model: Model, error: unknown, row: Row): Promise<unknown> {
  const column = postgresError(error)?.code.startsWith('22') ? guessColumn(error, row) : undefined
  const path = column ? pathOf(row, column) : row.path
  const context = {
    model,
    catalog: await session.freshCatalog(),
    row: { table: row.table, path, pathOf: (of: Column) => pathOf(row, of) },
  }
  return translateError(error, context) ?? error
}
