import { SetupError } from '../../base/errors.ts'
import type { Column, Table } from '../../model/model.ts'
import { and, compare, type Filter } from '../../read/filter.ts'
import { unexpectedValue } from '../../values/scalar-types.ts'

export interface Where {
  readonly table: Table
  readonly filter: Filter
  /** `id=1 and name=a` */
  readonly text: string
}

/** The GraphQL value that a text stands for. One that fits no reading stays a text, for the column to refuse. */
function inputOf({ type, dimensions }: Column, text: string): unknown {
  const isJson = dimensions > 0 || ['Int', 'Float', 'Boolean', 'JSON'].includes(type as string)
  if (isJson) {
    try {
      return JSON.parse(text) ?? text
    } catch {
      return text
    }
  }
  if (typeof type === 'string') return text
  const labels = [...type.values.values()]
  const label = labels.includes(text) ? text : type.values.get(text)
  if (label === undefined) throw unexpectedValue(`one of ${labels.join(', ')}`, text)
  return label
}

function condition(table: Table, given: string): Filter {
  const [, name, text] = /^([^=]+)=(.*)$/s.exec(given) ?? []
  if (name === undefined || text === undefined) {
    throw new SetupError(`--where takes column=value, such as id=1, but got "${given}".`)
  }
  const { columns } = table
  const column = (['sqlName', 'key', 'name'] as const)
    .map((kind) => columns.find((known) => known[kind] === name))
    .find(Boolean)
  if (!column) {
    const known = columns.map(({ sqlName }) => sqlName).join(', ')
    throw new SetupError(`--where names the column "${name}", which ${table.label} does not have. Known: ${known}.`)
  }
  try {
    return compare(column, '=', column.encode(inputOf(column, text)))
  } catch (error) {
    throw new SetupError(`--where ${name}: ${(error as Error).message}.`, { cause: error })
  }
}

/** The rows in which every `column=value` holds. A column goes by its SQL, Drizzle or GraphQL name. */
export function parseWhere(table: Table, conditions: readonly string[]): Where {
  return { table, filter: and(conditions.map((given) => condition(table, given))), text: conditions.join(' and ') }
}
