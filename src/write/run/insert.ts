import { clientError } from '../../base/errors.ts'
import { groupBy } from '../../base/group-by.ts'
import { eachPaced } from '../../base/paced.ts'
import type { Rows } from '../../db/session.ts'
import type { Table } from '../../model/model.ts'
import type { TextRow } from '../../read/select.ts'
import type { FieldWrite } from '../field.ts'
import type { Row } from '../plan/row.ts'
import { trackingOf } from '../plan/tracking.ts'
import { checkUnwritten } from './refused-rows.ts'
import { checkSkipped } from './sequences.ts'

/** Some rows of a `skipDuplicates` create were duplicates, and the plan counted on them. */
export class RowsSkipped extends Error {}

function declined(table: Table, rows: readonly Row[]): Error {
  const path = rows.length === 1 ? rows[0]?.path : undefined
  return clientError('FORBIDDEN', `a trigger or a rule on "${table.label}" declined to store a row`, {
    path,
    table: table.label,
  })
}

/** Takes in what the insert of rows of one table has returned. */
export async function finishInsert(write: FieldWrite, rows: readonly Row[], sent: Promise<Rows>): Promise<void> {
  const { catalog, stored, rules } = write
  const { table, skippable } = rows[0] as Row
  const isJudged = rules.ruleOf(rows[0] as Row) !== undefined
  const result = await sent
  const tracking = trackingOf(catalog, table)
  const learn = (place: number, texts: TextRow): void => {
    const row = rows[place] as Row
    stored.learn(row, tracking, texts)
    if (isJudged) rules.noteVerdict(row, texts[tracking.columns.length])
  }
  if (!skippable) {
    if (result.count !== rows.length) throw declined(table, rows)
    // Where the batch returns its rows, all are noted: a later look-up must know them for ours.
    return eachPaced(result, (texts, i) => learn(i, texts))
  }
  await eachPaced(result, (texts) => learn(Number(texts.at(-1)) - 1, texts))
  const skipped = rows.filter((row) => !row.tracking)
  if (skipped.length === 0) return
  await checkUnwritten(write, skipped)
  await checkSkipped(write, skipped)
  for (const row of skipped) row.state = 'gone'
  if (!write.standalone) throw new RowsSkipped()
}

/** The same for rows that refer to each other. */
export async function finishCycle(
  { catalog, stored, rules }: FieldWrite,
  rows: readonly Row[],
  sent: Promise<Rows>,
): Promise<void> {
  const result = await sent
  // Within the statement, a rule would see none of the other rows.
  for (const row of rows) if (rules.ruleOf(row)) rules.noteVerdict(row)
  let start = 0
  for (const [table, group] of groupBy(rows, (row) => row.table)) {
    const tracking = trackingOf(catalog, table)
    if (!result[group.length - 1]?.[start]) throw declined(table, group)
    const end = start + 1 + tracking.columns.length
    await eachPaced(group, (row, i) => stored.learn(row, tracking, result[i]?.slice(start + 1, end) ?? []))
    start = end
  }
}
