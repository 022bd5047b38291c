import { checkKeys } from '../config/check.ts'
import type { CascadeConfig } from '../config/config.ts'
import type { SchemaExports } from '../config/schema-types.ts'
import type { Model, Table } from '../model/model.ts'
import { configLine, NameClaims, tableClaimant } from '../model/name-claims.ts'
import { filterName, upperFirst } from '../model/names.ts'
import { EnumReader } from './columns/read-enums.ts'
import { readTables } from './read-tables.ts'
import { buildRelations } from './relations/build-relations.ts'

function claimColumns(table: Table, claims: NameClaims): void {
  const { type } = table.names
  claims.claim(`field ${type}._ref`, { source: 'the name that a new row is given in a mutation' })
  for (const column of table.columns) {
    const claimant = {
      source: `the column "${column.key}" of "${table.key}"`,
      mend: configLine(['tables', table.key, 'columns', column.key, 'name'], `'other${upperFirst(column.name)}'`),
    }
    for (const name of new Set([column.name, filterName(column.name)])) claims.claim(`field ${type}.${name}`, claimant)
  }
}

/** A schema file may export its tables as one default object. */
function flatExports(schema: SchemaExports): SchemaExports {
  const { default: grouped } = schema
  const isGroup = typeof grouped === 'object' && grouped !== null && Object.getOwnPropertySymbols(grouped).length <= 1
  return isGroup ? { ...grouped, ...schema } : schema
}

/** Turns Drizzle's objects and the config into plain data. It needs no database. */
export function buildModel(exports: SchemaExports, config: CascadeConfig): Model {
  const claims = new NameClaims()
  const schema = flatExports(exports)
  const enums = new EnumReader(config.enums ?? {}, claims)
  const read = readTables(schema, config, enums)
  checkKeys('enums', config.enums, [...enums.found.keys()])

  const tables = [...read.values()].map(({ table }) => table)
  for (const table of tables) claims.claim(`type ${table.names.type}`, tableClaimant(table))
  // Two tables under one type name would go on to collide in every field.
  claims.check()
  for (const table of tables) claimColumns(table, claims)
  buildRelations(schema, read, config, claims)
  claims.check()
  return { tables, strict: config.strict ?? false, warnings: [], drizzle: { schema, casing: config.casing } }
}
