import type { Catalog } from '../../db/catalog.ts'
import { type Query, SMALL_BATCH } from '../../db/statement.ts'
import type { Column } from '../../model/model.ts'
import { accessOf } from '../../read/access.ts'
import { planStep, type Step } from '../../read/ahead-steps.ts'
import { EVERY_ROW, type Filter } from '../../read/filter.ts'
import type { Loaders } from '../../read/loaders.ts'
import { assemble } from '../../read/read-ahead.ts'
import type { Answer, ListRead, Selection } from '../../read/read-plan.ts'
import type { Cell } from '../../read/records.ts'
import { rowKey } from '../../read/row-keys.ts'
import type { Value } from '../../values/value.ts'
import { type Plan, rowsOf } from '../plan/plan.ts'
import { changes, knownKey, type Row } from '../plan/row.ts'
import { trackingOf } from '../plan/tracking.ts'
import { keyTable, type PassedKeys, type PassedValue } from './passed-keys.ts'

interface Sent {
  readonly keys: readonly (readonly Value[])[]
  readonly roots: readonly Step[]
  readonly steps: readonly Step[]
  readonly queries: readonly Query[]
}

/** The read of a field's records, which goes in the round trip of its last write. */
export class ReadBack {
  /** The rows of a plan that the records are. */
  rows: readonly Row[] = []
  readonly #loaders: Loaders
  readonly #catalog: Catalog
  readonly #plan: Plan
  readonly #reads: readonly ListRead[]
  #sent: Sent | undefined

  constructor(
    loaders: Loaders,
    catalog: Catalog,
    plan: Plan,
    selections: readonly Selection[],
    filter: Filter = EVERY_ROW,
  ) {
    this.#loaders = loaders
    this.#catalog = catalog
    this.#plan = plan
    this.#reads = selections.map((selection) => {
      const { table } = selection
      return { kind: 'one', scope: { table, filter, by: rowKey(table) }, order: [], selection }
    })
  }

  /** Its statements, if the keys of `rows` are known by now or are passed by an insert of the same trip. */
  ofPlan(passed: PassedValue): readonly Query[] {
    if (this.#reads.length === 0 || this.rows.length > SMALL_BATCH) return []
    // An after hook is likely to send a statement of its own, and the read would then be in vain.
    for (const { table } of rowsOf(this.#plan)) if (table.hooks.afterCreate || table.hooks.afterUpdate) return []
    const keyPart = (row: Row, column: Column): Value | undefined => {
      if (row.state !== 'stored') return passed(row, column)
      const moves = row.unwritten && (row.table.identity.length === 0 || changes(row, [column]))
      return moves ? undefined : row.known.get(column)
    }
    const keys = this.rows.map((row) => rowKey(row.table).map((column) => keyPart(row, column)))
    return keys.some((key) => key.includes(undefined)) ? [] : this.#queries(keys as Value[][])
  }

  /** Its statements, for the one row that a statement without a plan writes. */
  ofRow(passed: PassedKeys): readonly Query[] {
    const table = this.#reads[0]?.scope.table
    return table ? this.#queries([rowKey(table).map((column) => passed.value(0, column))]) : []
  }

  /** For each selection, the record of each row, if any. Undefined where they have to be read anew. */
  async records(rows: readonly Row[]): Promise<(Answer | undefined)[][] | undefined> {
    const { session, making } = this.#loaders
    const sent = this.#sent
    const isSame = (row: Row, i: number): boolean =>
      knownKey(row).every((text, n) => typeof sent?.keys[i]?.[n] === 'object' || sent?.keys[i]?.[n] === text)
    const results = sent?.keys.length === rows.length && rows.every(isSame) && session.earlyResults(sent.queries)
    if (!results) return undefined
    const found = new Map(sent.steps.map((step, i) => [step, results[i] as unknown as Cell[][]]))
    const lists: (Answer | undefined)[][] = []
    for (const root of sent.roots) {
      const partOf = await assemble(root, found, making)
      const parts = rows.map((_, i) => partOf(String(i + 1)))
      for (const part of parts) session.budget.answered(part.rows, part.bytes)
      lists.push(parts.map(({ value }) => (value as Answer | null) ?? undefined))
    }
    return lists
  }

  #queries(keys: Sent['keys']): readonly Query[] {
    const { session } = this.#loaders
    const { limits } = session.budget
    const planning = { catalog: this.#catalog, access: accessOf(session), limits, hasSnapshot: false }
    const roots: Step[] = []
    for (const read of this.#reads) {
      const { table } = read.scope
      if (keys.length === 0 || table.kind === 'view' || trackingOf(this.#catalog, table).sharesIdentity) return []
      const root = planStep(planning, read, 0, (statement) => keyTable(statement, table, rowKey(table), keys))
      if (!root) return []
      roots.push(root)
    }
    const steps = roots.flatMap((root) => [root, ...(root.below?.steps ?? [])])
    this.#sent = { keys, roots, steps, queries: steps.map(({ query }) => query) }
    return this.#sent.queries
  }
}
