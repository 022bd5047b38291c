import { isSettable, may, nestedOperations } from '../../model/exposure.ts'
import type { Column, ForeignKey, Model, Relation, Table } from '../../model/model.ts'
import { looksSecret } from '../../model/secrets.ts'
import { sampleValue } from './sample-values.ts'

/** A GraphQL input: a literal, a list or an object. */
export type Sample = string | Sample[] | { [field: string]: Sample }

export type Children = Extract<Relation, { kind: 'children' }>

/** Beyond this an example teaches nothing. It also ends a cycle of required keys. */
const MAX_ROWS = 8

const isRequired = ({ notNull, hasDefault, writable }: Column): boolean => notNull && !hasDefault && writable

const creates = (relation: Relation): boolean => nestedOperations(relation, true).includes('create')

export const creatableChildren = (table: Table): Children[] =>
  table.relations.filter((relation): relation is Children => relation.kind === 'children' && creates(relation))

/** Makes up the input of one create. It creates each required parent too, since no row is known to be there. */
export class SampleRows {
  /** How many things the database may yet refuse. */
  doubts = 0
  readonly tables: Table[] = []
  readonly #model: Model

  constructor(model: Model) {
    this.#model = model
  }

  /** Undefined where no client can create such a row. `under` is the key that the nesting sets. */
  row(table: Table, under?: ForeignKey): Record<string, Sample> | undefined {
    if (!may(table, 'create') || this.tables.length === MAX_ROWS) return undefined
    const turn = this.tables.filter((other) => other === table).length
    this.tables.push(table)
    const filled = new Set([...(under?.columns ?? []), ...(under?.match?.keys() ?? [])])
    const parents = this.#parents(table, filled)
    if (!parents) return undefined

    const open = table.columns.filter((column) => !filled.has(column))
    const given = open.filter(isRequired)
    // A hook or a trigger may fill what clients cannot set, and nothing else can.
    if (given.some((column) => !isSettable(column))) {
      if (!table.hooks.beforeCreate) return undefined
      this.doubts++
    }
    // `tenantId` with no foreign key in sight may have one to a table that is not exposed.
    this.doubts += given
      .filter(({ key }) => /[a-z](Id|_id)$/.test(key))
      .filter((one) => !table.identity.includes(one)).length
    const optional = given.length === 0 ? open.find((column) => this.#isPlainText(table, column)) : undefined
    const values = (optional ? [optional] : given.filter(isSettable)).map((column) => {
      const { literal, doubtful } = sampleValue(this.#model, table, column, turn)
      if (doubtful) this.doubts++
      return [column.name, literal]
    })
    return { ...Object.fromEntries(values), ...parents }
  }

  #isPlainText(table: Table, column: Column): boolean {
    const isKey = table.foreignKeys.some(({ columns }) => columns.includes(column))
    if (column.filters !== 'text' || column.hasDefault || isKey || !isSettable(column)) return false
    return !looksSecret(table, column) && !sampleValue(this.#model, table, column, 0).doubtful
  }

  /** Adds the columns that the parents set to `filled`. */
  #parents(table: Table, filled: Set<Column>): Record<string, Sample> | undefined {
    const parents: Record<string, Sample> = {}
    // The widest first: a parent by (tenantId, userId) settles the key (tenantId) too.
    const keys = table.foreignKeys
      .filter(({ child, columns, match }) => child === table && !match?.size && columns.every(({ notNull }) => notNull))
      .sort((a, b) => b.columns.length - a.columns.length)
    for (const key of keys) {
      if (!key.columns.some((column) => isRequired(column) && !filled.has(column))) continue
      const relation = table.relations.find((one) => one.kind === 'parent' && one.foreignKey === key && creates(one))
      // Two new parents would disagree on a column that their keys share.
      const create = relation && !key.columns.some((column) => filled.has(column)) && this.row(key.parent)
      if (!create) return undefined
      parents[relation.name] = { create }
      for (const column of key.columns) filled.add(column)
    }
    return parents
  }
}
