import {
  defaultFieldResolver,
  type FieldNode,
  type GraphQLOutputType,
  type GraphQLResolveInfo,
  type GraphQLSchema,
  getNamedType,
  getNullableType,
  isIntrospectionType,
  isListType,
  isObjectType,
  isUnionType,
  validateSchema,
} from 'graphql'
import { SetupError } from '../../base/errors.ts'
import type { Extend } from '../../config/extend.ts'
import { may } from '../../model/exposure.ts'
import type { Column, Model, Table } from '../../model/model.ts'
import { type ListRead, neededColumns, ROW, readByKey, type WithRow } from '../../read/read-plan.ts'
import type { Text } from '../../values/value.ts'
import { fieldToResolve, underNames } from '../by-name.ts'
import { type Execution, executionOf, findExecution } from '../context.ts'
import { type Definition, type Field, rootResolverOf, sourceOf } from '../fields.ts'
import { selectionOf } from '../selection.ts'
import type { Types } from './types.ts'

// The user's resolvers deal in Drizzle's rows, and ours in finished records. This converts at the border.

type Row = Record<string, unknown>

/** A field of the query has one read for all its parents, so that they share a statement. */
const reads = new WeakMap<readonly FieldNode[], WeakMap<Execution, readonly [Field, ListRead]>>()

function readOf(table: Table, execution: Execution, info: GraphQLResolveInfo): readonly [Field, ListRead] {
  const byExecution = reads.get(info.fieldNodes) ?? new WeakMap<Execution, readonly [Field, ListRead]>()
  const known = byExecution.get(execution)
  if (known) return known
  const field = fieldToResolve(execution, info, {})
  const made = [field, readByKey(selectionOf(table, field.fields()), table.identity)] as const
  reads.set(info.fieldNodes, byExecution.set(execution, made))
  return made
}

/** The row is read again by its key, since Drizzle's numbers and dates may have lost digits. */
async function recordOf(table: Table, row: Row, execution: Execution, info: GraphQLResolveInfo): Promise<unknown> {
  const { loaders } = execution.context
  const [field, read] = readOf(table, execution, info)
  const textOf = (column: Column): Text => {
    const text = row[column.key] === undefined ? undefined : column.fromDrizzle(row[column.key])
    if (text === null || typeof text === 'string') return text
    throw new Error(`${info.parentType.name}.${info.fieldName} returned a ${table.names.type} with no ${column.key}.`)
  }
  if (table.identity.length > 0) return underNames(field, await loaders.loadByKey(read, table.identity.map(textOf)))
  const columns = neededColumns([read.selection])
  return underNames(field, (await loaders.answers(read.selection, columns, [[columns.map(textOf)]]))[0]?.[0])
}

async function convert(
  type: GraphQLOutputType,
  given: unknown,
  record: (row: Row) => Promise<unknown>,
): Promise<unknown> {
  const value = await given
  if (value === null || value === undefined) return null
  const inner = getNullableType(type)
  if (!isListType(inner)) return record(value as Row)
  return Promise.all([...(value as Iterable<unknown>)].map((item) => convert(inner.ofType, item, record)))
}

function adapt(field: Definition, onRecord: boolean, target: Table | undefined): void {
  const { resolve = defaultFieldResolver, type } = field
  field.resolve = (parent, args, given, info) => {
    const execution = executionOf(given, info)
    // A wrapper may pass on a context of its own, or a plugin run two operations at once with the same one.
    const context =
      findExecution(given, undefined) === execution ? given : { ...(given as object), ...execution.additions }
    return execution.run(info, () => {
      // A record that a plugin has made has no row behind it.
      const value = resolve(onRecord ? ((parent as WithRow)[ROW] ?? parent) : parent, args, context, info)
      return target ? convert(type, value, (row) => recordOf(target, row, execution, info)) : value
    })
  }
}

/** Builds the schema with the user's own fields in it. */
export function extended(
  model: Model,
  types: Types,
  extend: Extend,
  build: (more: () => void) => GraphQLSchema,
): GraphQLSchema {
  const tables = model.tables.filter((table) => may(table, 'read'))
  const refs = Object.fromEntries(tables.map(({ key, names }) => [key, types.ref(names.type)]))
  let schema: GraphQLSchema
  try {
    // The builder's own type knows nothing of the context that `extendContext` adds.
    schema = build(() => extend(types.builder as never, refs as never))
  } catch (error) {
    throw error instanceof SetupError
      ? error
      : new SetupError(`extend failed: ${(error as Error).message}`, { cause: error })
  }
  const [invalid] = validateSchema(schema)
  if (invalid) throw new SetupError(`extend made a schema that is not valid: ${invalid.message}`)

  const byType = new Map(tables.map((table) => [table.names.type, table]))
  for (const type of Object.values(schema.getTypeMap())) {
    const member =
      isUnionType(type) && !/^CascadeRecord_*$/.test(type.name) && type.getTypes().find(({ name }) => byType.has(name))
    if (member)
      throw new SetupError(
        `extend cannot put ${member.name} in the union ${type.name}. Use an object with a field for each member.`,
      )
    if (!isObjectType(type) || isIntrospectionType(type)) continue
    for (const field of Object.values(type.getFields())) {
      if (!sourceOf(field) && !rootResolverOf(field))
        adapt(field, byType.has(type.name), byType.get(getNamedType(field.type).name))
    }
  }
  return schema
}
