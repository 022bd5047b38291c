import { clientError, type Path } from '../../base/errors.ts'
import { groupBy } from '../../base/group-by.ts'
import type { Operation } from '../../config/tables.ts'
import type { Session } from '../../db/session.ts'
import type { Table } from '../../model/model.ts'
import { type Access, accessOf } from '../../read/access.ts'
import { type Filter, NO_ROW, or, unruled } from '../../read/filter.ts'
import { filterSql, type RuledStatement } from '../../read/filter-sql.ts'
import { rowsExist } from '../../read/select.ts'
import type { Text } from '../../values/value.ts'
import { type Plan, rowsOf } from '../plan/plan.ts'
import { keyColumnsOf, knownKey, type Row } from '../plan/row.ts'
import { rowsFilter, type StoredRows } from '../plan/stored-rows.ts'
import { type RowsOf, ruleAtEnd, ruleSoFar } from './rule-parts.ts'

export function notAllowed(table: Table, operation: Operation, path: Path): Error {
  const message = `the access rules do not let this caller ${operation} this ${table.names.type}`
  return clientError('FORBIDDEN', message, { path, table: table.label })
}

export function notAllowedAsWritten(table: Table, path: Path): Error {
  const message = `the access rules do not let this caller store this ${table.names.type} with these values`
  return clientError('FORBIDDEN', message, { path, table: table.label })
}

/** A row that passes `so far` may yet break its rule by the children that it gets. One that is `doubtful` needs those. */
const VERDICTS = ['passed', 'so far', 'doubtful', 'refused'] as const

type Verdict = (typeof VERDICTS)[number]

/**
 * Holds one mutation field to the rules for `create`, `update` and `delete`. A stored row is judged by the look-up that
 * finds it. A written row is judged by its own statement, as a policy would judge it, and again at the end of the field
 * where that could not tell.
 */
export class WriteRules {
  readonly access: Access
  /** While a round trip is put together: the rows that its statements so far will have created. */
  readonly underWay: { readonly table: Table; readonly rows: Filter }[] = []
  readonly #session: Session
  readonly #plan: Plan
  /** For each written row, the worst verdict of the statements that wrote it. */
  readonly #verdicts = new Map<Row, Verdict>()

  constructor(session: Session, plan: Plan) {
    this.access = accessOf(session)
    this.#session = session
    this.#plan = plan
  }

  /** Refuses a stored row that the caller may read, but not change in this way. */
  checkStored(row: Row, operation: 'update' | 'delete', path: Path): void {
    if (!this.access.rule(row.table, operation) || row.allows?.includes(operation) || this.#plan.created.has(row))
      return
    throw notAllowed(row.table, operation, path)
  }

  /** The rule that the row must pass as it is written. */
  ruleOf(row: Row): Filter | undefined {
    return this.access.rule(row.table, this.#plan.created.has(row) ? 'create' : 'update')
  }

  /** What a row must pass by now, given that the rows which the field creates may lack their children. */
  soFar(rule: Filter, isNew = false): Filter {
    const stored = this.#rowsAmong(this.#plan.created)
    const created: RowsOf = (table) => {
      const parts = this.underWay.flatMap((some) => (some.table.key === table.key ? [some.rows] : []))
      return parts.length === 0 ? stored(table) : or([...parts, stored(table) ?? NO_ROW])
    }
    return ruleSoFar(rule, created, isNew)
  }

  /** SQL for the RETURNING of a statement that writes `rows` of one table. Undefined where they have no rule. */
  verdictSql(rows: readonly Row[]): ((statement: RuledStatement, alias: string) => string) | undefined {
    const [first] = rows as [Row]
    const rule = this.ruleOf(first)
    if (!rule) return undefined
    // One UPDATE may hold the second parts of new rows too, which answer to another rule.
    if (rows.some((row) => this.ruleOf(row) !== rule)) return () => `'doubtful'`
    const soFar = this.soFar(rule, first.state === 'new')
    return (statement, alias) => {
      const sql = (filter: Filter): string => filterSql(statement, first.table, alias, unruled(filter))
      const passes = soFar === rule ? `'passed'` : `'so far' when ${sql(soFar)} then 'doubtful'`
      return `case when ${sql(rule)} then ${passes} else 'refused' end`
    }
  }

  /** Takes the value of `verdictSql` for one row, or nothing where its statement could not judge it. */
  noteVerdict(row: Row, text?: Text): void {
    // A row that is written in two parts has yet to get some of its keys.
    const verdict = !text || (text === 'refused' && row.later) ? 'doubtful' : (text as Verdict)
    if (verdict === 'refused') throw notAllowedAsWritten(row.table, row.path)
    const earlier = this.#verdicts.get(row)
    if (!earlier || VERDICTS.indexOf(verdict) > VERDICTS.indexOf(earlier)) this.#verdicts.set(row, verdict)
  }

  /** Call it once the field and its hooks have written all. */
  async checkDoubtful(stored: StoredRows): Promise<void> {
    const doubtful = [...this.#verdicts.keys()].filter(
      (row) => row.state === 'stored' && this.#verdicts.get(row) !== 'passed',
    )
    if (doubtful.length === 0) return
    await stored.updateAddresses(rowsOf(this.#plan))
    const [created, written] = [this.#rowsAmong(this.#plan.created), this.#rowsAmong(this.#verdicts.keys())]
    const groups = groupBy(
      doubtful,
      (row) => `${this.#verdicts.get(row)} ${this.#plan.created.has(row)} ${row.table.key}`,
    )
    const refused = await Promise.all(
      [...groups.values()].map(async (rows) => {
        const [first] = rows as [Row]
        const own = this.ruleOf(first) as Filter
        const rule = this.#verdicts.get(first) === 'doubtful' ? ruleAtEnd(own, created, written) : own
        const keys = rows.map((row) => knownKey(row))
        const passes = await rowsExist(this.#session, first.table, keyColumnsOf(first), keys, rule)
        return rows.find((_, i) => !passes[i])
      }),
    )
    const row = refused.find(Boolean)
    if (row) throw notAllowedAsWritten(row.table, row.path)
  }

  /** A rule's tables are not the API's own objects, so they are matched by name. */
  #rowsAmong(all: Iterable<Row>): RowsOf {
    let byTable: Map<string, Row[]> | undefined
    return ({ key }) => {
      byTable ??= groupBy(
        [...all].filter(({ state, tracking }) => state === 'stored' && tracking),
        ({ table }) => table.key,
      )
      const rows = byTable.get(key)
      return rows && rowsFilter((rows[0] as Row).table, rows)
    }
  }
}
