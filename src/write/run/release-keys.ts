import { groupBy } from '../../base/group-by.ts'
import { isUnique } from '../../model/keys.ts'
import type { Column, Link } from '../../model/model.ts'
import { keyText } from '../../read/row-keys.ts'
import type { Value } from '../../values/value.ts'
import type { Detachment, Plan } from '../plan/plan.ts'
import { knownKey, type Row } from '../plan/row.ts'
import { writeAhead } from './execute.ts'
import { withCleared } from './removals.ts'

/** The stored rows that move on a one-to-one link, and whose parent another row takes. */
function displaced(plan: Plan): { child: Row; link: Link }[] {
  const moves = [...plan.rows()].flatMap((child) =>
    [...child.parents]
      .filter(([link]) => link.clearable.length > 0 && isUnique(link.child, link.columns))
      .map(([link, { parent }]) => ({ child, link, parent })),
  )
  return [...groupBy(moves, ({ link }) => link)].flatMap(([link, group]) => {
    const stored = group.filter(({ parent }) => parent.state === 'stored')
    const taken = new Set(stored.map(({ parent }) => keyText(knownKey(parent, link.references))))
    return group.filter(({ child }) => child.state === 'stored' && taken.has(keyText(knownKey(child, link.columns))))
  })
}

/** Clears the unique foreign keys that rows are leaving, before any other row takes their place. */
export async function vacate(plan: Plan, detached: readonly Detachment[]): Promise<void> {
  if (plan.updated.size === 0) return
  const catalog = await plan.session.catalog()
  const cleared = detached.filter(
    ({ child, link: { clearable } }) =>
      child.state === 'stored' &&
      clearable.every((column) => child.values.get(column) === null) &&
      clearable.some(({ sqlName }) => catalog.table(child.table).unique.includes(sqlName)),
  )
  const parts = new Map<Row, Map<Column, Value> | undefined>()
  for (const { child, link } of [...cleared, ...displaced(plan)]) {
    parts.set(child, child.parents.size > 0 ? withCleared(parts.get(child), link) : undefined)
  }
  await writeAhead(plan, parts)
}
