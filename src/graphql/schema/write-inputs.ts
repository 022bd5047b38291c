import { canUpdate, isSettable, may, nestedOperations, targetOperations } from '../../model/exposure.ts'
import type { Column, Relation, Table } from '../../model/model.ts'
import { canIncrement } from '../../write/input/increments.ts'
import { specsOf, tableInput, uniqueInput, whereInput } from './read-inputs.ts'
import { columnType } from './scalars.ts'
import type { InputSpec, InputSpecs, Types } from './types.ts'

// A nested input's type depends on its target table alone, so the types grow with the tables and not with the paths
// between them. What a place rules out, such as the key that the nesting sets, is checked when the input is parsed.

const writableColumns = (table: Table): Column[] => table.columns.filter(isSettable)

function optional(type: string | undefined, many: boolean, description: string): InputSpec | undefined {
  return type ? { type: many ? `[${type}!]` : type, description } : undefined
}

/** An input whose fields are all required. Undefined where one of their types does not exist. */
function pairing(
  types: Types,
  table: Table,
  suffix: string,
  description: string,
  fields: Record<string, string | undefined>,
): string | undefined {
  if (Object.values(fields).includes(undefined)) return undefined
  const specs = Object.fromEntries(Object.entries(fields).map(([name, type]) => [name, { type: `${type}!` }]))
  return tableInput(types, table, suffix, description, () => specs)
}

function attachFields(types: Types, table: Table, many: boolean): InputSpecs {
  const where = uniqueInput(types, table)
  const create = createInput(types, table)
  const either = pairing(
    types,
    table,
    'ConnectOrCreateInput',
    'The row to look for, and what to create if there is none.',
    { where, create },
  )
  return {
    create: optional(create, many, 'Creates and connects.'),
    connect: optional(where, many, 'Connects what exists already.'),
    connectOrCreate: optional(either, many, 'Connects what exists, and creates what does not.'),
    connectRef: many
      ? undefined
      : { type: 'String', description: 'Connects the row that has this `_ref` in the same mutation field.' },
  }
}

function changeManyFields(types: Types, table: Table): InputSpecs {
  const where = uniqueInput(types, table)
  const filter = whereInput(types, table)
  const data = updateInput(types, table)
  const update = pairing(types, table, 'NestedUpdateInput', 'One related row, and its changes.', { where, data })
  const updateMany = pairing(types, table, 'NestedUpdateManyInput', 'Some related rows, and their changes.', {
    where: filter,
    data,
  })
  const upsert = pairing(types, table, 'NestedUpsertInput', 'One related row, to update or else create.', {
    where,
    create: createInput(types, table),
    update: data,
  })
  return {
    update: optional(update, true, 'Updates related rows, each by a unique key.'),
    updateMany: optional(updateMany, true, 'Updates the related rows that pass a filter.'),
    upsert: optional(upsert, true, 'Updates related rows, and creates those that are missing.'),
    set: optional(where, true, 'Connects these, and disconnects all others.'),
    disconnect: optional(where, true, 'Takes rows out of the relation.'),
    delete: optional(where, true, 'Deletes related rows, each by a unique key.'),
    deleteMany: optional(filter, true, 'Deletes the related rows that pass a filter.'),
  }
}

function changeOneFields(types: Types, table: Table): InputSpecs {
  const update = updateInput(types, table)
  const upsert = pairing(types, table, 'ToOneUpsertInput', 'The related row, to update or else create.', {
    create: createInput(types, table),
    update,
  })
  return {
    update: optional(update, false, 'Updates the related row.'),
    upsert: optional(upsert, false, 'Updates the related row, or creates one.'),
    disconnect: { type: 'Boolean', description: 'Takes the row out of the relation.' },
    delete: { type: 'Boolean', description: 'Deletes the related row.' },
  }
}

function relationFields(types: Types, table: Table, mode: 'Create' | 'Update'): InputSpecs {
  const typeOf = ({ target, many }: Relation): string => {
    const order = mode === 'Update' ? ' Removals run first, then updates, then connects and creates.' : ''
    const description = `Writes to ${many ? `related ${target.names.list}` : `a related ${target.names.single}`}.${order}`
    return tableInput(types, target, `To${many ? 'Many' : 'One'}${mode}Input`, description, () => {
      const all = {
        ...attachFields(types, target, many),
        ...(mode === 'Update' && may(target, 'read') ? (many ? changeManyFields : changeOneFields)(types, target) : {}),
      }
      return Object.fromEntries(targetOperations(target, many, mode === 'Create').map((name) => [name, all[name]]))
    })
  }
  const open = table.relations.filter((relation) => nestedOperations(relation, mode === 'Create').length > 0)
  return specsOf(open, (relation) => ({ type: typeOf(relation) }))
}

export function createInput(types: Types, table: Table): string | undefined {
  if (!may(table, 'create')) return undefined
  const spec = (column: Column): InputSpec => {
    const type = columnType(types, column)
    if (!column.notNull || column.hasDefault) return { type }
    const keyColumns = table.foreignKeys.some(
      (foreignKey) =>
        foreignKey.child === table && (foreignKey.columns.includes(column) || foreignKey.match?.has(column)),
    )
    return keyColumns
      ? { type, description: 'Required, unless a relation or the nesting sets it.' }
      : { type: `${type}!` }
  }
  return tableInput(types, table, 'CreateInput', `A new ${table.names.type}.`, () => ({
    ...specsOf(writableColumns(table), spec),
    ...relationFields(types, table, 'Create'),
    _ref: { type: 'String', description: 'Names this row for `connectRef`.' },
  }))
}

/** Undefined for a table with nothing to update. */
export function updateInput(types: Types, table: Table): string | undefined {
  if (!canUpdate(table)) return undefined
  const description = `Changes to a ${table.names.type}. An omitted field is left alone, and null sets NULL.`
  return tableInput(types, table, 'UpdateInput', description, () => ({
    ...specsOf(writableColumns(table), (column) => ({ type: columnType(types, column) })),
    ...relationFields(types, table, 'Update'),
  }))
}

export function incrementInput(types: Types, table: Table): string | undefined {
  const columns = table.columns.filter(canIncrement)
  if (columns.length === 0) return undefined
  return tableInput(
    types,
    table,
    'IncrementInput',
    'Amounts to add to the stored values. A negative one subtracts.',
    () => specsOf(columns, (column) => ({ type: columnType(types, column) })),
  )
}
