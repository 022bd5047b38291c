import { at } from '../../base/errors.ts'
import { inTurns, mapInTurns } from '../../base/in-turns.ts'
import { canUpdate, may } from '../../model/exposure.ts'
import type { Model, Table } from '../../model/model.ts'
import { tableClaimant } from '../../model/name-claims.ts'
import { upperFirst } from '../../model/names.ts'
import { countOf, type Input, listOf } from '../../read/input.ts'
import { parseUnique } from '../../read/unique.ts'
import type { RequestContext } from '../../write/context.ts'
import { create } from '../../write/create.ts'
import { remove } from '../../write/delete.ts'
import type { Asked } from '../../write/field.ts'
import { withIncrements } from '../../write/input/increments.ts'
import { parseRow, withKeyOf } from '../../write/input/parse-row.ts'
import type { RowInput } from '../../write/input/row-input.ts'
import type { Outcome } from '../../write/outcome.ts'
import { parsePrecondition } from '../../write/precondition.ts'
import { hasShownKey } from '../../write/save/form.ts'
import { save } from '../../write/save.ts'
import { update, upsert } from '../../write/update.ts'
import { named } from '../fields.ts'
import { loaded } from '../resolvers.ts'
import { selectionOf } from '../selection.ts'
import { checkUnsent } from '../unsent.ts'
import { askedImpact, impactField, slots } from './impact.ts'
import { addressings } from './queries.ts'
import { uniqueInput, whereInput } from './read-inputs.ts'
import { saveInput } from './save-input.ts'
import type { FieldSpec, FieldSpecs, InputSpec, InputSpecs, Types } from './types.ts'
import { createInput, incrementInput, updateInput } from './write-inputs.ts'

/** Parses a field's arguments, and returns the way to run it. Long lists are filled in between the two. */
type Parse = (args: Input) => (context: RequestContext, asked: Asked) => Promise<Outcome>

function payloadType(types: Types, model: Model, table: Table, bulk: boolean): string {
  const { type, single, list } = table.names
  const fields = (): FieldSpecs => ({
    record: !bulk && may(table, 'read') ? { type: `${type}!`, resolve: loaded } : undefined,
    records: bulk && may(table, 'read') ? { type: `[${type}!]!`, resolve: loaded } : undefined,
    count: bulk ? { type: 'Int!' } : undefined,
    impact: impactField(types, model),
  })
  const description = `The ${bulk ? list : single} after a write, or as ${bulk ? 'they were' : 'it was'} before a delete.`
  return types.object(`${type}${bulk ? 'Bulk' : ''}MutationResult`, description, fields, tableClaimant(table))
}

const GUARDS: InputSpecs = {
  maxAffected: {
    type: 'Int',
    role: 'guard',
    description: 'Refuses a delete whose effects add up to more rows than this.',
  },
  expect: {
    type: 'String',
    role: 'guard',
    description: "A preview's fingerprint. Refuses a delete whose rows differ from the preview's.",
  },
}

const PERMANENT: InputSpec = {
  type: 'Boolean',
  role: 'guard',
  description: 'Keeps nothing of what it deletes in the trash.',
}

const ifArg = (types: Types, table: Table): InputSpec => ({
  type: whereInput(types, table),
  description: 'What the stored row must meet, as checked under its lock. Otherwise the error is PRECONDITION_FAILED.',
})

const maxAffectedOf = ({ maxAffected }: Input): number | undefined => countOf(maxAffected, at(null, 'maxAffected'))

type Mutation = (bulk: boolean, description: string, args: InputSpecs, parse: Parse) => FieldSpec

function mutationsOn(types: Types, model: Model, table: Table): Mutation {
  return (bulk, description, args, parse) => ({
    type: `${payloadType(types, model, table, bulk)}!`,
    description,
    args: model.trash ? { ...args, permanent: PERMANENT } : args,
    root: async (context, field) => {
      checkUnsent(field, model.strict)
      const fields = field.fields()
      const recordFields = named(fields, bulk ? 'records' : 'record')
      const { wanted, answerWritten } = askedImpact(model, fields, context.loaders.session.budget)
      const { asked, run } = await inTurns(() => ({
        asked: { records: recordFields.map((one) => selectionOf(table, one.fields())), impact: wanted },
        run: parse(field.args),
      }))
      const write = (): Promise<Outcome> => run(context, asked)
      const [{ count, records, impact }, kept] = context.trash
        ? await context.trash.field(field.args.permanent === true, write)
        : [await write(), null]
      // A dry run keeps nothing in the end.
      if (kept && !context.dryRun) Object.assign(impact, { deletionId: kept })
      const report = await answerWritten(impact, context.loaders)
      return { count, ...slots(recordFields, (_field, i) => (bulk ? records[i] : records[i]?.[0])), ...report }
    },
  })
}

export function mutationFields(types: Types, model: Model, table: Table): FieldSpecs {
  const mutation = mutationsOn(types, model, table)
  const newRow = (input: unknown, ...path: (string | number)[]): RowInput =>
    parseRow(table, input, at(null, ...path), { creating: true })
  const changes = (input: unknown, name: string): RowInput =>
    parseRow(table, input ?? {}, at(null, name), { creating: false })

  const { type, single, list } = table.names
  const [created, updated, unique] = [createInput(types, table), updateInput(types, table), uniqueInput(types, table)]
  const increment = updated && incrementInput(types, table)
  const fields: FieldSpecs = {}

  if (created) {
    fields[`create${upperFirst(single)}`] = mutation(
      false,
      `Creates one ${type}, with all that is nested in it.`,
      { data: { type: `${created}!` } },
      ({ data }) => {
        const rows = [newRow(data, 'data')]
        return (context, asked) => create(context, rows, false, asked)
      },
    )
    fields[`create${upperFirst(list)}`] = mutation(
      true,
      `Creates ${list}, with all that is nested in them.`,
      {
        data: { type: `[${created}!]!` },
        skipDuplicates: {
          type: 'Boolean',
          description: 'Leaves out each row that repeats a unique key, with all that is nested in it.',
        },
      },
      ({ data, skipDuplicates }) => {
        const rows = mapInTurns(listOf(data), (item, i) => newRow(item, 'data', i))
        return (context, asked) => create(context, rows, skipDuplicates === true, asked)
      },
    )
  }
  for (const { noun, bulk, args, parse } of updated ? addressings(types, table) : []) {
    fields[`update${noun}`] = mutation(
      bulk,
      bulk
        ? `Updates the ${list} that pass the filter. Nested writes apply to each.`
        : `Updates one ${type}, and its relations.`,
      {
        ...args,
        data: { type: updated as string },
        increment: increment ? { type: increment } : undefined,
        if: bulk ? undefined : ifArg(types, table),
      },
      (given) => {
        const target = { ...parse(given), condition: parsePrecondition(table, given.if) }
        const data = withIncrements(changes(given.data, 'data'), given.increment, at(null, 'increment'))
        return (context, asked) => update(context, target, data, asked)
      },
    )
  }
  if (unique && created && updated) {
    fields[`upsert${upperFirst(single)}`] = mutation(
      false,
      `Updates one ${type}, or creates it if there is none.`,
      { where: { type: `${unique}!` }, create: { type: `${created}!` }, update: { type: `${updated}!` } },
      (given) => {
        const where = parseUnique(table, given.where, at(null, 'where'))
        const row = withKeyOf(where, newRow(given.create, 'create'))
        const data = changes(given.update, 'update')
        return (context, asked) => upsert(context, where, row, data, asked)
      },
    )
  }
  for (const { noun, bulk, args, parse } of may(table, 'delete') ? addressings(types, table) : []) {
    fields[`delete${noun}`] = mutation(
      bulk,
      `Deletes ${bulk ? `the ${list} that pass the filter` : `one ${type}`}. \`impact\` says what else went or changed.`,
      { ...args, ...GUARDS, if: bulk ? undefined : ifArg(types, table) },
      (given) => {
        const guards = {
          maxAffected: maxAffectedOf(given),
          expect: (given.expect ?? undefined) as string | undefined,
        }
        const target = { ...parse(given), condition: parsePrecondition(table, given.if) }
        return (context, asked) => remove(context, target, guards, asked)
      },
    )
  }
  return fields
}

export const canSave = (table: Table): boolean => canUpdate(table) && hasShownKey(table)

export function saveField(types: Types, model: Model, table: Table): FieldSpecs {
  const increment = incrementInput(types, table)
  const description =
    `Makes one ${table.names.type}, and all that is nested in it, equal to \`data\`, which has the shape of a query's answer. ` +
    'Each list is taken as the whole list: if it was loaded with a filter or a limit, the rows that were left out are deleted or disconnected.'
  const args = {
    data: { type: `${saveInput(types, table)}!` },
    if: ifArg(types, table),
    increment: increment ? { type: increment, description: 'Applies if the row is stored already.' } : undefined,
    maxAffected: GUARDS.maxAffected,
  }
  const field = mutationsOn(types, model, table)(false, description, args, (given) => {
    const condition = parsePrecondition(table, given.if)
    const options = { condition, increment: given.increment, maxAffected: maxAffectedOf(given) }
    return (context, asked) => save(context, table, given.data as Input, options, asked)
  })
  return { [`save${upperFirst(table.names.single)}`]: field }
}
