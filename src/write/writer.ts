import { at } from '../base/errors.ts'
import { isDeletion, total, type Wanted } from '../cascade/impact.ts'
import type { DeleteReport } from '../config/extend.ts'
import type { Table } from '../model/model.ts'
import { EVERY_ROW, unruled } from '../read/filter.ts'
import { ROW, rowSelection, type WithRow } from '../read/read-plan.ts'
import { parseUnique } from '../read/unique.ts'
import type { RequestContext } from './context.ts'
import { create } from './create.ts'
import { remove } from './delete.ts'
import type { Asked } from './field.ts'
import { parseRow } from './input/parse-row.ts'
import type { RowInput } from './input/row-input.ts'
import type { Outcome } from './outcome.ts'
import { update } from './update.ts'

const NO_IMPACT: Wanted = { counts: false, via: false, fingerprint: false, keys: 0, blockerKeys: 0, records: [] }

const WHERE = at(null, 'where')

/** Nested writes for the user's own resolvers. Like hooks, they are bound by access rules, and not by exposure. */
export class Writer {
  readonly #context: RequestContext
  #last: Promise<unknown> = Promise.resolve()

  constructor(context: RequestContext) {
    this.#context = context
  }

  create(table: Table, data: unknown): Promise<unknown> {
    return this.#row(table, (asked) => create(this.#context, [inputOf(table, data, true)], false, asked))
  }

  update(table: Table, where: unknown, data: unknown): Promise<unknown> {
    return this.#row(table, (asked) =>
      update(this.#context, parseUnique(table, where, WHERE), inputOf(table, data, false), asked),
    )
  }

  async delete(table: Table, where: unknown): Promise<DeleteReport> {
    const asked = { records: [], impact: { ...NO_IMPACT, counts: true } }
    const { impact } = await this.#inTurn(() => remove(this.#context, parseUnique(table, where, WHERE), {}, asked))
    return {
      deletedCount: total(impact.effects.filter(({ action }) => isDeletion(action))),
      exact: impact.exact,
      effects: impact.effects.map(({ node, action, count }) => ({ table: node.label, action, count })),
    }
  }

  async #row(table: Table, write: (asked: Asked) => Promise<Outcome>): Promise<unknown> {
    const { records } = await this.#inTurn(() =>
      write({ records: [rowSelection(table)], impact: NO_IMPACT, among: unruled(EVERY_ROW) }),
    )
    return (records[0]?.[0] as WithRow | undefined)?.[ROW]
  }

  /** Writes share savepoints, and so cannot overlap. One that fails may be half done, and so must not be committed. */
  #inTurn(write: () => Promise<Outcome>): Promise<Outcome> {
    const outcome = this.#last.then(write)
    this.#last = outcome.catch((error: Error) => this.#context.loaders.session.connection.interrupt(error))
    return outcome
  }

  /** Settles when every write has, also one that the resolver did not wait for. */
  get done(): Promise<unknown> {
    return this.#last
  }
}

function inputOf(table: Table, data: unknown, creating: boolean): RowInput {
  return parseRow(table, data, at(null, 'data'), { creating, fromHook: true })
}
