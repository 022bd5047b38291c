import type { EnumConfig } from '../config/tables.ts'
import type { EnumType } from '../model/model.ts'
import { configLine } from '../model/name-claims.ts'
import { filterName, spelledOut, tableNames, typeName } from '../model/names.ts'
import { FIXED, type Wish } from '../model/settle-names.ts'
import type { ReadTable } from './read-tables.ts'

// The names that tables, enums and columns want. They are renamed in place, before anything is derived from them.

export function tableWish({ table, config }: ReadTable): Wish {
  return {
    source: `the export "${table.key}"`,
    name: table.names.type,
    rank: config.name ? FIXED : 1,
    // Not made singular, so that `user` and `users` differ.
    long: typeName(`${spelledOut(table.key)}Record`),
    mend: (name) => configLine(['tables', table.key, 'name'], `'${name}'`),
    rename: (name) => Object.assign(table, { names: tableNames(table.key, table.sqlName, name) }),
  }
}

export function enumWish(label: string, type: EnumType, config: EnumConfig | undefined): Wish {
  return {
    source: type.claimant.source,
    name: type.name,
    rank: config?.name ? FIXED : 2,
    long: `${type.name}Enum`,
    mend: (name) => configLine(['enums', label, 'name'], `'${name}'`),
    rename: (name) => Object.assign(type, { name }),
  }
}

export const REF: Wish = {
  source: 'the name that a new row is given in a mutation',
  name: '_ref',
  rank: FIXED,
  long: '_ref',
}

export function columnWishes({ table, config }: ReadTable): Wish[] {
  return table.columns.map((column) => ({
    source: `the column "${column.key}"`,
    name: column.name,
    rank: config.columns?.[column.key]?.name ? FIXED : column.name === column.key ? 1 : 2,
    long: column.name === column.key ? `${column.name}Column` : spelledOut(column.key),
    covers: (name) => [name, filterName(name)],
    mend: (name) => configLine(['tables', table.key, 'columns', column.key, 'name'], `'${name}'`),
    rename: (name) => Object.assign(column, { name }),
  }))
}
