import {
  type FieldNode,
  type GraphQLArgument,
  type GraphQLInputType,
  getNamedType,
  getNullableType,
  isInputObjectType,
  isListType,
  Kind,
  type ValueNode,
} from 'graphql'
import { at, badInput, type Path } from '../base/errors.ts'
import { type Field, hasVariable } from './fields.ts'

// GraphQL drops a field whose variable was not sent, so `{shelf: {id: $id}}` arrives as `{shelf: {}}`, which is a wider
// filter than the client wrote. By then the arguments no longer show it. Only the text of the query does.

/** Marks an input type, or an argument, that says which rows a mutation may touch. */
export type Role = 'filter' | 'unique' | 'guard'

/** One place where a variable stands in a filter, a unique key or a guard. */
interface Use {
  readonly name: string
  readonly argument: string
  readonly path: Path
  /** Set where the object or list around it holds nothing but variables, and so may be left empty. */
  readonly around?: { readonly path: Path; readonly names: readonly string[] }
}

const roleOf = (holder: Pick<GraphQLArgument, 'extensions'>): Role | undefined =>
  holder.extensions.cascadeqlRole as Role | undefined

type Member = readonly [value: ValueNode, type: GraphQLInputType | undefined, path: Path]

/** Inside a JSON literal, nothing has a type. */
function membersOf([value, type, path]: Member): Member[] {
  const inner = type && getNullableType(type)
  if (value.kind === Kind.LIST)
    return value.values.map((item, i) => [item, isListType(inner) ? inner.ofType : undefined, at(path, i)])
  if (value.kind !== Kind.OBJECT) return []
  // One value stands for a list of one.
  if (isListType(inner)) return [[value, inner.ofType, at(path, 0)]]
  const fields = isInputObjectType(inner) ? inner.getFields() : undefined
  return value.fields.map((field) => [field.value, fields?.[field.name.value]?.type, at(path, field.name.value)])
}

function findUses(node: FieldNode, definitions: readonly GraphQLArgument[]): Use[] {
  const uses: Use[] = []
  const visit = (member: Member, argument: string, inside: boolean, around?: Use['around']): void => {
    const [value, type, path] = member
    const role = type && roleOf(getNamedType(type))
    if (value.kind === Kind.VARIABLE) {
      // `connect: $key` with no key is an operation that was left out, and touches no row.
      if (inside || role === 'filter') uses.push({ name: value.name.value, argument, path, around })
      return
    }
    const members = membersOf(member)
    const within = inside || role !== undefined
    const names = members.flatMap(([one]) => (one.kind === Kind.VARIABLE ? [one.name.value] : []))
    const onlyVariables = within && names.length === members.length ? { path, names } : undefined
    for (const one of members) visit(one, argument, within, onlyVariables)
  }
  for (const { name, value } of node.arguments ?? []) {
    const definition = definitions.find((known) => known.name === name.value)
    if (definition && hasVariable(value))
      visit([value, definition.type, at(null, name.value)], name.value, roleOf(definition) === 'guard')
  }
  return uses
}

const usesByNode = new WeakMap<FieldNode, readonly Use[]>()

/** Refuses a mutation field, or the preview of one, that would touch more rows because a variable was not sent. */
export function checkUnsent({ node, definition, variables, args }: Field, strict: boolean): void {
  const uses = usesByNode.get(node) ?? findUses(node, definition?.args ?? [])
  usesByNode.set(node, uses)
  const isUnsent = (name: string): boolean => !Object.hasOwn(variables, name) || variables[name] === undefined
  const takesAll = definition?.args.some(({ name }) => name === 'all')
  for (const { name, argument, path, around } of uses) {
    if (!isUnsent(name)) continue
    // `all: true` speaks for the field's own filter, and not for those that are nested in its data.
    const ownFilter = takesAll && argument === 'where'
    if (ownFilter && args.all === true && !strict) continue
    const mend = ownFilter && !strict ? 'Send it, or add all: true to allow every row.' : 'Send it, or leave it out.'
    const isWhole = ownFilter && !path?.up && args.where === undefined
    // Looked at for its first variable only, since an object may have thousands.
    const empties = around?.names[0] === name && around.names.every(isUnsent)
    if (isWhole || empties)
      throw badInput(around?.path ?? path, `the variable $${name} was not sent, which leaves this empty. ${mend}`)
    if (strict) throw badInput(path, `the variable $${name} was not sent, which strict does not allow here. ${mend}`)
  }
}
