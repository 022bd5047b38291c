import { type GraphQLResolveInfo, getNamedType, isLeafType } from 'graphql'
import type { Input } from '../read/input.ts'
import { type Answer, slot, TYPE } from '../read/read-plan.ts'
import { stringifyExact } from '../values/exact-json.ts'
import type { Execution } from './context.ts'
import { type ByName, currentField, type Field, sourceOf } from './fields.ts'

// Our answers are made in their final form, under the client's aliases. A plugin's resolvers must not be given those:
// with `{ id: managerId, email }` a client would choose what a rule finds at `parent.id`, and with `{ e: email }` it
// would get past a wrapper that masks `email`. So where a plugin takes part, the same reads are asked for by name.

/** Where a record holds a relation that was read with it. A wrapper that changes the arguments finds nothing there. */
export const readKey = (name: string, args: Input): string => `$${name}${stringifyExact(args)}`

/** The key under which a field and those like it are loaded once, or undefined for a plain value. */
function sharedKey({ name, args, definition }: Field): string | undefined {
  const source = definition && sourceOf(definition)
  if (source === 'slot') return name
  const isRelation = source === 'record' && (definition?.args.length || !isLeafType(getNamedType(definition?.type)))
  return isRelation ? readKey(name, args) : undefined
}

function renamed(fields: readonly Field[], byName: ByName): Field[] {
  const shared = new Map<string, Field[]>()
  const seen = new Set<string>()
  const plain = fields.flatMap((field, i): Field[] => {
    const { alias, name } = field
    const repeats = seen.size === seen.add(name).size
    // Each alias still takes up its room, so that the limits count the answer as the client will get it.
    const room = alias !== name || repeats ? `$${i}:${alias}` : undefined
    const key = sharedKey(field)
    if (key === undefined) return [{ ...field, alias: room ?? name, byName }]
    shared.set(key, [...(shared.get(key) ?? []), field])
    return room ? [{ ...field, alias: room, name: '__typename', definition: undefined, byName }] : []
  })
  return [...plain, ...[...shared].map(([key, same]) => merged(key, same, byName))]
}

/** Of `keys(limit: 5)` and `more: keys(limit: 9)`, nine are loaded. */
function merged(alias: string, same: readonly Field[], byName: ByName): Field {
  const limitOf = ({ args }: Field): number => Number(args.limit ?? 0)
  const widest = same.reduce((a, b) => (limitOf(b) > limitOf(a) ? b : a))
  const children = new Map<string | undefined, readonly Field[]>()
  const fields = (member?: string): readonly Field[] => {
    const known =
      children.get(member) ??
      renamed(
        same.flatMap((field) => field.fields(member)),
        byName,
      )
    children.set(member, known)
    return known
  }
  return { ...widest, alias, byName, fields }
}

/** The field that is being resolved, with the arguments that its resolver was given. */
export function fieldToResolve({ byName }: Execution, info: GraphQLResolveInfo, args: Input): Field {
  const field = currentField(info, args)
  return byName ? merged(field.alias, [field], byName) : field
}

/** Moves what a loaded value holds in slots to where a wrapper would look for it, such as `record` and `nodes`. */
export function underNames(field: Field, value: unknown): unknown {
  if (!field.byName || !field.node.selectionSet || typeof value !== 'object' || value === null) return value
  if (Array.isArray(value)) {
    for (const item of value) underNames(field, item)
    return value
  }
  const answer = value as Answer & { [TYPE]?: string }
  for (const child of field.fields(answer[TYPE])) {
    const { alias, definition } = child
    if (definition && sourceOf(definition) === 'slot' && slot(alias) in answer) {
      answer[alias] = answer[slot(alias)]
      delete answer[slot(alias)]
    }
    if (definition && sourceOf(definition)) underNames(child, answer[alias])
  }
  return value
}
