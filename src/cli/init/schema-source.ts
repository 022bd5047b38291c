import type { Pulled, PulledForeignKey, PulledIndex, PulledTable } from './catalog.ts'
import { columnSource } from './column-source.ts'
import { Identifiers, identifier } from './identifiers.ts'
import { SourceModule } from './source-module.ts'
import { lines, literal } from './source-text.ts'

const HEADER = `// Pulled from the database by "cascadeql init", and yours to edit.
// It leaves out policies, triggers, partitions, domains and index options, so do not "drizzle-kit push" it.`

/** A Drizzle table holds its columns beside these. */
const TABLE_MEMBERS = ['enableRLS', 'getSQL', ...Object.getOwnPropertyNames(Object.prototype)]

/** A table, with its export's name and the property of each column. */
interface Named {
  readonly table: PulledTable
  readonly key: string
  readonly properties: ReadonlyMap<string, string>
}

function named(table: PulledTable, prefixed: boolean, module: SourceModule): Named {
  const own = identifier(table.name, 'unnamed')
  const wanted = prefixed && table.schema !== 'public' ? identifier(`${table.schema} ${own}`, 'unnamed') : own
  const names = new Identifiers(TABLE_MEMBERS)
  const properties = new Map(table.columns.map(({ name }) => [name, names.take(identifier(name, 'column'), 'Column')]))
  return { table, key: module.names.take(wanted, 'Table'), properties }
}

function has({ properties }: Named, columns: readonly (string | null)[]): boolean {
  return columns.every((column) => column === null || properties.has(column))
}

function columnList(owner: string, { properties }: Named, columns: readonly string[]): string {
  return columns.map((column) => `${owner}.${properties.get(column)}`).join(', ')
}

function actionsOf(key: PulledForeignKey): [event: string, action: string][] {
  return (['onDelete', 'onUpdate'] as const).flatMap((event) =>
    key[event] === 'no action' ? [] : [[event, literal(key[event])]],
  )
}

function referenceSource(key: PulledForeignKey, parent: Named, module: SourceModule): string {
  const options = actionsOf(key).map(([event, action]) => `${event}: ${action}`)
  // Without the annotation, TypeScript cannot infer tables that refer to each other.
  const target = `(): ${module.use('type AnyPgColumn')} => ${columnList(parent.key, parent, key.references)}`
  return `.references(${target}${options.length > 0 ? `, { ${options.join(', ')} }` : ''})`
}

function foreignKeySource(key: PulledForeignKey, child: Named, parent: Named, module: SourceModule): string {
  const columns = `columns: [${columnList('table', child, key.columns)}]`
  const references = `foreignColumns: [${columnList(parent.key, parent, key.references)}]`
  const actions = actionsOf(key).map(([event, action]) => `.${event}(${action})`)
  return `${module.use('foreignKey')}({ name: ${literal(key.name)}, ${columns}, ${references} })${actions.join('')}`
}

function indexSource(index: PulledIndex, own: Named, module: SourceModule): string {
  const { kind, method, where } = index
  const name = literal(index.name)
  const parts = index.parts
    .map(({ column, sql }) => (column === null ? module.sql(sql) : columnList('table', own, [column])))
    .join(', ')
  module.use(kind)
  if (kind === 'primaryKey') return `primaryKey({ name: ${name}, columns: [${parts}] })`
  if (kind === 'unique') return `unique(${name}).on(${parts})${index.nullsNotDistinct ? '.nullsNotDistinct()' : ''}`
  const on = method === 'btree' ? `on(${parts})` : `using(${literal(method)}, ${parts})`
  return `${kind}(${name}).${on}${where === null ? '' : `.where(${module.sql(where)})`}`
}

function tableSource(own: Named, all: ReadonlyMap<string, Named>, pulled: Pulled, module: SourceModule): string {
  const { table, key, properties } = own
  const foreignKeys = table.foreignKeys.flatMap((foreignKey) => {
    const parent = all.get(foreignKey.parent)
    return parent && has(own, foreignKey.columns) && has(parent, foreignKey.references) ? [{ foreignKey, parent }] : []
  })
  const indexes = table.indexes.filter(({ parts }) =>
    has(
      own,
      parts.map(({ column }) => column),
    ),
  )
  const primary = indexes.find(({ kind, parts }) => kind === 'primaryKey' && parts.length === 1)

  const columns = table.columns.map((column) => {
    const references = foreignKeys
      .filter(({ foreignKey: { columns } }) => columns.length === 1 && columns[0] === column.name)
      .map(({ foreignKey, parent }) => referenceSource(foreignKey, parent, module))
    const keys = (primary?.parts[0]?.column === column.name ? '.primaryKey()' : '') + references.join('')
    return `${properties.get(column.name)}: ${columnSource(column, pulled.types, module)}${keys}`
  })
  const start = `export const ${key} = ${module.creator(table.schema, table.kind)}(${literal(table.name)}, {\n${lines(columns)}}`
  if (table.kind !== 'table') return `${start}).existing()`

  const extras = [
    ...indexes.filter((index) => index !== primary).map((index) => indexSource(index, own, module)),
    ...foreignKeys
      .filter(({ foreignKey }) => foreignKey.columns.length > 1)
      .map(({ foreignKey, parent }) => foreignKeySource(foreignKey, own, parent, module)),
    ...table.checks.map(({ name, sql }) => `${module.use('check')}(${literal(name)}, ${module.sql(sql)})`),
  ]
  const end = table.rowSecurity ? ').enableRLS()' : ')'
  if (extras.length === 0) return start + end
  const parameter = extras.length > table.checks.length ? 'table' : ''
  return `${start}, (${parameter}): ${module.use('type PgTableExtraConfigValue')}[] => [\n${lines(extras)}]${end}`
}

/** The text of a Drizzle schema file for the Drizzle that is installed. */
export function schemaSource(pulled: Pulled): string {
  const module = new SourceModule()
  // Where all the tables are in one Postgres schema, its name tells none of them apart.
  const prefixed = new Set(pulled.tables.map(({ schema }) => schema)).size > 1
  const all = new Map(pulled.tables.map((table) => [table.id, named(table, prefixed, module)]))
  const tables = [...all.values()].map((own) => tableSource(own, all, pulled, module))
  return `${[HEADER, module, ...tables].join('\n\n')}\n`
}
