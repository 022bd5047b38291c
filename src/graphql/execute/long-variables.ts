import {
  GraphQLError,
  type GraphQLInputType,
  type GraphQLSchema,
  getNullableType,
  getVariableValues,
  isInputObjectType,
  isListType,
  type OperationDefinitionNode,
  typeFromAST,
} from 'graphql'
import { isDue, pause } from '../../base/pause.ts'
import { setOwn } from '../../values/exact-json.ts'
import { fits, forGraphqlJs, isObject } from './variables.ts'

// graphql-js words our errors, and first goes through all the variables in one go, which takes it seconds for 200,000
// rows. So it is given them without the items that fit.

type Variables = Record<string, unknown>

export const MAX_ERRORS = 50

/** For each shortened list, the places that its items had. */
const places = new WeakMap<unknown[], number[]>()

const isNested = (value: unknown): boolean => typeof value === 'object' && value !== null

async function shortened(value: unknown, given: GraphQLInputType): Promise<unknown> {
  const type = getNullableType(given)
  if (isListType(type) && Array.isArray(value)) {
    const [items, kept]: [unknown[], number[]] = [[], []]
    for (let i = 0; i < value.length && items.length <= MAX_ERRORS; i++) {
      const item = isNested(value[i]) ? await shortened(value[i], type.ofType) : value[i]
      if (!fits(item, type.ofType)) kept[items.push(item) - 1] = i
      if (isDue()) await pause()
    }
    places.set(items, kept)
    return items
  }
  if (isListType(type)) return shortened(value, type.ofType)
  if (!isInputObjectType(type) || !isObject(value)) return value
  const fields = type.getFields()
  const copy: Variables = {}
  let unknown = 0
  for (const name of Object.keys(value)) {
    const field = fields[name]
    if (!field && ++unknown > MAX_ERRORS + 1) continue
    setOwn(copy, name, field && isNested(value[name]) ? await shortened(value[name], field.type) : value[name])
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
