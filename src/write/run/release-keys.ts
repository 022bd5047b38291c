import { groupBy } from '../../base/group-by.ts'
import { isUnique } from '../../model/keys.ts'
import type { Column, ForeignKey } from '../../model/model.ts'
import { keyText } from '../../read/row-keys.ts'
import type { Value } from '../../values/value.ts'
import type { Detachment, Plan } from '../plan/plan.ts'
import { knownKey, type Row } from '../plan/row.ts'
import { writeAhead } from './execute.ts'
import { withCleared } from './removals.ts'

/** The stored rows that move on a one-to-one foreign key, and whose parent another row takes. */
function displaced(plan: Plan): { child: Row; foreignKey: ForeignKey }[] {
  const moves = [...plan.rows()].flatMap((child) =>
    [...child.parents]
      .filter(([foreignKey]) => foreignKey.clearable.length > 0 && isUnique(foreignKey.child, foreignKey.columns))
      .map(([foreignKey, { parent }]) => ({ child, foreignKey, parent })),
  )
  return [...groupBy(moves, ({ foreignKey }) => foreignKey)].flatMap(([foreignKey, group]) => {
    const stored = group.filter(({ parent }) => parent.state === 'stored')
    const taken = new Set(stored.map(({ parent }) => keyText(knownKey(parent, foreignKey.references))))
    return group.filter(
      ({ child }) => child.state === 'stored' && taken.has(keyText(knownKey(child, foreignKey.columns))),
    )
  })
}

/** Clears the unique foreign keys that rows are leaving, before any other row takes their place. */
export async function releaseUniqueKeys(plan: Plan, detached: readonly Detachment[]): Promise<void> {
  if (plan.updated.size === 0) return
  const catalog = await plan.session.catalog()
  const cleared = detached.filter(
    ({ child, foreignKey: { clearable } }) =>
      child.state === 'stored' &&
      clearable.every((column) => child.values.get(column) === null) &&
      clearable.some(({ sqlName }) => catalog.table(child.table).unique.includes(sqlName)),
  )
  const parts = new Map<Row, Map<Column, Value> | undefined>()
  for (const { child, foreignKey } of [...cleared, ...displaced(plan)]) {
    parts.set(child, child.parents.size > 0 ? withCleared(parts.get(child), foreignKey) : undefined)
  }
  await writeAhead(plan, parts)
}
