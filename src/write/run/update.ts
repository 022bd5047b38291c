import { clientError } from '../../base/errors.ts'
import { eachPaced } from '../../base/paced.ts'
import { quote, tableSql } from '../../base/sql-names.ts'
import type { Rows } from '../../db/session.ts'
import { columnSql, Statement, sizedFor } from '../../db/statement.ts'
import type { Column } from '../../model/model.ts'
import { ADDRESS, keyText } from '../../read/row-keys.ts'
import type { TextRow } from '../../read/select.ts'
import type { Text } from '../../values/value.ts'
import type { FieldWrite } from '../field.ts'
import { knownKey, type Row } from '../plan/row.ts'
import { readAgain } from '../plan/stored-rows.ts'
import type { Known } from '../plan/tracking.ts'
import { trackingOf } from '../plan/tracking.ts'
import { isRewriteError } from './failed-row.ts'
import { imageSql, standIn } from './row-image.ts'
import { updateQuery, writtenColumns } from './write-sql.ts'

/** `result` has the tracked columns of each row that was written, any verdict, and its position among `rows`. */
export async function noteUpdates(
  write: FieldWrite,
  rows: readonly Row[],
  result: readonly TextRow[],
  isJudged = false,
): Promise<void> {
  const { stored, catalog, equality, formerParents, rules } = write
  const { table } = rows[0] as Row
  const tracking = trackingOf(catalog, table)
  const before = rows.map((row): [Row, Known] => [row, row.known])
  await eachPaced(result, (texts) => {
    const row = rows[Number(texts.at(-1)) - 1] as Row
    stored.learn(row, tracking, texts)
    if (isJudged) rules.noteVerdict(row, texts[tracking.columns.length])
  })
  await stored.followRenames(equality, table, before)
  for (const foreignKey of table.foreignKeys) {
    if (foreignKey.child !== table || !foreignKey.rules.orphanedParents) continue
    for (const [row, known] of before) {
      const key = foreignKey.columns.map((column) => known.get(column) ?? null)
      if (foreignKey.columns.some((column, i) => row.known.get(column) !== key[i]))
        formerParents.push({ foreignKey, key })
    }
  }
}

/**
 * Postgres refuses RETURNING under most DO INSTEAD rules. The rows are then read afterwards, by the keys that they were
 * given, and one that is at its old address was left as it was. Undefined where those keys are not known.
 */
async function updateUnderRule({ session, catalog }: FieldWrite, rows: readonly Row[]): Promise<TextRow[] | undefined> {
  const { table } = rows[0] as Row
  const { columns } = trackingOf(catalog, table)
  const keysKnown = rows.every(({ values }) =>
    table.identity.every((column) => typeof (values.get(column) ?? '') === 'string'),
  )
  if (table.identity.length === 0 || !keysKnown || !ADDRESS.every((column) => columns.includes(column)))
    return undefined
  await session.attempt(updateQuery(catalog, rows, false))
  const renamed = rows.map((row) => {
    const key = table.identity.flatMap((column): [Column, Text][] =>
      row.values.has(column) ? [[column, row.values.get(column) as Text]] : [],
    )
    return Object.assign(standIn(row, []), { known: row.known.with(new Map(key)) })
  })
  const found = await readAgain(session, [...rows, ...renamed])
  return rows.flatMap((row, i) => {
    const isUnmoved =
      keyText(ADDRESS.map((column) => found[i]?.[columns.indexOf(column)] ?? null)) === keyText(knownKey(row, ADDRESS))
    const texts = found[rows.length + i]
    return texts && !isUnmoved ? [[...texts, null, String(i + 1)]] : []
  })
}

/**
 * A trigger or a rule may skip a row. That is no failure where the row holds the values already, which is what
 * suppress_redundant_updates_trigger is for, or where a filter found it among others.
 */
async function checkSkipped({ session, catalog }: FieldWrite, skipped: readonly Row[]): Promise<void> {
  const { table } = skipped[0] as Row
  const given = skipped.map((row) =>
    standIn(
      row,
      [...row.values].filter(([column]) => !row.defaulted?.includes(column)),
    ),
  )
  const columns = writtenColumns(table, given)
  const statement = new Statement(catalog)
  const before = columns.map((column, i) => `${columnSql(tableSql(table), column)} as "#${i}"`)
  const same = columns.map(({ sqlName, compareAs }, i) => {
    const cast = compareAs ? `::${compareAs}` : ''
    return `${quote(sqlName)}${cast} is not distinct from "#${i}"${cast}`
  })
  const image = imageSql(
    statement,
    given,
    columns.map(({ sqlName }) => sqlName),
    before,
  )
  const found = await session.run(
    sizedFor(given, statement.query(`select "#", ${same.join(' and ') || 'true'} from (${image}) image`)),
  )
  const unchanged = new Map(found.map(([position, holds]) => [skipped[Number(position) - 1], holds === 't']))

  for (const row of skipped) {
    const details = { path: row.path, table: table.label }
    const { type } = table.names
    if (row.optional && (unchanged.has(row) || catalog.table(table).onUpdate)) row.skipped = true
    else if (!unchanged.has(row)) {
      throw clientError(
        'NOT_FOUND',
        `this ${type} cannot be updated: a cascade, a trigger or a hook has removed it or changed its key`,
        details,
      )
    } else if (!unchanged.get(row))
      throw clientError('FORBIDDEN', `a trigger or a rule on "${table.label}" declined to update this ${type}`, details)
  }
}

/** Takes in what the update of rows of one table has returned. */
export async function finishUpdate(write: FieldWrite, rows: readonly Row[], sent: Promise<Rows>): Promise<void> {
  const isJudged = write.rules.ruleOf(rows[0] as Row) !== undefined
  const result: readonly TextRow[] = await sent.catch(async (error: unknown) => {
    const found = isRewriteError(error) ? await updateUnderRule(write, rows) : undefined
    if (!found) throw error
    return found
  })
  await noteUpdates(write, rows, result, isJudged)
  if (result.length === rows.length) return
  const written = new Set(result.map((texts) => Number(texts.at(-1)) - 1))
  await checkSkipped(
    write,
    rows.filter((_, i) => !written.has(i)),
  )
}
