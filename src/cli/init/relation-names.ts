import pluralize from 'pluralize'
import { findJunctions, foreignKeysIn, type ViaJunction } from '../../model/keys.ts'
import type { Column, ForeignKey, Model, Relation, Table } from '../../model/model.ts'
import { childrenName, type DerivedName, junctionName, parentName, upperFirst } from '../../model/names.ts'
import type { ConfigDraft } from './config-draft.ts'
import { identifier } from './identifiers.ts'

// Only derived relations are renamed. A declared one has the name that its author chose.

/** The opposite of `sequels` is `sequelOf`, but that of `follows` is `followedBy`. */
const VERB = /^(?:follow|like|block|watch|mention|mute|cite)$/

const ownKeys = (table: Table): ForeignKey[] => table.foreignKeys.filter(({ child }) => child === table)

/** Whether `treeKind` or `kind` is the end of `orchardTreeKind`. */
const endsIn = (name: string, end: string): boolean => upperFirst(name).endsWith(upperFirst(end))

/** The keys of the table `_Name ("A", "B")`, which Prisma makes for a many-to-many. */
function prismaKeys(table: Table): [a: ForeignKey, b: ForeignKey] | undefined {
  if (!table.sqlName.startsWith('_') || table.columns.length !== 2) return undefined
  const [a, b] = ['A', 'B'].map((name) => ownKeys(table).find(({ columns }) => columns[0]?.sqlName === name))
  return a && b && [a, b]
}

/** For a many-to-many of a table with itself: `_Sequels` and `_BookSequels` give `sequel`. */
function prismaRole({ child, parent }: ForeignKey): string {
  const name = identifier(child.sqlName, 'related')
  const { single, type } = parent.names
  const role = name.startsWith(single) && /^[A-Z]/.test(name.slice(single.length)) ? name.slice(single.length) : name
  const singular = identifier(pluralize.singular(role), 'related')
  return singular === `to${type}` || singular === single ? `related${type}` : singular
}

function betterColumns(table: Table): [Column, string][] {
  const [a, b] = prismaKeys(table) ?? []
  if (a && b) {
    const roles = [a.parent.names.single, a.parent === b.parent ? prismaRole(b) : b.parent.names.single]
    return [a, b].map((key, i) => [key.columns[0] as Column, `${roles[i]}Id`])
  }
  // The column `treeKind` has the name that its relation should have, which is left with `treeKindRelation`.
  return table.relations.flatMap((relation): [Column, string][] => {
    if (relation.kind !== 'parent' || relation.declared || relation.hidden) return []
    const { columns, references, parent } = relation.foreignKey
    const [[column, another], [reference]] = [columns, references]
    if (!column || !reference || another || !endsIn(parent.names.single, identifier(column.name, 'column'))) return []
    if (column.key === reference.key) return []
    return [[column, column.name + upperFirst(identifier(reference.name, 'id'))]]
  })
}

/** Renames key columns, from whose names those of their relations follow. */
export function nameColumns({ tables }: Model, draft: ConfigDraft): void {
  for (const table of tables) {
    const taken = new Set([...table.columns, ...table.relations].map(({ name }) => name))
    for (const [column, name] of betterColumns(table)) {
      const keys = ['tables', table.key, 'columns', column.key, 'name']
      if (taken.has(name) || draft.has(keys)) continue
      taken.add(name)
      draft.set(keys, name)
    }
  }
}

function derivedName(relation: Relation): DerivedName | undefined {
  if (relation.declared || relation.kind === 'join') return undefined
  if (relation.kind === 'junction') return junctionName(relation.near, relation.far)
  return relation.kind === 'parent' ? parentName(relation.foreignKey) : childrenName(relation.foreignKey, relation.many)
}

function betterJunction(
  { near, far }: ViaJunction,
  derived: DerivedName,
  junctions: readonly ViaJunction[],
): string | undefined {
  const [source, target] = [near.parent, far.parent]
  const [a] = prismaKeys(near.child) ?? []
  if (a && source === target) {
    const role = prismaRole(a)
    return near === a ? pluralize.plural(role) : VERB.test(role) ? `${role.replace(/e$/, '')}edBy` : `${role}Of`
  }
  // `Club.readers` must not turn out to mean the banned ones. `_ClubToReader` and `club_readers` mean no more than it says.
  const words = identifier(near.child.sqlName, '').toLowerCase()
  const isPlain = [source, target].every(({ sqlName }) =>
    words.includes(pluralize.singular(identifier(sqlName, '')).toLowerCase()),
  )
  const rivals = junctions.filter(
    (other) => other.near.parent === source && other.far.parent === target && other.near.child !== near.child,
  )
  const isDirect = source !== target && ownKeys(target).some(({ parent }) => parent === source)
  return (rivals.length > 0 || isDirect) && !(isPlain && (a || rivals.length === 0)) ? derived.long : undefined
}

function betterChildren({ source, target, many }: Relation, foreignKey: ForeignKey): string | undefined {
  const role = parentName(foreignKey).short
  if (source === target) return role === 'parent' && many ? 'children' : undefined
  if (ownKeys(target).filter(({ parent }) => parent === source).length > 1) return undefined
  // `harvestsByTree` on a tree says nothing that `harvests` does not.
  if (!endsIn(source.names.single, role)) return undefined
  const name = many ? target.names.list : target.names.single
  const prefix = source.sqlSchema && source.sqlSchema === target.sqlSchema ? identifier(source.sqlSchema, 'other') : ''
  const rest = name.slice(prefix.length)
  return name.startsWith(prefix) && /^[A-Z]/.test(rest) ? identifier(rest, name) : name
}

/** Undefined keeps the name, and false leaves the relation out. */
function betterRelation(
  relation: Relation,
  derived: DerivedName,
  junctions: readonly ViaJunction[],
): string | false | undefined {
  if (relation.kind === 'junction') return betterJunction(relation, derived, junctions)
  if (relation.kind !== 'children') return undefined
  // The rows of `_Sequels` would take the name `sequels`, and hold nothing that the many-to-many does not.
  const [a, b] = prismaKeys(relation.target) ?? []
  return a && a.parent === b?.parent ? false : betterChildren(relation, relation.foreignKey)
}

const DIRECTION = 'From column A to column B. Swap the two names if Prisma has it the other way.'

function isFromA(relation: Relation): boolean {
  if (relation.kind !== 'junction' || relation.source !== relation.target) return false
  return prismaKeys(relation.near.child)?.[0] === relation.near
}

const fieldsOf = (name: string, many: boolean): string[] =>
  many ? [name, `${name}Connection`, `${name}Count`] : [name]

/** Names the relations whose derived names read badly or mislead. */
export function nameRelations({ tables }: Model, draft: ConfigDraft): void {
  const junctions = findJunctions(foreignKeysIn(tables))
  for (const table of tables) {
    const derived = table.relations.flatMap((relation) => {
      const names = derivedName(relation)
      return names ? [{ relation, ...names, better: betterRelation(relation, names, junctions) }] : []
    })
    const dropped = derived.filter(({ better }) => better === false).map(({ relation }) => relation)
    const kept = table.relations.filter((relation) => !dropped.includes(relation))
    const taken = new Set([
      ...table.columns.map(({ name }) => name),
      ...kept.flatMap(({ name, many }) => fieldsOf(name, many)),
    ])

    for (const { relation, short, long, better } of derived) {
      const keys = ['tables', table.key, 'relations', long]
      if (better === false) draft.set(keys, false)
      // To name a hidden relation in the config would show it, and a key that two share would name both.
      if (!better || relation.hidden || derived.filter((other) => other.long === long).length > 1) continue
      const fields = fieldsOf(better, relation.many)
      if (better === relation.name ? better === short : fields.some((field) => taken.has(field))) continue
      for (const field of fields) taken.add(field)
      draft.set([...keys, 'name'], better, isFromA(relation) ? DIRECTION : undefined)
    }
  }
}
