import { groupBy } from '../../base/group-by.ts'
import { mapPaced } from '../../base/paced.ts'
import { tableSql } from '../../base/sql-names.ts'
import type { Catalog } from '../../db/catalog.ts'
import { sqlState } from '../../db/errors.ts'
import type { Rows, Session } from '../../db/session.ts'
import type { Query } from '../../db/statement.ts'
import { InputRows, sizedFor } from '../../db/statement.ts'
import type { Relation, Table } from '../../model/model.ts'
import { accessOf } from '../../read/access.ts'
import { allowedTo, EVERY_ROW, type Filter } from '../../read/filter.ts'
import { filterSql, narrowingSql, RuledStatement, relationSql, rowAt } from '../../read/filter-sql.ts'
import { rowKey } from '../../read/row-keys.ts'
import type { TextRow } from '../../read/select.ts'
import type { Text } from '../../values/value.ts'
import { knownKey, type Row } from './row.ts'
import { trackingOf } from './tracking.ts'

/** A search for stored rows: in the whole table, or among the related rows of one owner. */
export interface Probe {
  readonly table: Table
  readonly filter: Filter
  readonly within?: { readonly relation: Relation; readonly owner: Row }
  /** For rows that may be changed. A row that is only pointed at is left to the foreign key's own lock.
   * `update` also keeps out new children. */
  readonly lock: boolean | 'update'
}

/** Writes one filter for many probes of the same shape: a parameter that differs between them becomes a column. */
class SharedStatement extends RuledStatement {
  readonly #outer: RuledStatement
  readonly #input: InputRows
  readonly #lists: readonly (readonly Text[])[]
  #next = 0

  constructor(outer: RuledStatement, input: InputRows, lists: readonly (readonly Text[])[]) {
    super(outer.catalog, outer.access)
    this.#outer = outer
    this.#input = input
    this.#lists = lists
  }

  override alias(): string {
    return this.#outer.alias()
  }

  override param(text: Text): string {
    const index = this.#next++
    const texts = this.#lists.map((params) => params[index] ?? null)
    return texts.every((other) => other === text) ? this.#outer.param(text) : this.#input.column(texts, 'text')
  }
}

const CHANGES = ['update', 'delete'] as const

interface Shaped {
  probe: Probe
  shape: string
  params: readonly Text[]
  found: TextRow[]
}

/** Whether two filters are the same equalities but for their values. Adds those of the first to `values`. */
function differsInValues(filter: Filter, other: Filter, values: Text[]): boolean {
  if (filter.kind === 'and' && other.kind === 'and') {
    const { parts } = other
    return (
      filter.parts.length === parts.length &&
      filter.parts.every((part, i) => differsInValues(part, parts[i] as Filter, values))
    )
  }
  if (filter.kind !== 'compare' || other.kind !== 'compare') return false
  const { column, operator, value } = filter
  if (column !== other.column || operator !== '=' || other.operator !== '=') return false
  return typeof value === 'string' && typeof other.value === 'string' && values.push(value) > 0
}

/** A list of the input is mostly look-ups by one key, whose shape shows without writing the SQL of each. */
const isLike = (probe: Probe, other: Probe, values: Text[]): boolean =>
  probe.table === other.table &&
  probe.lock === other.lock &&
  probe.within?.relation === other.within?.relation &&
  differsInValues(probe.filter, other.filter, values)

/** Returns a function that waits for the group's rows. */
function queueGroup(session: Session, statement: RuledStatement, group: readonly Shaped[]): () => Promise<void> {
  const { table, filter, within, lock } = (group[0] as Shaped).probe
  const alias = statement.alias()
  const input = new InputRows(statement, group.length)
  const shared = new SharedStatement(
    statement,
    input,
    group.map(({ params }) => params),
  )
  const conditions = [narrowingSql(shared, table, alias, filter)]
  if (statement.access.rule(table, 'read')) conditions.push(filterSql(statement, table, alias, EVERY_ROW))
  if (within) {
    const { source, sourceColumns } = within.relation
    const owners = group.map(({ probe }) => knownKey(probe.within?.owner as Row, sourceColumns))
    conditions.unshift(relationSql(statement, within.relation, input.keys(source, sourceColumns, owners), alias))
  }
  const columns = trackingOf(statement.catalog, table).columns.map(rowAt(alias))
  const verdicts = (lock ? CHANGES : []).flatMap((operation) => {
    if (!statement.access.rule(table, operation)) return []
    return `, case when ${narrowingSql(statement, table, alias, allowedTo(operation, EVERY_ROW))} then '${operation}' end`
  })
  const locking = lock ? ` for ${lock === 'update' ? '' : 'no key '}update of ${alias}` : ''
  // Locks are taken in the order of the key, so that two requests for the same rows queue up and do not deadlock.
  const text = `select ${columns.join(', ')}, ${input.position}${verdicts.join('')} from ${input.from()}, ${tableSql(table)} ${alias}
    where ${conditions.join(' and ')} order by ${rowKey(table).map(rowAt(alias)).join(', ')}
    limit ${session.budget.limits.rowsWritten + 1}`
  const query = (suffix: string): Query => sizedFor(group, statement.query(text + suffix))
  // Some views cannot be locked, such as one with a GROUP BY. Their INSTEAD OF triggers have to see to that.
  const inView = (): Promise<Rows> =>
    session.attempt(query(locking)).catch((error: unknown) => {
      if (sqlState(error) !== '0A000') throw error
      return session.run(query(''))
    })
  const read = locking && statement.catalog.table(table).isView ? inView : session.queue(query(locking))
  return async () => {
    const rows = await read()
    session.budget.check('rowsWritten', rows.length)
    for (const row of rows) group[Number(row[columns.length]) - 1]?.found.push(row)
  }
}

/**
 * Finds each probe's rows, in one round trip with a statement for each shape of probe. A row has its tracked columns, its
 * probe's place, and if it is locked, the names of the changes for which it has passed an access rule.
 */
export async function locate(session: Session, catalog: Catalog, probes: readonly Probe[]): Promise<TextRow[][]> {
  // Each shape's text is kept once, however many probes have it.
  const access = accessOf(session)
  const shapes = new Map<string, string>()
  let last: Shaped | undefined
  const shaped = await mapPaced(probes, (probe): Shaped => {
    const params: Text[] = []
    if (last && isLike(probe, last.probe, params) && params.length === last.params.length)
      return { probe, shape: last.shape, params, found: [] }
    const trial = new RuledStatement(catalog, access)
    const { table, within, lock, filter } = probe
    const shape = [
      table.key,
      within?.relation.source.key,
      within?.relation.name,
      lock,
      narrowingSql(trial, table, 't', filter),
    ]
    const text = shape.join('\0')
    if (!shapes.has(text)) shapes.set(text, text)
    last = { probe, shape: shapes.get(text) as string, params: trial.params, found: [] }
    return last
  })
  const groups = [...groupBy(shaped, ({ shape }) => shape).values()]
  const waits = groups.map((group) => queueGroup(session, new RuledStatement(catalog, access), group))
  // In turn, since a look-up in a view may fail and be taken back, which must not take another with it.
  for (const wait of waits) await wait()
  return shaped.map(({ found }) => found)
}
