import { HOOK_NAMES } from '../../config/hooks.ts'
import type { Catalog } from '../../db/catalog.ts'
import type { CatalogTable } from '../../db/catalog-types.ts'
import type { Column, Table } from '../../model/model.ts'
import { ADDRESS, keyText, rowKey } from '../../read/row-keys.ts'
import type { Text } from '../../values/value.ts'

/** How a mutation keeps hold of a table's stored rows from one statement to the next. */
export interface Tracking {
  /** The columns by which a statement finds one row. */
  readonly key: readonly Column[]
  /** What is read of each row, starting with `key`: its keys, and all of it for hooks or where it has no key. */
  readonly columns: readonly Column[]
  readonly places: ReadonlyMap<Column, number>
  /**
   * Whether two rows may share their identity until the commit, as under a deferred primary key. `key` is then the
   * address, which a trigger's update can move, so the rows are looked up again before it is used.
   */
  readonly sharesIdentity: boolean
}

/** What Postgres held in a row's tracked columns when it was read. It never changes, so it can be kept as a "before". */
export class Known {
  readonly tracking: Tracking | undefined
  readonly #texts: readonly Text[]

  constructor(tracking?: Tracking, texts: readonly Text[] = []) {
    this.tracking = tracking
    this.#texts = texts
  }

  /** Its key, as one string. */
  get id(): string {
    return keyText(this.#texts.slice(0, this.tracking?.key.length))
  }

  /** Undefined for a column that is not tracked. */
  get(column: Column): Text | undefined {
    const place = this.tracking?.places.get(column)
    return place === undefined ? undefined : (this.#texts[place] ?? null)
  }

  with(changes: ReadonlyMap<Column, Text>): Known {
    return new Known(
      this.tracking,
      this.entries().map(([column, text]) => (changes.has(column) ? (changes.get(column) as Text) : text)),
    )
  }

  entries(): [Column, Text][] {
    return this.tracking?.columns.map((column, i) => [column, this.#texts[i] ?? null]) ?? []
  }
}

export function hasHooks({ hooks }: Table): boolean {
  for (const name of HOOK_NAMES) if (hooks[name]) return true
  return false
}

function readTracking(stored: CatalogTable, table: Table): Tracking {
  const names = table.identity.map(({ sqlName }) => sqlName)
  const guards = stored.uniqueIndexes.filter(
    ({ isPlain, columns }) => isPlain && columns.every((name) => names.includes(name)),
  )
  const sharesIdentity = guards.length > 0 && guards.every(({ deferrable }) => deferrable)
  const key = sharesIdentity ? ADDRESS : rowKey(table)
  const keyColumns = table.foreignKeys.flatMap(({ child, columns, match, parent, references }) => [
    ...(child === table ? [...columns, ...(match?.keys() ?? [])] : []),
    ...(parent === table ? references : []),
  ])
  const whole = hasHooks(table) || table.identity.length === 0
  // Under a rule, only a new address shows that an update has reached a row.
  const address = stored.rules.includes('update') && !stored.isView ? ADDRESS : []
  const columns = [...key, ...(whole ? table.columns : [...keyColumns, ...table.uniqueKeys.flat()]), ...address]
  const distinct = [...new Set(columns)]
  return { key, columns: distinct, places: new Map(distinct.map((column, i) => [column, i])), sharesIdentity }
}

const known = new WeakMap<CatalogTable, Tracking>()

export function trackingOf(catalog: Catalog, table: Table): Tracking {
  const stored = catalog.table(table)
  const tracking = known.get(stored) ?? readTracking(stored, table)
  known.set(stored, tracking)
  return tracking
}
