import { tableLabel, tableSql } from '../base/sql-names.ts'
import type { Column, ReferentialAction, Table } from '../model/model.ts'

export interface CatalogColumn {
  /** The type to cast a parameter to: past any domain, and with no length, since a cast would cut text short. */
  readonly type: string
  /** The same type with its modifier, such as `numeric(6,2)`. A cast to it rounds and pads as storing would. */
  readonly storedType: string
  /** The quoted name of its collation, if that is nondeterministic: texts that differ may then be equal. */
  readonly looseCollation: string | null
  /** The sequence that its default or its identity draws from. */
  readonly sequence: string | null
  readonly notNull: boolean
  /** The SQL that gives its default. */
  readonly default: string | null
}

/** A unique index or an exclusion constraint. */
export interface UniqueIndex {
  readonly name: string
  /** The plain columns of its key. */
  readonly columns: readonly string[]
  /** Every column in its key, its expressions or its predicate. */
  readonly dependsOn: readonly string[]
  /** Whether it is unique, with no expression and no predicate. */
  readonly isPlain: boolean
  readonly nullsNotDistinct: boolean
  readonly deferrable: boolean
  readonly deferred: boolean
}

export interface CatalogTable {
  readonly oid: number
  readonly label: string
  readonly sql: string
  readonly rowSecurity: boolean
  readonly partitioned: boolean
  readonly isView: boolean
  /** The events for which it has a DO INSTEAD rule. */
  readonly rules: readonly ('insert' | 'update' | 'delete')[]
  /** The table at the top of its partition tree: itself, unless it is a partition. */
  readonly root: number
  /** Itself, and its partitions or heirs at any depth. */
  readonly members: readonly number[]
  readonly columns: ReadonlyMap<string, CatalogColumn>
  readonly primaryKey: readonly string[]
  /** The columns of each constraint and unique index, by its name. */
  readonly constraints: ReadonlyMap<string, readonly string[]>
  /** Columns in which even NULL may be refused: by a CHECK, a domain, an index, a generated column or a partition. */
  readonly checked: readonly string[]
  readonly unique: readonly string[]
  /** Its own, and those of its partitions. */
  readonly uniqueIndexes: readonly UniqueIndex[]
  /** The columns that decide on a row's partition, at any depth. */
  readonly partitionKey: readonly string[]
  /** The user's own triggers and rules, by the event that sets them off. A temporal key to the table counts as one. */
  readonly onDelete: boolean
  readonly onUpdate: boolean
  /** Whether one of those acts even on a statement that finds no rows. */
  readonly perStatement: boolean
  /** Whether one of those triggers waits for the commit. */
  readonly atCommit: boolean
}

export interface CatalogForeignKey {
  readonly oid: number
  readonly name: string
  readonly child: CatalogTable
  readonly columns: readonly string[]
  readonly parent: CatalogTable
  readonly references: readonly string[]
  readonly onDelete: ReferentialAction
  /** The columns that SET NULL or SET DEFAULT changes. */
  readonly sets: readonly string[]
  readonly deferred: boolean
  readonly matchFull: boolean
  /** Its own name and those of its copies for partitions. An error may give any of them. */
  readonly names: readonly string[]
  /** The trigger that enforces it on delete, by the oid of the parent or its partition. A disabled one is left out. */
  readonly triggers: ReadonlyMap<number, string>
}

export interface CatalogData {
  version: string
  tables: (Omit<CatalogTable, 'label' | 'sql' | 'columns' | 'constraints'> & {
    schema: string
    name: string
    visible: boolean
    columns: [string, CatalogColumn][]
    constraints: [string, string[]][]
  })[]
  foreignKeys: (Omit<CatalogForeignKey, 'child' | 'parent' | 'triggers'> & {
    child: number
    parent: number
    triggers: [number, string][]
  })[]
}

/** What the database holds, which may be more than Drizzle was told. */
export class Catalog {
  readonly version: string
  readonly tables = new Map<number, CatalogTable>()
  readonly foreignKeys: readonly CatalogForeignKey[]
  /** By quoted name: with the schema, and also without where the search path finds the table. */
  readonly #byName = new Map<string, CatalogTable>()

  constructor(data: CatalogData) {
    this.version = data.version
    for (const { schema, name, visible, ...rest } of data.tables) {
      const table: CatalogTable = {
        ...rest,
        label: tableLabel(schema, name),
        sql: tableSql({ sqlSchema: schema, sqlName: name }),
        columns: new Map(rest.columns),
        constraints: new Map(rest.constraints),
      }
      this.tables.set(table.oid, table)
      this.#byName.set(table.sql, table)
      if (visible) this.#byName.set(tableSql({ sqlSchema: undefined, sqlName: name }), table)
    }
    this.foreignKeys = data.foreignKeys.flatMap((key) => {
      const child = this.tables.get(key.child)
      const parent = this.tables.get(key.parent)
      return child && parent ? [{ ...key, child, parent, triggers: new Map(key.triggers) }] : []
    })
  }

  find(table: Pick<Table, 'sqlSchema' | 'sqlName'>): CatalogTable | undefined {
    return this.#byName.get(tableSql(table))
  }

  table(table: Table): CatalogTable {
    const found = this.find(table)
    if (!found) throw new StaleCatalog(`The database has no table "${table.label}". Has it been migrated?`)
    return found
  }

  column(table: Table, column: Column): CatalogColumn {
    const found = this.table(table).columns.get(column.sqlName)
    if (!found) throw new StaleCatalog(`The table "${table.label}" has no column "${column.sqlName}".`)
    return found
  }
}

/** The catalog as it was read lacks something, or has changed. The request runs again on a new reading. */
export class StaleCatalog extends Error {
  override name = 'StaleCatalog'
}
