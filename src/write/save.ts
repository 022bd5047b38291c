import { at, badInput, clientError, pathText } from '../base/errors.ts'
import { groupBy } from '../base/group-by.ts'
import { inTurns, mapInTurns } from '../base/in-turns.ts'
import { may } from '../model/exposure.ts'
import type { Table } from '../model/model.ts'
import { and, compare, type Filter } from '../read/filter.ts'
import type { Input } from '../read/input.ts'
import type { RequestContext } from './context.ts'
import { type Asked, type FieldWrite, startWrite } from './field.ts'
import { Draft } from './find/draft.ts'
import { withIncrements } from './input/increments.ts'
import { parseRow } from './input/parse-row.ts'
import { writeNested } from './nested-write.ts'
import { type Outcome, outcomeOf } from './outcome.ts'
import type { Probe } from './plan/locate.ts'
import type { Row } from './plan/row.ts'
import { rowsFilter } from './plan/stored-rows.ts'
import { checkLocked, preconditionFailed } from './precondition.ts'
import { Changes, isDeletedWhenMissing } from './save/changes.ts'
import type { Data } from './save/columns.ts'
import { type FormList, type FormRow, isShared, NO_LISTS } from './save/form.ts'
import { keyOf } from './save/form-keys.ts'
import { keyNotFound, load, Matcher, takesKey } from './save/match.ts'
import { checkMoves, claimsOf } from './save/moved-rows.ts'
import { positionsOf } from './save/positions.ts'

export interface SaveOptions {
  readonly condition: Filter | undefined
  readonly increment: unknown
  readonly maxAffected: number | undefined
}

const DATA = at(null, 'data')

/** Locks the form's own row, so that two saves of it take turns. Returns the look-up, for a row with a key. */
async function findRoot(write: FieldWrite, root: FormRow, condition: Filter | undefined): Promise<Probe | undefined> {
  const { table } = root
  const key = keyOf(root)
  const filter = key && and(table.identity.map((column, i) => compare(column, '=', key[i] ?? null)))
  const probe = filter && { table, filter, lock: true }
  const [[row] = []] = probe ? await write.stored.locate([probe]) : []
  if (row && key && probe) {
    const loading = load(write, table, table.identity, [key], [root])
    const [[[stored] = []]] = await Promise.all([loading, condition && checkLocked(write.session, probe, condition)])
    root.stored = stored
    return probe
  }
  if (key && !(takesKey(root) && may(table, 'create'))) throw keyNotFound(root)
  // The row that was loaded has been deleted since, and must not come back.
  if (condition) throw preconditionFailed(table)
  if (may(table, 'create')) return probe
  const message = `a ${table.names.type} cannot be created. Give the key of one that exists.`
  throw clientError('FORBIDDEN', message, { path: DATA, table: table.label })
}

async function changesOf(
  write: FieldWrite,
  root: FormRow,
  lists: readonly FormList[],
): Promise<[Changes, Data | undefined]> {
  const claims = claimsOf(lists)
  await checkMoves(write, root, lists)
  const positions = await positionsOf(write, lists)
  // A first run may take two spellings of one key for a contradiction.
  const outcome = await write.equality.settled(() => {
    const changes = new Changes(write.equality, claims, positions)
    return changes.dataOf(root).then(
      (data): [Changes, Data | undefined] => [changes, data],
      (error: Error) => error,
    )
  })
  if (outcome instanceof Error) throw outcome
  return outcome
}

/** Enters the changes that the root's nested input cannot hold. */
async function enterRest(draft: Draft, { updates, removals }: Changes): Promise<void> {
  const rows = [...updates, ...removals].map(({ row }) => row)
  const groups = [...groupBy(rows, ({ table }) => table)]
  await draft.write.stored.locate(groups.map(([table, own]) => ({ table, filter: rowsFilter(table, own), lock: true })))
  const inputs = await inTurns(() =>
    mapInTurns(updates, ({ row, data, path }) => parseRow(row.table, data, path, { creating: false })),
  )
  for (const [i, input] of inputs.entries()) draft.update(rows[i] as Row, input)
  for (const { row, list, foreignKey } of removals) {
    const { relation, path } = list
    if (isDeletedWhenMissing(foreignKey)) draft.delete(row, 'DELETED', path, 0)
    else draft.detachments.add({ child: row, foreignKey, relation, path })
  }
}

/** The database is to equal the form, so a cascade must not take a row that the form still has. */
function checkKept(root: FormRow, lists: readonly FormList[]): void {
  // A row with no key moves when it is changed, and would pass for gone.
  const isLost = (form: FormRow): boolean =>
    form.stored?.row.state === 'gone' && !isShared(form) && form.table.identity.length > 0
  const lost = [root, ...lists.flatMap(({ rows }) => rows)].find(isLost)
  if (!lost) return
  const problem = `this ${lost.table.names.type} would be deleted with a row that ${pathText(DATA)} no longer has. Take it out too, or give it another parent.`
  throw badInput(lost.path, problem)
}

/** Makes the database equal to `given`, which has the shape of a query's answer. */
export async function save(
  context: RequestContext,
  table: Table,
  given: Input,
  { condition, increment, maxAffected }: SaveOptions,
  asked: Asked,
): Promise<Outcome> {
  const write = await startWrite(context, asked, maxAffected)
  const root: FormRow = { table, path: DATA, given, lists: NO_LISTS }
  const probe = await findRoot(write, root, condition)
  const matcher = new Matcher(write)
  await matcher.run(root)
  const [changes, data] = await changesOf(write, root, matcher.lists)

  const draft = new Draft(write)
  const input = await inTurns(() => parseRow(table, data ?? {}, DATA, { creating: !root.stored }))
  let row = root.stored?.row
  if (row) {
    const counted = withIncrements(input, increment, at(null, 'increment'))
    if (!data && counted.values.size === 0) return outcomeOf(write, [row], asked)
    draft.update(row, counted)
  } else row = probe ? draft.createMissing(input, probe) : Object.assign(draft.create(input), { needed: true })
  await enterRest(draft, changes)
  write.readBack.rows = [row]
  await writeNested(draft)
  checkKept(root, matcher.lists)
  return outcomeOf(write, [row], asked)
}
