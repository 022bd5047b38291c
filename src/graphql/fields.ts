import {
  type FieldNode,
  GraphQLIncludeDirective,
  type GraphQLObjectType,
  type GraphQLResolveInfo,
  GraphQLSkipDirective,
  getArgumentValues,
  getDirectiveValues,
  getNamedType,
  isAbstractType,
  Kind,
  type SelectionNode,
} from 'graphql'
import type { Input } from '../read/input.ts'

/** A field of the query, with its fragments merged and its variables filled in. */
export interface Field {
  readonly alias: string
  readonly name: string
  readonly args: Input
  /** Its own fields. For a union, those that apply to the named member. */
  fields(member?: string): Field[]
}

function isIncluded(node: SelectionNode, { variableValues }: GraphQLResolveInfo): boolean {
  if (!node.directives?.length) return true
  return (
    getDirectiveValues(GraphQLSkipDirective, node, variableValues)?.if !== true &&
    getDirectiveValues(GraphQLIncludeDirective, node, variableValues)?.if !== false
  )
}

function collect(info: GraphQLResolveInfo, type: GraphQLObjectType, nodes: readonly FieldNode[]): Field[] {
  const byAlias = new Map<string, FieldNode[]>()
  const spread = new Set<string>()
  const applies = (name = type.name): boolean => {
    const condition = info.schema.getType(name)
    return condition === type || (isAbstractType(condition) && info.schema.isSubType(condition, type))
  }
  const visit = (selections: readonly SelectionNode[] = []): void => {
    for (const node of selections.filter((selection) => isIncluded(selection, info))) {
      if (node.kind === Kind.FIELD) {
        const alias = (node.alias ?? node.name).value
        byAlias.set(alias, [...(byAlias.get(alias) ?? []), node])
        continue
      }
      if (node.kind === Kind.FRAGMENT_SPREAD && spread.size === spread.add(node.name.value).size) continue
      const fragment = node.kind === Kind.INLINE_FRAGMENT ? node : info.fragments[node.name.value]
      if (fragment && applies(fragment.typeCondition?.name.value)) visit(fragment.selectionSet.selections)
    }
  }
  for (const node of nodes) visit(node.selectionSet?.selections)

  return [...byAlias].flatMap(([alias, same]) => {
    const [node] = same as [FieldNode]
    const definition = type.getFields()[node.name.value]
    if (!definition) return []
    const args = getArgumentValues(definition, node, info.variableValues)
    return [fieldOf(info, alias, same, getNamedType(definition.type).name, args)]
  })
}

function fieldOf(
  info: GraphQLResolveInfo,
  alias: string,
  nodes: readonly FieldNode[],
  typeName: string,
  args: Input,
): Field {
  return {
    alias,
    name: (nodes[0] as FieldNode).name.value,
    args,
    fields: (member = typeName) => collect(info, info.schema.getType(member) as GraphQLObjectType, nodes),
  }
}

/** The field that is being resolved. */
export function currentField(info: GraphQLResolveInfo, args: Input): Field {
  return fieldOf(info, String(info.path.key), info.fieldNodes, getNamedType(info.returnType).name, args)
}

export const named = (fields: readonly Field[], name: string): Field[] => fields.filter((field) => field.name === name)
