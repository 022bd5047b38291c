import { mapPaced } from '../base/paced.ts'
import type { RequestContext } from './context.ts'
import { type Asked, type FieldWrite, startWrite } from './field.ts'
import { Draft } from './find/draft.ts'
import { uniqueId } from './find/pending-keys.ts'
import { duplicateProbes } from './find/searches.ts'
import type { RowInput } from './input/row-input.ts'
import { writeNested } from './nested-write.ts'
import { type Outcome, outcomeOf } from './outcome.ts'
import { hasHooks } from './plan/tracking.ts'
import { RowsSkipped } from './run/insert.ts'

/** Leaves out the inputs that repeat a unique key of a stored row or of an earlier input. */
async function withoutDuplicates(
  { catalog, equality, stored, plan }: FieldWrite,
  inputs: readonly RowInput[],
): Promise<RowInput[]> {
  const keys = await equality.settled(() =>
    mapPaced(inputs, (input) =>
      duplicateProbes(catalog, input).map(({ key, probe }) => ({
        id: uniqueId(equality, input.table, key, input.values),
        probe,
      })),
    ),
  )
  const all = keys.flat()
  const found = await stored.locate(all.map(({ probe }) => probe))
  const taken = new Set(all.filter((_, i) => found[i]?.length).map(({ id }) => id))
  return inputs.filter((_, i) => {
    const own = keys[i] ?? []
    if (own.some(({ id }) => taken.has(id))) return false
    for (const { id, probe } of own) {
      taken.add(id)
      plan.misses.push(probe)
    }
    return true
  })
}

/** In a table that refers to itself, one row of the list may hold the key of another. */
const standsAlone = ({ table, relations, values }: RowInput): boolean =>
  relations.length === 0 &&
  !hasHooks(table) &&
  !table.foreignKeys.some(
    (foreignKey) => foreignKey.child === foreignKey.parent && foreignKey.columns.every((column) => values.has(column)),
  )

export async function create(
  context: RequestContext,
  given: readonly RowInput[],
  skipDuplicates: boolean,
  asked: Asked,
): Promise<Outcome> {
  const write = await startWrite(context, asked)
  const draft = new Draft(write)
  write.standalone = skipDuplicates && given.every(standsAlone)
  // A duplicate's nested rows and hooks must leave no trace. Most duplicates are found beforehand; one that only a
  // partial or expression index knows shows itself in the insert, and then all is taken back and done without it.
  const careful = skipDuplicates && !write.standalone
  const inputs = careful ? await withoutDuplicates(write, given) : given
  const undo = careful ? await write.session.mark() : undefined
  const needed = skipDuplicates || asked.records.length > 0
  const rows = await mapPaced(inputs, (input) => {
    const row = draft.create(input)
    row.needed ||= needed
    row.skippable = skipDuplicates
    return row
  })
  write.readBack.rows = rows
  try {
    await writeNested(draft)
  } catch (error) {
    if (!(error instanceof RowsSkipped)) throw error
    await undo?.()
    const skipped = new Set(inputs.filter((_, i) => rows[i]?.state === 'gone'))
    return create(
      context,
      given.filter((input) => !skipped.has(input)),
      skipDuplicates,
      asked,
    )
  }
  return outcomeOf(
    write,
    rows.filter(({ state }) => state === 'stored'),
    asked,
  )
}
