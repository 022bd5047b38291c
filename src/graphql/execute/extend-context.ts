import { at } from '../../base/errors.ts'
import type { Column, Model, Table } from '../../model/model.ts'
import { type ListRead, ROW, readByKey, rowSelection, type WithRow } from '../../read/read-plan.ts'
import { parseUnique } from '../../read/unique.ts'
import type { Text } from '../../values/value.ts'
import type { RequestContext } from '../../write/context.ts'
import { Writer } from '../../write/writer.ts'

/** The mistake is the resolver's and not the client's, so this error is logged and masked. */
function tableOf({ tables }: Model, key: string): Table {
  const table = tables.find((known) => known.key === key)
  if (!table)
    throw new Error(`"${key}" is not an exposed table. Known: ${tables.map((known) => known.key).join(', ')}.`)
  return table
}

/** What the user's resolvers get beside Yoga's context. `done` settles when their writes have. */
export function extendContext(context: RequestContext): { context: object; done: () => Promise<unknown> } {
  const { model, loaders, hooks } = context
  const writer = new Writer(context)
  const reads = new Map<readonly Column[], ListRead>()
  const load = async (name: string, where: unknown): Promise<unknown> => {
    const table = tableOf(model, name)
    const { key, values } = parseUnique(table, where, at(null, 'where'))
    if (values.size > key.length)
      throw new Error(`load takes just one unique key of "${name}", and no further columns.`)
    const read = reads.get(key) ?? readByKey(rowSelection(table), key)
    reads.set(key, read)
    const record = await loaders.loadByKey(
      read,
      key.map((column) => values.get(column) as Text),
    )
    return (record as WithRow | null)?.[ROW]
  }
  const additions = {
    ...hooks.context(),
    load,
    writer: {
      create: async (name: string, data: unknown) => writer.create(tableOf(model, name), data),
      update: async (name: string, where: unknown, data: unknown) => writer.update(tableOf(model, name), where, data),
      delete: async (name: string, where: unknown) => writer.delete(tableOf(model, name), where),
    },
  }
  return { context: additions, done: () => writer.done }
}
