import {
  type DocumentNode,
  type GraphQLInputObjectType,
  type GraphQLInputType,
  type GraphQLSchema,
  getNullableType,
  isInputObjectType,
  isLeafType,
  isListType,
  isNonNullType,
  isRequiredInputField,
  Kind,
  type ObjectValueNode,
  TypeInfo,
  type ValueNode,
  visit,
  visitWithTypeInfo,
} from 'graphql'
import { isDue, pause } from '../base/pause.ts'

// graphql-js validates in one go, and takes seconds over a query that has 50,000 rows written into it. Here the items of
// its lists are looked at first, in turns of the event loop. Those that are sure to pass are left out of a copy, and
// graphql-js validates that. Whatever is in doubt stays in, so every error is still found and worded by graphql-js.

/** Undefined inside the literal of a scalar, such as JSON, where nothing has a type. */
type Type = GraphQLInputType | undefined

const required = new WeakMap<GraphQLInputObjectType, number>()

const hasRepeats = ({ fields }: ObjectValueNode): boolean =>
  fields.length > 1 && new Set(fields.map(({ name }) => name.value)).size < fields.length

function objectPasses(node: ObjectValueNode, type: GraphQLInputObjectType): boolean {
  if (type.isOneOf || hasRepeats(node)) return false
  const fields = type.getFields()
  if (!required.has(type)) required.set(type, Object.values(fields).filter(isRequiredInputField).length)
  let found = 0
  for (const { name, value } of node.fields) {
    const field = fields[name.value]
    if (!field || !passes(value, field.type)) return false
    if (isRequiredInputField(field)) found++
  }
  return found === required.get(type)
}

/** What is left of the nodes that one call of `passes` may look at. A larger value is gone through by its parts. */
let fuel = 0
const FUEL = 200

/** Whether a value is small, has no variable in it, and breaks no rule of validation. */
function passes(node: ValueNode, given: Type): boolean {
  if (node.kind === Kind.VARIABLE || --fuel < 0) return false
  if (!given) {
    if (node.kind === Kind.LIST) return node.values.every((item) => passes(item, undefined))
    return (
      node.kind !== Kind.OBJECT || (!hasRepeats(node) && node.fields.every(({ value }) => passes(value, undefined)))
    )
  }
  if (node.kind === Kind.NULL) return !isNonNullType(given)
  const type = getNullableType(given)
  if (isListType(type))
    return node.kind === Kind.LIST ? node.values.every((item) => passes(item, type.ofType)) : passes(node, type.ofType)
  if (isInputObjectType(type)) return node.kind === Kind.OBJECT && objectPasses(node, type)
  try {
    return passes(node, undefined) && isLeafType(type) && type.parseLiteral(node, undefined) !== undefined
  } catch {
    return false
  }
}

function isSure(node: ValueNode, type: Type): boolean {
  fuel = FUEL
  return passes(node, type)
}

async function shortened(node: ValueNode, given: Type): Promise<ValueNode> {
  const type = given && getNullableType(given)
  if (node.kind !== Kind.LIST && node.kind !== Kind.OBJECT) return node
  if (isListType(type) && node.kind === Kind.OBJECT) return shortened(node, type.ofType)
  // Only JSON takes every literal, whatever is left out of it.
  const isJson = !type || (isLeafType(type) && type.name === 'JSON' && type.extensions.cascadeqlExact === true)
  if (node.kind === Kind.LIST) {
    if (!isJson && !isListType(type)) return node
    const itemType = isListType(type) ? type.ofType : undefined
    const values: ValueNode[] = []
    for (const item of node.values) {
      if (!isSure(item, itemType)) values.push(await shortened(item, itemType))
      if (isDue()) await pause()
    }
    return { ...node, values }
  }
  if (!isJson && !isInputObjectType(type)) return node
  const types = isInputObjectType(type) ? type.getFields() : undefined
  const mayDrop = isJson && !hasRepeats(node)
  const fields: ObjectValueNode['fields'][number][] = []
  for (const field of node.fields) {
    const fieldType = types?.[field.name.value]?.type
    if (types && !fieldType) fields.push(field)
    else if (!mayDrop || !isSure(field.value, undefined))
      fields.push({ ...field, value: await shortened(field.value, fieldType) })
    if (isDue()) await pause()
  }
  return { ...node, fields }
}

/** A document that is valid under the rules of the specification if, and only if, the given one is. */
export async function withoutSureItems(schema: GraphQLSchema, document: DocumentNode): Promise<DocumentNode> {
  const found: { alias: string; value: ValueNode; type: GraphQLInputType }[] = []
  const uses = new Map<string, number>()
  const info = new TypeInfo(schema)
  const finder = visitWithTypeInfo(info, {
    Argument: () => false,
    VariableDefinition: () => false,
    Field(field) {
      const alias = (field.alias ?? field.name).value
      if (field.arguments?.length) uses.set(alias, (uses.get(alias) ?? 0) + 1)
      for (const { name, value } of field.arguments ?? []) {
        const type = info.getFieldDef()?.args.find((known) => known.name === name.value)?.type
        if (type) found.push({ alias, value, type })
      }
    },
  })
  visit(document, finder)
  const shorter = new Map<ValueNode, ValueNode>()
  // Two fields under one name must have the same arguments, which only the whole of them can show.
  for (const { alias, value, type } of found)
    if (uses.get(alias) === 1) shorter.set(value, await shortened(value, type))
  return visit(document, {
    VariableDefinition: () => false,
    Argument: (node) => (shorter.has(node.value) ? { ...node, value: shorter.get(node.value) } : false),
  })
}
