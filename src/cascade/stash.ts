import type { Session } from '../db/session.ts'
import type { Filter } from '../read/filter.ts'

/**
 * A set of rows, kept by address in two settings of the transaction. However large, it never enters Node, and
 * unlike a temporary table it needs no privilege and works in a read-only transaction and behind a pooler.
 */
export class Stash {
  readonly #name: string

  constructor(session: Session) {
    this.#name = session.newSetting()
  }

  /** A scalar subquery that stores the rows of `source`, which has the columns `rel` and `tid`, and counts them. */
  fill(source: string): string {
    const store = (column: string): string =>
      `set_config('${this.#name}_${column}', coalesce(array_agg(${column})::text, '{}'), true) is not null`
    return `(select case when ${store('rel')} and ${store('tid')} then count(*) end from (${source}) s)`
  }

  holds(alias: string): string {
    const rows = `unnest(current_setting('${this.#name}_rel')::oid[], current_setting('${this.#name}_tid')::tid[])`
    return `(${alias}.tableoid, ${alias}.ctid) in (select * from ${rows})`
  }

  get filter(): Filter {
    return { kind: 'sql', render: (_, alias) => this.holds(alias) }
  }
}
