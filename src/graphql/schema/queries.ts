import { at } from '../../base/errors.ts'
import { inTurns } from '../../base/in-turns.ts'
import { previewDelete } from '../../cascade/preview.ts'
import { may } from '../../model/exposure.ts'
import type { Model, Table } from '../../model/model.ts'
import { upperFirst } from '../../model/names.ts'
import type { Input } from '../../read/input.ts'
import { parseBulkFilter } from '../../read/parse-filter.ts'
import type { Read } from '../../read/read-plan.ts'
import { countRows } from '../../read/select.ts'
import { notFound, parseUnique } from '../../read/unique.ts'
import type { Target } from '../../write/outcome.ts'
import type { Field, RootResolver } from '../fields.ts'
import { connectionRead, listRead, scopeOfField, selectionOf } from '../selection.ts'
import { checkUnsent } from '../unsent.ts'
import { askedImpact, previewType } from './impact.ts'
import { listArgs, pageArgs, uniqueInput, whereInput } from './read-inputs.ts'
import { connectionType } from './records.ts'
import type { FieldSpec, FieldSpecs, InputSpecs, Types } from './types.ts'

/** The arguments by which a field addresses rows, and how to read them. */
export interface Addressing {
  /** `Project` or `Projects`, for the field's name. */
  noun: string
  bulk: boolean
  args: InputSpecs
  parse: (args: Input) => Target
}

const WHERE = at(null, 'where')

/** One row by a unique key, where the table has one, and then many by a filter. */
export function addressings(types: Types, table: Table): Addressing[] {
  const unique = uniqueInput(types, table)
  const many: Addressing = {
    noun: upperFirst(table.names.list),
    bulk: true,
    args: {
      where: { type: whereInput(types, table) },
      all: { type: 'Boolean', description: 'Allows a filter that excludes no row, or has an empty condition.' },
    },
    parse: ({ where, all }) => ({ table, path: WHERE, filter: parseBulkFilter(table, where, WHERE, all === true) }),
  }
  if (!unique) return [many]
  const parse = ({ where }: Input): Target => parseUnique(table, where, WHERE)
  return [{ noun: upperFirst(table.names.single), bulk: false, args: { where: { type: `${unique}!` } }, parse }, many]
}

export function reading(readOf: (field: Field) => Read): RootResolver {
  return ({ loaders }, field, alone) => {
    const read = inTurns(() => readOf(field))
    return read instanceof Promise ? read.then((whole) => loaders.load(whole, alone)) : loaders.load(read, alone)
  }
}

function previewField(types: Types, model: Model, { args, parse }: Addressing, name: string): FieldSpec {
  return {
    type: `${previewType(types, model)}!`,
    description: `What \`${name}\` would do. It takes no row locks and changes nothing.`,
    args,
    root: async ({ loaders }, field) => {
      checkUnsent(field, model.strict)
      const target = await inTurns(() => parse(field.args))
      const { wanted, answer } = askedImpact(model, field.fields(), loaders.session.budget)
      const root = { table: target.table, action: 'DELETED', filter: target.filter } as const
      const { allowed, blockers, impact } = await previewDelete(loaders, model, root, wanted)
      // The row may be there to read, and not the caller's to delete.
      const isKept = 'key' in target && impact.effects.length === 0
      if (isKept && (await countRows(loaders.session, target, [[]]))[0] === 0) throw notFound(target)
      return { allowed: allowed && !isKept, ...answer(impact, blockers) }
    },
  }
}

export function queryFields(types: Types, model: Model, table: Table): FieldSpecs {
  const { type, single, list } = table.names
  const unique = uniqueInput(types, table)
  const one = (field: Field): Read => {
    const { filter } = parseUnique(table, field.args.where, WHERE)
    return { kind: 'one', scope: { table, filter }, order: [], selection: selectionOf(table, field.fields()) }
  }
  const fields: FieldSpecs = {
    [single]: unique
      ? {
          type,
          description: `One ${type} by a unique key, or null.`,
          args: { where: { type: `${unique}!` } },
          root: reading(one),
        }
      : undefined,
    [list]: {
      type: `[${type}!]!`,
      description: `The ${list} that pass the filter: all of them, unless there is a limit.`,
      args: listArgs(types, table),
      root: reading((field) => listRead(scopeOfField(table, field), field)),
    },
    [`${list}Connection`]: {
      type: `${connectionType(types, table)}!`,
      description: `A page of ${list}, by cursor.`,
      args: pageArgs(types, table),
      root: reading((field) => connectionRead(scopeOfField(table, field), field)),
    },
  }
  for (const addressing of may(table, 'delete') ? addressings(types, table) : []) {
    fields[`previewDelete${addressing.noun}`] = previewField(types, model, addressing, `delete${addressing.noun}`)
  }
  return fields
}
