import {
  type DocumentNode,
  type ExecutionArgs,
  type ExecutionResult,
  type GraphQLInputType,
  type GraphQLObjectType,
  type GraphQLSchema,
  getVariableValues,
  Kind,
  type OperationDefinitionNode,
  OperationTypeNode,
  typeFromAST,
  visit,
} from 'graphql'
import { isLong } from '../../values/json-pieces.ts'
import type { RequestContext } from '../../write/context.ts'
import { collectFields, type FieldTree, type RootResolver, rootResolverOf } from '../fields.ts'
import { withoutSureItems } from '../long-literals.ts'
import { inFull } from './in-full.ts'
import { errorsInLong, MAX_ERRORS, stringifyLongValues, withoutFittingItems } from './long-variables.ts'
import { AS_IT_IS, NeedsResolver, type Shape, shapeOf } from './shape.ts'
import { forGraphqlJs, variablesCoercer } from './variables.ts'
import { wrappedTest } from './wrapped.ts'

// A root field's answer is complete when its resolver returns, so all that is left is to give it its shape. That is
// done here, by closures that are made once for each query. graphql-js runs whatever else there is, and reports errors.
// It also runs every operation in which a plugin has wrapped a resolver, since none is called here.

type Variables = Record<string, unknown>

interface Root {
  readonly tree: FieldTree
  readonly resolve: RootResolver
  readonly shape: Shape
}

export type Run = (context: RequestContext) => Promise<ExecutionResult>

/** How many outcomes of one query's `@skip` and `@include` are kept. */
export const MAX_VARIANTS = 8

class Prepared {
  readonly coerce: (given: Variables) => Promise<Variables | undefined>
  readonly isWrapped: () => boolean
  readonly schema: GraphQLSchema
  readonly document: DocumentNode
  readonly #operation: OperationDefinitionNode
  /** The variables that directives take. */
  readonly #switches = new Set<string>()
  readonly #variants = new Map<string, Root[] | undefined>()

  constructor(schema: GraphQLSchema, document: DocumentNode, operation: OperationDefinitionNode) {
    this.coerce = variablesCoercer(schema, operation)
    this.isWrapped = wrappedTest(schema, document)
    this.schema = schema
    this.document = document
    this.#operation = operation
    visit(document, {
      Argument: () => false,
      Directive: ({ arguments: given = [] }) => {
        for (const { value } of given) if (value.kind === Kind.VARIABLE) this.#switches.add(value.name.value)
      },
    })
  }

  /** Undefined where the operation is graphql-js's to run. */
  roots(variables: Variables): Root[] | undefined {
    let variant = ''
    for (const name of this.#switches) variant += `${variables[name]},`
    if (!this.#variants.has(variant)) {
      if (this.#variants.size === MAX_VARIANTS) this.#variants.clear()
      const switches = Object.fromEntries([...this.#switches].map((name) => [name, variables[name]]))
      this.#variants.set(variant, this.#prepare(switches))
    }
    return this.#variants.get(variant)
  }

  #prepare(variableValues: Variables): Root[] | undefined {
    const { schema } = this
    const type = schema.getRootType(this.#operation.operation) as GraphQLObjectType
    const fragments = Object.fromEntries(
      this.document.definitions.flatMap((node) =>
        node.kind === Kind.FRAGMENT_DEFINITION ? [[node.name.value, node]] : [],
      ),
    )
    try {
      return collectFields({ schema, fragments, variableValues }, type, [this.#operation.selectionSet]).map((tree) => {
        const { definition, name, alias } = tree
        if (alias === '__proto__') throw new NeedsResolver()
        if (name === '__typename') return { tree, resolve: () => type.name, shape: AS_IT_IS }
        const resolve = definition && rootResolverOf(definition)
        if (!definition || !resolve) throw new NeedsResolver()
        return { tree, resolve, shape: shapeOf(schema, definition.type, tree) }
      })
    } catch {
      return undefined
    }
  }
}

async function withoutLongInput(args: ExecutionArgs, operation: OperationDefinitionNode): Promise<ExecutionArgs> {
  const { schema, document } = args
  const given = args.variableValues ?? {}
  return {
    ...args,
    // A long query is parsed without its places.
    document: document.loc ? document : await withoutSureItems(schema, document),
    variableValues: isLong(given) ? await withoutFittingItems(schema, operation, given) : given,
  }
}

const prepared = new WeakMap<OperationDefinitionNode, Prepared>()

/** Returns the way to run a valid operation, or the errors in its variables. */
export async function executorOf(
  args: ExecutionArgs,
  operation: OperationDefinitionNode,
  extended: boolean,
): Promise<Run | ExecutionResult> {
  const { schema, document } = args
  const given = args.variableValues ?? {}
  // A plugin may give each request a schema, or fragments, of its own.
  const known = prepared.get(operation)
  const plan =
    known?.schema === schema && known.document === document ? known : new Prepared(schema, document, operation)
  prepared.set(operation, plan)
  let variables = await plan.coerce(given)
  if (!variables) {
    const found = isLong(given) && (await errorsInLong(schema, operation, given))
    if (found) return { errors: found }
    const definitions = operation.variableDefinitions ?? []
    const { coerced, errors } = getVariableValues(schema, definitions, forGraphqlJs(schema, operation, given), {
      maxErrors: MAX_ERRORS,
    })
    if (errors) return { errors }
    variables = coerced
  }
  const values = variables

  const wrapped = Boolean(args.fieldResolver) || plan.isWrapped()
  const roots = wrapped ? undefined : plan.roots(values)
  if (!roots) return inFull(args, operation, { extended, wrapped })

  if (isLong(values)) {
    for (const { variable, type } of operation.variableDefinitions ?? [])
      await stringifyLongValues(values[variable.name.value], typeFromAST(schema, type) as GraphQLInputType)
  }

  const inTurn = operation.operation === OperationTypeNode.MUTATION
  const count = roots.filter(({ tree }) => tree.name !== '__typename').length
  let mayShareTrip = !inTurn && count > 1
  return async (context) => {
    if (mayShareTrip) context.loaders.expectRoots(count)
    // If their trip fails, a further try has each field on its own.
    mayShareTrip = false
    const settled = new Map<string, Promise<unknown>>()
    const data: Variables = {}
    const run = async ({ tree, resolve, shape }: Root): Promise<void> => {
      data[tree.alias] = null
      const value = (async () => resolve(context, tree.withVariables(values), count === 1))()
      settled.set(tree.alias, value)
      data[tree.alias] = shape(await value)
      if (context.loaders.making.isFlawed) throw new Error('A value does not fit its type.')
    }
    try {
      if (inTurn) for (const root of roots) await run(root)
      else await Promise.all(roots.map(run))
    } catch {
      // No root field runs twice: graphql-js gets what became of each, and works out the errors and the nulls.
      // Unless it goes on to a further root field, it has no use for their arguments.
      const isOver =
        settled.size === roots.length ||
        (await [...settled.values()].at(-1)?.then(
          () => false,
          () => true,
        ))
      return inFull(isOver ? await withoutLongInput(args, operation) : args, operation, { extended, wrapped })(
        context,
        settled,
      )
    }
    return { data }
  }
}
