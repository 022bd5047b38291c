import {
  GraphQLError,
  type GraphQLInputType,
  type GraphQLNamedType,
  type GraphQLSchema,
  getNamedType,
  getNullableType,
  getVariableValues,
  isInputObjectType,
  isListType,
  isScalarType,
  isSpecifiedScalarType,
  type OperationDefinitionNode,
  typeFromAST,
} from 'graphql'
import { isDue, pause } from '../../base/pause.ts'
import { setOwn } from '../../values/exact-json.ts'
import { isLong, stringifyAhead } from '../../values/json-pieces.ts'
import { fits, forGraphqlJs, isObject } from './variables.ts'

// graphql-js words our errors, and first goes through all the variables in one go, which takes it seconds for 200,000
// rows. So it is given them without the items that fit.

type Variables = Record<string, unknown>

export const MAX_ERRORS = 50

/** For each shortened list, the places that its items had. */
const places = new WeakMap<unknown[], number[]>()

const isNested = (value: unknown): boolean => typeof value === 'object' && value !== null

const isOwnScalar = (type: GraphQLNamedType): boolean =>
  isScalarType(type) && !isSpecifiedScalarType(type) && !('cascadeqlExact' in type.extensions)

/** Each error quotes the whole of the object that it is in. */
const LONGEST_QUOTE = 200

/** A value that is as right or wrong for a scalar as the one given. */
function clipped(value: unknown, type?: GraphQLInputType): unknown {
  // A scalar of the user's own may look at all of it.
  if (type && isOwnScalar(getNamedType(type))) return value
  if (typeof value === 'string') return value.length > LONGEST_QUOTE ? `${value.slice(0, LONGEST_QUOTE)}...` : value
  return !isLong(value) ? value : Array.isArray(value) ? [] : {}
}

async function shortened(value: unknown, given: GraphQLInputType): Promise<unknown> {
  const type = getNullableType(given)
  if (isListType(type) && Array.isArray(value)) {
    const [items, kept]: [unknown[], number[]] = [[], []]
    for (let i = 0; i < value.length && items.length <= MAX_ERRORS; i++) {
      const item = isNested(value[i]) ? await shortened(value[i], type.ofType) : clipped(value[i], type.ofType)
      if (!fits(item, type.ofType)) kept[items.push(item) - 1] = i
      if (isDue()) await pause()
    }
    places.set(items, kept)
    return items
  }
  if (isListType(type)) return shortened(value, type.ofType)
  if (!isInputObjectType(type) || !isObject(value)) return clipped(value, type)
  const fields = type.getFields()
  const copy: Variables = {}
  let unknown = 0
  for (const name of Object.keys(value)) {
    const field = fields[name]
    if (!field && ++unknown > MAX_ERRORS + 1) continue
    const item =
      field && isNested(value[name]) ? await shortened(value[name], field.type) : clipped(value[name], field?.type)
    setOwn(copy, field ? name : (clipped(name) as string), item)
  }
  return copy
}

/** The variables with only those items left in their lists that do not fit their types. */
export async function withoutFittingItems(
  schema: GraphQLSchema,
  { variableDefinitions = [] }: OperationDefinitionNode,
  given: Variables,
): Promise<Variables> {
  const variables: Variables = Object.create(null)
  for (const { variable, type } of variableDefinitions) {
    const name = variable.name.value
    if (Object.hasOwn(given, name))
      variables[name] = await shortened(given[name], typeFromAST(schema, type) as GraphQLInputType)
  }
  return variables
}

/** From `data[0].title` in the shortened variables to `data[199999].title`. */
function pathAsGiven(path: string, variables: Variables): string {
  let value: unknown = variables
  return path.replace(/\[(\d+)\]|\w+/g, (step, index?: string) => {
    const place = index === undefined ? undefined : places.get(value as unknown[])?.[Number(index)]
    value = (value as Variables | undefined)?.[index ?? step]
    return place === undefined ? step : `[${place}]`
  })
}

/** The errors that graphql-js finds in long variables, or undefined if it has to see them whole. */
export async function errorsInLong(
  schema: GraphQLSchema,
  operation: OperationDefinitionNode,
  given: Variables,
): Promise<GraphQLError[] | undefined> {
  const variables = await withoutFittingItems(schema, operation, given)
  const plain = forGraphqlJs(schema, operation, variables)
  const { errors } = getVariableValues(schema, operation.variableDefinitions ?? [], plain, { maxErrors: MAX_ERRORS })
  return errors?.map(({ message, nodes }) => {
    const mended = message.replace(/(?<= at ")[\w.[\]]+(?="; )/, (path) => pathAsGiven(path, variables))
    return new GraphQLError(mended, { nodes })
  })
}

/** Makes the text of each long JSON value in coerced variables, which the parser of the input would do in one go. */
export async function stringifyLongValues(value: unknown, given: GraphQLInputType): Promise<void> {
  if (!isLong(value) || typeof value !== 'object') return
  const type = getNullableType(given)
  if (isListType(type)) {
    if (!isNested((value as unknown[])[0]) && !isInputObjectType(getNamedType(type))) return
    for (const item of value as unknown[]) {
      if (isLong(item)) await stringifyLongValues(item, type.ofType)
      if (isDue()) await pause()
    }
  } else if (isInputObjectType(type)) {
    for (const [name, { type: inner }] of Object.entries(type.getFields()))
      await stringifyLongValues((value as Variables)[name], inner)
  } else if (type.name === 'JSON') await stringifyAhead(value as object)
}
