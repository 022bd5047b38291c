import type { Expected } from './reference.ts'
import type { KeySpec, Row, Rows, Scenario, TableSpec } from './scenario.ts'
import { columnsOf } from './tables.ts'

export const typeName = ({ key }: TableSpec) => key[0].toUpperCase() + key.slice(1)
export const byNumber = (rows: Row[]) => rows.toSorted((a, b) => a.n - b.n)
export const byText = (items) => items.toSorted((a, b) => (JSON.stringify(a) < JSON.stringify(b) ? -1 : 1))
const keyName = ({ action, name, child, columns }: KeySpec) => (action ? name : `${child.label}(${columns.join(', ')})`)

export function keysOf(scenario: Scenario, table: TableSpec, rows: Row[]) {
  const names = { id: ['id'], composite: ['tenant', 'id'] }[table.shape]
  const shown = names ?? columnsOf(scenario, table).map(({ name }) => name)
  const keys = rows.map((row) => Object.fromEntries(shown.map((name) => [name, row[name]])))
  return table.exposure === 'exposed' ? byText(keys) : []
}

/** The effects that a report must list, given the rows that are left. */
export function effectsOf(scenario: Scenario, before: Rows, after: Row[][], { actions, via }: Expected) {
  return scenario.tables.flatMap((table, i) => {
    const differs = (row: Row) => !after[i].some((left) => Object.keys(row).every((name) => row[name] === left[name]))
    const touched = before.get(table).filter(differs)
    return [...new Set(touched.map((row) => actions.get(row)))].map((action) => {
      const rows = touched.filter((row) => actions.get(row) === action)
      return {
        table: table.label,
        action,
        count: rows.length,
        via: [...new Set(rows.flatMap((row) => via.get(row).map(keyName)))].sort(),
        keys: keysOf(scenario, table, rows),
        records: table.exposure === 'exposed' ? byNumber(rows) : [],
      }
    })
  })
}

export function tidy(effects) {
  return byText(
    effects.map(({ table, action, count, via, keys, records }) => ({
      table,
      action,
      count,
      via,
      keys: byText(keys),
      records: byNumber(records.map((record) => Object.fromEntries(Object.entries(record).map(unalias)))),
    })),
  )
}

/** Members of a union may not give one name two types, so each table's fields have aliases of their own. */
const unalias = ([alias, value]) => [alias.split('_')[1], value]

export function fullImpact(scenario: Scenario): string {
  const fragments = scenario.tables
    .filter(({ exposure }) => exposure === 'exposed')
    .map((table) => {
      const fields = columnsOf(scenario, table).map(({ name }) => `${table.key}_${name}: ${name}`)
      return `... on ${typeName(table)} { ${fields.join(' ')} }`
    })
  return `impact { deletedCount exact caveats { reason table trigger } fingerprint effects { table action count via keys records { ${fragments.join(' ')} } } }`
}

export const COUNTS = 'impact { deletedCount exact caveats { reason table trigger } effects { table action count } }'
export const COUNTS_AND_VIA =
  'impact { deletedCount exact caveats { reason table trigger } effects { table action count via } }'
