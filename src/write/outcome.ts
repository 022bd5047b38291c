import { clientError } from '../base/errors.ts'
import type { Impact } from '../cascade/impact.ts'
import type { Table } from '../model/model.ts'
import type { Filter } from '../read/filter.ts'
import { givenRows } from '../read/given-rows.ts'
import { type Answer, neededColumns, type Selection } from '../read/read-plan.ts'
import type { Unique } from '../read/unique.ts'
import type { Asked, FieldWrite } from './field.ts'
import { keyColumnsOf, knownKey, type Row } from './plan/row.ts'
import { readAgain } from './plan/stored-rows.ts'

export interface Outcome {
  readonly count: number
  /** The records, once for each selection of them. */
  readonly records: readonly (readonly Answer[])[]
  readonly impact: Impact
}

/** The rows that a root field addresses: one by a unique key, perhaps with an `if`, or all that pass a filter. */
export type Target = Pick<Unique, 'table' | 'filter' | 'path'> | (Unique & { readonly condition?: Filter })

/** Records are read after the last write, so that they show what triggers and hooks made of them. */
export async function outcomeOf(
  { context: { loaders }, deleter, stored, rules, readBack }: FieldWrite,
  rows: readonly Row[],
  asked: Asked,
): Promise<Outcome> {
  if (asked.records.length > 0) await stored.updateAddresses(rows)
  const early = await readBack.records(rows)
  const read = async (selection: Selection, place: number): Promise<Answer[]> => {
    const { table } = selection
    const columns = neededColumns([selection])
    const answers =
      early?.[place] ??
      (await loaders.byKeys(
        selection,
        rows[0] ? keyColumnsOf(rows[0]) : [],
        rows.map((row) => knownKey(row)),
        asked.among,
      ))
    const lost = rows.find((_, i) => !answers[i])
    if (!lost) return answers as Answer[]
    const isKeyless = table.identity.length === 0
    const mayBeHidden = !asked.among && rules.access.rule(table, 'read')
    if (mayBeHidden && (isKeyless || (await readAgain(loaders.session, [lost]))[0])) {
      const message = `the access rules would not let this caller read this ${table.names.type} back. Leave the record out of the selection.`
      throw clientError('FORBIDDEN', message, { path: lost.path, table: table.label })
    }
    // A row with no key moves when it is changed, and what its own statement returned is all that we have.
    if (isKeyless) {
      const known = await givenRows(loaders.session, table, columns, (some) => rows.map((row) => knownKey(row, some)))
      return (await loaders.answers(selection, columns, [known])).flat()
    }
    const message = `this ${table.names.type} cannot be read back: a trigger or a hook has removed it or changed its key`
    throw clientError('NOT_FOUND', message, { path: lost.path, table: table.label })
  }
  return { count: rows.length, records: await Promise.all(asked.records.map(read)), impact: deleter.impact }
}

/** Rows are found in the order of their key. Where that is hidden, the records must not tell it by their order. */
export function inShownOrder(table: Table, outcome: Outcome): Outcome {
  const { records } = outcome
  if (!table.identity.some(({ hidden }) => hidden) || !records[0]) return outcome
  const texts = records[0].map((_, place) => ({ place, text: JSON.stringify(records.map((list) => list[place])) }))
  texts.sort((a, b) => a.text.localeCompare(b.text, 'en', { numeric: true }))
  return { ...outcome, records: records.map((list) => texts.map(({ place }) => list[place] as Answer)) }
}
