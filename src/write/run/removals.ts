import { badInput, clientError, type Path, pathText } from '../../base/errors.ts'
import { groupBy } from '../../base/group-by.ts'
import type { Root } from '../../cascade/find/pending-delete.ts'
import type { Column, ForeignKey, Relation } from '../../model/model.ts'
import { EVERY_ROW } from '../../read/filter.ts'
import { keyFilter, keyText, rowKey } from '../../read/row-keys.ts'
import { notFound, type Unique } from '../../read/unique.ts'
import type { Value } from '../../values/value.ts'
import { attaches, type Match, type RelationInput } from '../input/row-input.ts'
import { foreignKeyRelation } from '../plan/connects.ts'
import type { Probe } from '../plan/locate.ts'
import type { Owned, Plan } from '../plan/plan.ts'
import { knownKey, type Row } from '../plan/row.ts'
import { writeAhead } from './execute.ts'

export type OwnedInput = Owned & { readonly input: RelationInput }

export interface Deletion {
  readonly row: Row
  readonly action: Root['action']
  readonly path: Path
}

export function probeOf({ owner, relation }: Owned, { filter }: Pick<Match, 'filter'>): Probe {
  return { table: relation.target, filter, within: { relation, owner }, lock: true }
}

export function noMatch({ relation }: Owned, { where, path }: Match): Error {
  const { source, target, name } = relation
  if (where) return notFound(where, ` among the ${name} of this ${source.names.type}`)
  return clientError('NOT_FOUND', `this ${source.names.type} has no ${name}`, { path, table: target.label })
}

/** Searches for the rows that hold a relation together: its children, or its junction rows. */
function holderProbe({ owner, relation }: Owned, { filter }: Pick<Match, 'filter'>): Probe {
  if (relation.kind !== 'junction') return probeOf({ owner, relation }, { filter })
  const leadsThere =
    filter === EVERY_ROW
      ? filter
      : ({ kind: 'some', relation: foreignKeyRelation('parent', relation.far), filter } as const)
  return probeOf({ owner, relation: foreignKeyRelation('children', relation.near) }, { filter: leadsThere })
}

const holdingForeignKey = (relation: Relation): ForeignKey =>
  relation.kind === 'junction' ? relation.near : (relation as { foreignKey: ForeignKey }).foreignKey

/** Deletes rows in one statement, and finds out what its cascade did to the other rows of the plan. */
export async function deleteRows(
  plan: Plan,
  toDelete: readonly Deletion[],
  further: readonly Root[] = [],
): Promise<void> {
  const distinct = [...new Map(toDelete.toReversed().map((entry) => [entry.row, entry])).values()].reverse()
  if (distinct.length + further.length === 0) return
  const { hooks } = plan.context
  const path = distinct[0]?.path ?? null
  const roots = [...groupBy(distinct, ({ row, action }) => `${action} ${row.table.key}`).values()].map(
    (group): Root => {
      const {
        row: { table },
        action,
      } = group[0] as Deletion
      return {
        table,
        action,
        filter: keyFilter(
          table,
          rowKey(table),
          group.map(({ row }) => knownKey(row)),
        ),
      }
    },
  )
  for (const { row, path: own } of distinct) if (!plan.updated.has(row)) row.path = own
  const rows = distinct.map(({ row }) => row)
  await hooks.beforeDelete(rows)
  await plan.deleter.delete([...roots, ...further], { path: distinct.length > 1 ? (path?.up ?? null) : path })

  for (const row of await plan.stored.refresh(plan.session)) {
    if (!plan.updated.has(row)) continue
    const cause = distinct.find((entry) => entry.row === row)?.path ?? path
    throw badInput(
      cause,
      `this delete would also remove the ${row.table.names.type} that ${pathText(row.path)} updates`,
    )
  }
  await hooks.afterDelete(rows.filter(({ state }) => state === 'gone'))
}

/** The related rows that removals have taken from their owner, which a nested update must no longer find. */
export class Removed {
  readonly #keys = new Map<Row, Set<string>>()

  add({ owner, relation }: Owned, holder: Row): void {
    const key =
      relation.kind === 'junction'
        ? knownKey(holder, relation.far.columns)
        : relation.kind === 'parent'
          ? []
          : knownKey(holder)
    this.#keys.set(owner, (this.#keys.get(owner) ?? new Set<string>()).add(`${relation.name} ${keyText(key)}`))
  }

  has({ owner, relation }: Owned, target: Row): boolean {
    const key =
      relation.kind === 'junction'
        ? knownKey(target, relation.far.references)
        : relation.kind === 'parent'
          ? []
          : knownKey(target)
    return this.#keys.get(owner)?.has(`${relation.name} ${keyText(key)}`) ?? false
  }
}

export function withCleared(values: Map<Column, Value> | undefined, foreignKey: ForeignKey): Map<Column, Value> {
  return new Map([...(values ?? []), ...foreignKey.clearable.map((column) => [column, null] as const)])
}

/** Whether a child must let go of its parent before that is deleted. */
function mustRelease({ child, onDelete, clearable, rules }: ForeignKey): boolean {
  if (rules.onDelete || clearable.length === 0) return false
  // A row with no key is known by its address, which the database's own SET NULL would change behind our back.
  return onDelete === 'set null' ? child.identity.length === 0 : onDelete !== 'cascade' && onDelete !== 'set default'
}

/** Runs the deletes of one level of a nested update, and enters its disconnects. */
export async function planRemovals(plan: Plan, level: readonly OwnedInput[], removed: Removed): Promise<void> {
  const searches: { probe: Probe; use: (rows: Row[]) => void }[] = []
  const toDelete: Deletion[] = []
  const released = new Map<Row, Map<Column, Value>>()

  for (const owned of level) {
    const { owner, relation, input } = owned
    const foreignKey = holdingForeignKey(relation)
    const detach = (child: Row, path: Path): void => {
      plan.detachments.push({ child, foreignKey, relation, path })
      removed.add(owned, child)
    }
    const search = (probe: Probe, match: Match, take: (row: Row) => void): void => {
      const each = (rows: Row[]): void => {
        if (rows.length === 0 && match.required) throw noMatch(owned, match)
        rows.forEach(take)
      }
      searches.push({ probe, use: each })
    }

    for (const match of input.delete) {
      const remove = (row: Row): unknown => toDelete.push({ row, action: 'DELETED', path: match.path })
      search(probeOf(owned, match), match, remove)
      // Where the database would leave the junction row in place, or refuse because of it, that row goes too.
      if (relation.kind === 'junction' && (relation.far.rules.onDelete ?? relation.far.onDelete) !== 'cascade')
        search(holderProbe(owned, match), match, remove)
      if (relation.kind === 'parent' && mustRelease(foreignKey))
        released.set(owner, withCleared(released.get(owner), foreignKey))
    }
    for (const match of input.disconnect) {
      if (relation.kind !== 'parent') search(holderProbe(owned, match), match, (row) => detach(row, match.path))
      else if (input.delete.length === 0) detach(owner, match.path)
    }

    const kept = new Set<Row>()
    for (const match of input.set ?? []) {
      const keep = (rows: Row[]): void => {
        for (const row of rows) kept.add(row)
        plan.lookups.push({ owner, relation, where: match.where as Unique })
      }
      searches.push({ probe: holderProbe(owned, match), use: keep })
    }
    const everything = { filter: EVERY_ROW, path: input.path, required: false }
    if (input.set)
      search(
        holderProbe(owned, everything),
        everything,
        (row) => kept.has(row) || detach(row, { up: input.path, key: 'set' }),
      )
    if (relation.kind === 'children' && !relation.many && attaches(input)) {
      search(probeOf(owned, everything), everything, (child) =>
        plan.detachments.push({ child, foreignKey, relation, path: input.path }),
      )
    }
  }

  const found = await plan.locate(searches.map(({ probe }) => probe))
  for (const [i, { use }] of searches.entries()) use(found[i] ?? [])
  await writeAhead(plan, released)
  await deleteRows(plan, toDelete)
}
