import { groupBy } from '../../base/group-by.ts'
import { isUnique, type ViaJunction } from '../../model/keys.ts'
import type { ForeignKey, Relation, RelationVia } from '../../model/model.ts'
import { childrenName, type DerivedName, junctionName, parentName } from '../../model/names.ts'

/** A relation before the config and its neighbours have had their say on its name. */
export interface Candidate extends DerivedName {
  via: RelationVia
  many: boolean
  declared: boolean
  hidden?: boolean
}

export function sameVia(a: RelationVia, b: RelationVia): boolean {
  if (a.kind === 'junction' && b.kind === 'junction') return a.near === b.near && a.far === b.far
  return 'foreignKey' in a && 'foreignKey' in b ? a.kind === b.kind && a.foreignKey === b.foreignKey : a === b
}

/** What two vias that are the same have in common. */
export const anchorOf = (via: RelationVia): object =>
  'foreignKey' in via ? via.foreignKey : via.kind === 'junction' ? via.near : via

export function ends(via: RelationVia): Pick<Relation, 'source' | 'target' | 'sourceColumns'> {
  if (via.kind === 'join') {
    const { source, target, sourceColumns } = via.join
    return { source, target, sourceColumns }
  }
  if (via.kind === 'junction') {
    return { source: via.near.parent, target: via.far.parent, sourceColumns: via.near.references }
  }
  const { child, columns, parent, references } = via.foreignKey
  return via.kind === 'parent'
    ? { source: child, target: parent, sourceColumns: columns }
    : { source: parent, target: child, sourceColumns: references }
}

/** For one table: the keys of which it is the child, those of which it is the parent, and the junctions that start at it. */
export function derive(
  own: readonly ForeignKey[] = [],
  referring: readonly ForeignKey[] = [],
  junctions: readonly ViaJunction[] = [],
): Candidate[] {
  const parents = own.map((foreignKey) => ({
    via: { kind: 'parent', foreignKey } as const,
    many: false,
    ...parentName(foreignKey),
  }))
  const children = referring.map((foreignKey) => {
    const many = !isUnique(foreignKey.child, foreignKey.columns)
    return { via: { kind: 'children', foreignKey } as const, many, ...childrenName(foreignKey, many) }
  })
  const childrenIn = groupBy(children, ({ via }) => via.foreignKey.child)
  const shortcuts = junctions.map((via) => {
    const { short, long } = junctionName(via.near, via.far)
    // In friends(userId, friendId), the junction's own rows already go by the name `friends`.
    const taken = childrenIn.get(via.near.child)?.some((other) => other.short === short)
    return { via, many: true, short: taken ? long : short, long }
  })
  return [...parents, ...children, ...shortcuts].map((candidate) => ({ ...candidate, declared: false }))
}
