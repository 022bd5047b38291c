import type { EnumType, Model, Table } from '../../model/model.ts'
import { tableNames, typeName, upperFirst } from '../../model/names.ts'
import type { ConfigDraft } from './config-draft.ts'
import { identifier } from './identifiers.ts'

/** Words that only look like plurals, or whose singular nobody uses. `pluralize` makes `Redi` and `Datum` of them. */
const UNCOUNTED = new RegExp(
  `^(?:${`\\w*data redis postgres kubernetes jenkins canvas lens bias axis chaos iris cannabis ethos specimen dice aws ios
    macos os saas paas nodejs js devops cors nats gis pos sos https tls dns sms mms gps cms lms kms sqs sns gcs rds ecs`
    .split(/\s+/)
    .join('|')})$`,
)

/** Plurals from which it takes too much (`Cach`, `Cooky`), or nothing (`Skus`). */
const JUST_S = /^(?:cache|niche|tranche|\w*dache|cookie|calorie|selfie|goodie|rookie|hoodie|smoothie|sku|[cg]pu|uri)s$/

const LAST_WORD = /[A-Z]?[a-z]+$|[A-Z]+$/

/** The Postgres schema that all the tables are in, if there is one. */
function onlySchema({ tables }: Model): string | undefined {
  const [schema, ...others] = new Set(tables.map(({ sqlSchema }) => sqlSchema ?? 'public'))
  return others.length === 0 && schema !== 'public' ? schema : undefined
}

/** `shopOrders`, and `ordersInShop` as drizzle-kit pulls it, both give `orders`. */
function withoutSchema({ key, sqlName }: Table, schema: string | undefined): string {
  if (!schema) return key
  const own = identifier(sqlName, 'unnamed')
  const letters = (name: string): string => identifier(name, '').toLowerCase()
  return [`${schema} ${own}`, `${own} in ${schema}`].map(letters).includes(letters(key)) ? own : key
}

function betterType(table: Table, schema: string | undefined): string {
  const key = withoutSchema(table, schema).replace(/^_+(?=[a-z])/i, '')
  const name = identifier(key.replace(/(?<=[a-z\d])(Table|_table)$/, /tables?$/i.test(table.sqlName) ? '$&' : ''), key)
  const word = LAST_WORD.exec(name)?.[0].toLowerCase() ?? ''
  if (UNCOUNTED.test(word)) return typeName(name)
  if (JUST_S.test(word)) return typeName(name.slice(0, -1))
  return key === table.key ? table.names.type : tableNames(key, table.sqlName, undefined).type
}

/** Names the tables and enums whose derived names read badly, where the better name is free. */
export function nameTypes(model: Model, enums: ReadonlyMap<string, EnumType>, draft: ConfigDraft): void {
  const schema = onlySchema(model)
  const taken = new Set([
    ...model.tables.map(({ names }) => names.type),
    ...[...enums.values()].map(({ name }) => name),
  ])
  const rename = (keys: string[], name: string): void => {
    if (taken.has(name)) return
    taken.add(name)
    draft.set(keys, name)
  }
  for (const table of model.tables) {
    if (table.key !== 'default') rename(['tables', table.key, 'name'], betterType(table, schema))
  }
  for (const label of enums.keys()) {
    if (!schema || !label.startsWith(`${schema}.`)) continue
    const name = typeName(label.slice(schema.length + 1))
    rename(['enums', label, 'name'], taken.has(name) ? `${upperFirst(name)}Enum` : name)
  }
}
