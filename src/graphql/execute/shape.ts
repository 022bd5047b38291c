import {
  type GraphQLObjectType,
  type GraphQLOutputType,
  type GraphQLSchema,
  getNamedType,
  isLeafType,
  isListType,
  isNonNullType,
  isObjectType,
} from 'graphql'
import { type Answer, slot, TYPE } from '../../read/read-plan.ts'
import { type FieldTree, sourceOf } from '../fields.ts'

/** Gives a loaded value the form that the query asks for. Throws if anything in it is amiss. */
export type Shape = (value: unknown) => unknown

/** Thrown for a field that only graphql-js can resolve: introspection, or one of the user's own. */
export class NeedsResolver extends Error {}

/** Records are made in their final form, so most of an answer is passed on untouched. */
export const AS_IT_IS: Shape = (value) => value

function objectShape(schema: GraphQLSchema, type: GraphQLObjectType, fields: readonly FieldTree[]): Shape {
  const isRecord = Object.values(type.getFields()).some((definition) => sourceOf(definition) === 'record')
  const parts = fields.map((field): { alias: string; key: string; shape: Shape } => {
    const { alias, name, definition } = field
    if (alias === '__proto__') throw new NeedsResolver()
    if (name === '__typename') return { alias, key: alias, shape: isRecord ? AS_IT_IS : () => type.name }
    const source = definition && sourceOf(definition)
    if (!definition || !source) throw new NeedsResolver()
    const shape =
      isRecord && isLeafType(getNamedType(definition.type)) ? AS_IT_IS : shapeOf(schema, definition.type, field)
    return { alias, key: { record: alias, slot: slot(alias), property: name }[source], shape }
  })
  if (isRecord && parts.every(({ shape }) => shape === AS_IT_IS)) return AS_IT_IS
  return (value) => {
    const result: Answer = {}
    for (const { alias, key, shape } of parts) result[alias] = shape((value as Answer)[key])
    return result
  }
}

function presentShape(schema: GraphQLSchema, type: GraphQLOutputType, field: FieldTree): Shape {
  if (isListType(type)) {
    const item = shapeOf(schema, type.ofType, field)
    return item === AS_IT_IS ? item : (value) => (value as unknown[]).map(item)
  }
  if (isLeafType(type)) return (value) => type.serialize(value)
  if (isObjectType(type)) return objectShape(schema, type, field.children())
  const members = schema.getPossibleTypes(type as never)
  const shapes = new Map(
    members.map((member) => [member.name, objectShape(schema, member, field.children(member.name))]),
  )
  return (value) => (shapes.get((value as { [TYPE]: string })[TYPE]) as Shape)(value)
}

export function shapeOf(schema: GraphQLSchema, type: GraphQLOutputType, field: FieldTree): Shape {
  const required = isNonNullType(type)
  const shape = presentShape(schema, required ? type.ofType : type, field)
  if (shape === AS_IT_IS) return shape
  return (value) => {
    if (value !== null && value !== undefined) return shape(value)
    if (required) throw new Error('A required field is null.')
    return null
  }
}
