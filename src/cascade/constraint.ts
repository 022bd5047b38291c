import type { CatalogForeignKey, CatalogTable } from '../db/catalog-types.ts'
import type { ForeignKey } from '../model/model.ts'

/** What deleting a parent does to the rows that refer to it. */
export interface Constraint {
  readonly name: string
  readonly effect: 'delete' | 'null' | 'default' | 'block'
  /** The tables of the key itself, either of which may be one partition. */
  readonly child: CatalogTable
  readonly columns: readonly string[]
  readonly parent: CatalogTable
  readonly references: readonly string[]
  /** The columns that `null` and `default` change. */
  readonly sets: readonly string[]
  /** Whether a `block` is checked only at commit. */
  readonly deferred: boolean
  /** Whether the check that a child's parent exists waits for the commit. */
  readonly checkedLate: boolean
  readonly matchFull: boolean
  /** The names by which an error may give it. */
  readonly names: readonly string[]
  /** By the oid of a parent row's table or partition. Postgres acts on a row's keys in the order of these names. */
  readonly triggers: ReadonlyMap<number, string>
  /** Set where the config asks for the effect, so that we bring it about and Postgres does not. */
  readonly foreignKey?: ForeignKey
}

export function effectOf({ onDelete, sets, child }: CatalogForeignKey): Constraint['effect'] {
  if (onDelete === 'cascade') return 'delete'
  if (onDelete === 'restrict' || onDelete === 'no action') return 'block'
  const setsRequiredToNull = sets.some((name) => {
    const column = child.columns.get(name)
    return column?.notNull && (onDelete === 'set null' || column.default === null)
  })
  return setsRequiredToNull ? 'block' : onDelete === 'set null' ? 'null' : 'default'
}

export const changesRows = (constraint: Constraint): boolean =>
  constraint.effect === 'null' || constraint.effect === 'default'

/** Whether the key can let the DELETE pass and fail the commit. */
export const refusesLate = (constraint: Constraint): boolean =>
  constraint.deferred ||
  (constraint.checkedLate && changesRows(constraint) && (constraint.effect === 'default' || constraint.matchFull))

/** The SQL for each column that a constraint changes, or null for NULL. Undefined where a default is not a constant. */
export function newValues({ effect, child, sets }: Constraint): Map<string, string | null> | undefined {
  const values = sets.map(
    (name) => [name, effect === 'default' ? (child.columns.get(name)?.default ?? null) : null] as const,
  )
  // A cast of a literal prints with brackets too, around a number or a length.
  const isConstant = (sql: string | null): boolean =>
    !/\(|CURRENT_|LOCALTIME|USER/.test(sql?.replace(/'[^']*'|\([\d,.]+\)/g, '') ?? '')
  return values.every(([, sql]) => isConstant(sql)) ? new Map(values) : undefined
}
