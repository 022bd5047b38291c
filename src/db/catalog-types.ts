import type { ReferentialAction } from '../model/model.ts'

export interface CatalogColumn {
  /** The type to cast a parameter to: past any domain, and with no length, since a cast would cut text short. */
  readonly type: string
  /** The same type with its modifier, such as `numeric(6,2)`. A cast to it rounds and pads as storing would. */
  readonly storedType: string
  /** The quoted name of its collation, unless that is the database's default. */
  readonly collation: string | null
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

/** One of the user's own triggers or rules that is switched on, on a table or its partitions. */
export interface CatalogTrigger {
  readonly name: string
  readonly isRule: boolean
  readonly onDelete: boolean
  readonly onUpdate: boolean
  /** Whether it acts even on a statement that finds no rows. */
  readonly perStatement: boolean
  readonly atCommit: boolean
}

export interface CatalogTable {
  readonly oid: number
  readonly name: string
  readonly label: string
  readonly sql: string
  readonly rowSecurity: boolean
  readonly partitioned: boolean
  /** As pg_class has it, which may say so for a while after the last is gone. A partition is an heir. */
  readonly hasRulesOrHeirs: boolean
  readonly isView: boolean
  /** For a view, the tables and views that it selects from. */
  readonly sources: readonly number[]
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
  readonly triggers: readonly CatalogTrigger[]
  /** Whether a foreign key with a PERIOD refers to it. */
  readonly hasTemporalKey: boolean
  /** Whether a delete or an update sets off any of `triggers`. A temporal key to the table counts as one. */
  readonly onDelete: boolean
  readonly onUpdate: boolean
  /** Whether one of those acts even on a statement that finds no rows. */
  readonly perStatement: boolean
  /** Whether one of those triggers waits for the commit. */
  readonly atCommit: boolean
  /** A hash of the types of its columns. */
  readonly shape: number
  /** See catalog-stamps.ts. */
  readonly stamps: { readonly columns: bigint; readonly domains: bigint; readonly behaviour: bigint }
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

type Summary = 'onDelete' | 'onUpdate' | 'perStatement' | 'atCommit'

/** As the catalog's query gives it. */
export interface CatalogData {
  serverVersion: number
  isReplica: boolean
  tables: (Omit<CatalogTable, 'label' | 'sql' | 'columns' | 'constraints' | 'stamps' | Summary> & {
    schema: string
    columns: [string, CatalogColumn][]
    constraints: [string, string[]][]
    stamps: [columns: string, domains: string, behaviour: string]
  })[]
  foreignKeys: (Omit<CatalogForeignKey, 'child' | 'parent' | 'triggers'> & {
    child: number
    parent: number
    triggers: [number, string][]
  })[]
}
