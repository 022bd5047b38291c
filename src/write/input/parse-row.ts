import { at, badInput, clientError, type Path } from '../../base/errors.ts'
import { eachInTurns } from '../../base/in-turns.ts'
import { isSettable, isWritable, nestedOperations } from '../../model/exposure.ts'
import type { Column, Relation, Table } from '../../model/model.ts'
import { allowedTo, EVERY_ROW } from '../../read/filter.ts'
import { encodeAt, entriesOf, listOf, objectAt } from '../../read/input.ts'
import { parseNestedFilter } from '../../read/parse-filter.ts'
import { parseUnique, type Unique } from '../../read/unique.ts'
import type { Value } from '../../values/value.ts'
import { originOf } from './origins.ts'
import { attaches, type Match, NO_VALUES, NONE, type Place, type RelationInput, type RowInput } from './row-input.ts'

type Lists = Omit<RelationInput, 'relation' | 'path'>

function add<K extends keyof Lists>(into: Lists, name: K, item: NonNullable<Lists[K]>[number]): void {
  if (into[name] === NONE) Object.assign(into, { [name]: [item] })
  else (into[name] as unknown as unknown[]).push(item)
}

const ATTACHING = ['create', 'connect', 'connectOrCreate', 'connectRef', 'upsert']
const IN_CREATE = ATTACHING.slice(0, -1)
/** Where several of these reach one row, the values of the later one win. */
const OPERATIONS = [...IN_CREATE, 'update', 'updateMany', 'upsert', 'set', 'disconnect', 'delete', 'deleteMany']

/** Gives the new row the key that was looked for, unless its input or a sequence has a say in it. */
export function withKeyOf(where: Unique | undefined, create: RowInput): RowInput {
  const { under } = create.place
  const keyColumns = [
    ...create.relations.flatMap(({ relation }) => (relation.kind === 'parent' ? relation.foreignKey.columns : [])),
    ...(under?.kind === 'children' ? under.foreignKey.columns : []),
  ]
  const isOpen = (column: Column): boolean =>
    (create.place.fromHook ? column.writable : isSettable(column)) && !column.counted && !keyColumns.includes(column)
  const filled = [...(where?.values ?? [])].filter(([column]) => isOpen(column) && !create.values.has(column))
  if (!where || filled.length === 0) return create
  const sources = new Map(filled.map(([column]) => [column, at(where.path, column.name)]))
  return { ...create, values: new Map([...filled, ...create.values]), sources }
}

function parseOperation(into: RelationInput, operation: string, item: unknown, given: Path, { fromHook }: Place): void {
  const origin = originOf(item)
  const path = origin ?? given
  const { relation } = into
  const { target, many } = relation
  if (operation === 'create')
    return void add(into, 'create', parseRow(target, item, path, { creating: true, under: relation, fromHook }))
  const field = (name: string): [unknown, Path] => [objectAt(item, path)[name], origin ?? at(path, name)]
  const create = (input: unknown, here: Path): RowInput =>
    parseRow(target, input, here, { creating: true, under: relation, fromHook })
  const update = (input: unknown, here: Path): RowInput => parseRow(target, input, here, { creating: false, fromHook })
  const own = (
    input: unknown,
    here: Path,
    implied = relation.kind === 'children' ? relation.foreignKey.columns : [],
  ): Match => {
    if (!many) return { filter: EVERY_ROW, path, required: true }
    const where = parseUnique(target, input, here, implied)
    return { filter: where.filter, path: here, required: true, where }
  }
  const some = (change: 'update' | 'delete', input: unknown, here: Path): Match => ({
    filter: allowedTo(change, parseNestedFilter(target, input, here)),
    path: here,
    required: false,
  })

  switch (operation) {
    case 'connect':
      return void add(into, 'connect', { where: parseUnique(target, item, path) })
    case 'connectOrCreate': {
      const where = parseUnique(target, ...field('where'))
      return void add(into, 'connect', { where, create: withKeyOf(where, create(...field('create'))) })
    }
    case 'connectRef':
      return void add(into, 'connectRef', { name: String(item), path })
    case 'update':
      return void add(into, 'update', {
        match: own(...field('where')),
        data: many ? update(...field('data')) : update(item, path),
      })
    case 'updateMany':
      return void add(into, 'update', { match: some('update', ...field('where')), data: update(...field('data')) })
    case 'upsert': {
      const match = own(...field('where'))
      return void add(into, 'upsert', {
        match,
        create: withKeyOf(match.where, create(...field('create'))),
        update: update(...field('update')),
      })
    }
    case 'set':
      return void add(into, 'set', own(item, path, []))
    case 'disconnect':
      return void add(into, 'disconnect', { ...own(item, path), required: many })
    case 'delete':
      return void add(into, 'delete', own(item, path))
    default:
      return void add(into, 'delete', some('delete', item, path))
  }
}

function parseRelation(relation: Relation, input: unknown, path: Path, place: Place): RelationInput {
  if (input === null) {
    const mend = place.creating ? 'Leave it out.' : `Use ${relation.many ? '{ set: [] }' : '{ disconnect: true }'}.`
    throw badInput(path, `a relation cannot be null. ${mend}`)
  }
  const given = new Map(entriesOf(input, path).filter(([, value]) => value !== null && value !== false))
  const allowed = place.creating ? IN_CREATE : OPERATIONS
  const unknown = [...given.keys()].find((operation) => !allowed.includes(operation))
  if (unknown) throw badInput(at(path, unknown), `expected one of ${allowed.join(', ')}`)
  const pathOf = (operation: string): Path => originOf(input) ?? at(path, operation)
  const refused = place.fromHook
    ? undefined
    : [...given.keys()].find((operation) => !nestedOperations(relation, place.creating).includes(operation))
  if (refused) {
    const message = `${relation.source.names.type}.${relation.name} allows only ${nestedOperations(relation, place.creating).join(', ')}`
    throw clientError('FORBIDDEN', message, {
      path: originOf(listOf(given.get(refused))[0]) ?? pathOf(refused),
      table: relation.target.label,
    })
  }
  const attaching = ATTACHING.filter((operation) => given.has(operation))
  if (!relation.many && attaching.length > 1) {
    throw badInput(path, `a to-one relation takes one row, but got ${attaching.join(' and ')}`)
  }

  const parsed: RelationInput = {
    relation,
    path,
    create: NONE,
    connect: NONE,
    connectRef: NONE,
    update: NONE,
    upsert: NONE,
    disconnect: NONE,
    delete: NONE,
    set: given.has('set') ? NONE : undefined,
  }
  for (const operation of allowed) {
    const value = given.get(operation)
    if (value === undefined) continue
    const here = pathOf(operation)
    if (!relation.many) parseOperation(parsed, operation, value, here, place)
    else {
      const items = listOf(value)
      eachInTurns(items.length, (i) => parseOperation(parsed, operation, items[i], at(here, i), place))
    }
  }
  return parsed
}

/** A key that shares a column with another, such as a tenant's, may have that part of it given. */
function checkKeysGivenOnce({ values, relations, path, place: { under } }: RowInput): void {
  const givenWhole = (columns: readonly Column[]): Column | undefined =>
    columns.every((column) => values.has(column)) ? columns.at(-1) : undefined
  if (under?.kind === 'children') {
    const twice = relations.find(
      ({ relation }) => relation.kind === 'parent' && relation.foreignKey === under.foreignKey,
    )
    const name = twice?.relation.name ?? givenWhole(under.foreignKey.columns)?.name
    if (name)
      throw badInput(
        at(path, name),
        `this is set by the ${under.source.names.type} that the row is nested in. Leave it out.`,
      )
  }
  for (const input of relations) {
    if (input.relation.kind !== 'parent') continue
    const changesKey = attaches(input) || input.upsert.length + input.disconnect.length > 0
    const column = changesKey ? givenWhole(input.relation.foreignKey.columns) : undefined
    if (column) throw badInput(at(path, column.name), `give ${column.name} or ${input.relation.name}, not both`)
  }
}

function encodeValue(column: Column, value: unknown, row: Path, { fromHook }: Place): Value {
  try {
    return value === null ? null : column.encode(value)
  } catch {
    if (fromHook && typeof value !== 'string') return column.fromDrizzle(value)
    return encodeAt(column, value, at(row, column.name))
  }
}

const writableByName = new WeakMap<Table, Map<string, Column>>()

export function parseRow(table: Table, source: unknown, path: Path, place: Place): RowInput {
  const values = new Map<Column, Value>()
  let relations: readonly RelationInput[] = NONE
  let ref: string | undefined
  let columns = writableByName.get(table)
  if (!columns) {
    columns = new Map(table.columns.flatMap((column) => (column.writable ? [[column.name, column]] : [])))
    writableByName.set(table, columns)
  }
  const fields = objectAt(source, path)
  for (const name of Object.keys(fields)) {
    const value = fields[name]
    if (value === undefined) continue
    const column = columns.get(name)
    const relation = column ? undefined : table.relations.find((known) => known.name === name && isWritable(known))
    if (column) values.set(column, encodeValue(column, value, path, place))
    else if (relation) relations = relations.concat(parseRelation(relation, value, at(path, name), place))
    else if (name === '_ref') ref = value === null ? undefined : String(value)
    else throw badInput(at(path, name), `${table.names.type} has no such field to write`)
  }
  const row = {
    table,
    path,
    ref,
    values: values.size > 0 ? values : NO_VALUES,
    relations,
    source: fields,
    place,
  }
  if (place.under || relations.length > 0) checkKeysGivenOnce(row)
  return row
}
