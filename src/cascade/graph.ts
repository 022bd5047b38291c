import type { Catalog } from '../db/catalog.ts'
import type { CatalogForeignKey, CatalogTable } from '../db/catalog-types.ts'
import { may } from '../model/exposure.ts'
import { foreignKeysIn } from '../model/keys.ts'
import type { Column, ForeignKey, Model, Table } from '../model/model.ts'
import { type Effect, isDeletion } from './impact.ts'

/** What deleting a parent does to the rows that refer to it. */
export interface Constraint {
  readonly name: string
  readonly effect: 'delete' | 'null' | 'default' | 'block'
  /** The tables of the key itself, either of which may be one partition. */
  readonly child: CatalogTable
  readonly columns: readonly string[]
  readonly parent: CatalogTable
  readonly references: readonly string[]
  /** The columns that `null` and `default` change. */
  readonly sets: readonly string[]
  /** Whether a `block` is checked only at commit. */
  readonly deferred: boolean
  /** Whether the check that a child's parent exists waits for the commit. */
  readonly checkedLate: boolean
  readonly matchFull: boolean
  /** The names by which an error may give it. */
  readonly names: readonly string[]
  /** By the oid of a parent row's table or partition. Postgres acts on a row's keys in the order of these names. */
  readonly triggers: ReadonlyMap<number, string>
  /** Set where the config asks for the effect, so that we bring it about and Postgres does not. */
  readonly foreignKey?: ForeignKey
}

function effectOf({ onDelete, sets, child }: CatalogForeignKey): Constraint['effect'] {
  if (onDelete === 'cascade') return 'delete'
  if (onDelete === 'restrict' || onDelete === 'no action') return 'block'
  const setsRequiredToNull = sets.some((name) => {
    const column = child.columns.get(name)
    return column?.notNull && (onDelete === 'set null' || column.default === null)
  })
  return setsRequiredToNull ? 'block' : onDelete === 'set null' ? 'null' : 'default'
}

export const sqlNames = (columns: readonly Column[]): string[] => columns.map(({ sqlName }) => sqlName)

function joins(constraint: Pick<Constraint, 'child' | 'columns' | 'parent' | 'references'>): string {
  const pairs = constraint.columns.map((column, i) => JSON.stringify([column, constraint.references[i]]))
  return `${constraint.child.oid} ${constraint.parent.oid} ${pairs.sort()}`
}

/** Tables and what deletes do between them: the catalog's foreign keys, with the config's rules laid over them. */
export class Graph {
  readonly catalog: Catalog
  readonly constraints: Constraint[]
  /** The foreign keys whose parent is deleted with its last child. */
  readonly orphanForeignKeys: ForeignKey[]
  /** Whether the config has a delete rule for a table that the database lacks. */
  readonly lacksTables: boolean
  readonly #exposed = new Map<CatalogTable, Table>()
  readonly #outgoing = new Map<CatalogTable, Constraint[]>()

  constructor(catalog: Catalog, model: Model) {
    this.catalog = catalog
    const present = model.tables.filter((table) => catalog.find(table))
    for (const table of present) if (may(table, 'read')) this.#exposed.set(catalog.table(table), table)
    this.constraints = catalog.foreignKeys.flatMap((key) => {
      const deferred = key.deferred && key.onDelete === 'no action'
      return key.triggers.size === 0 ? [] : [{ ...key, effect: effectOf(key), deferred, checkedLate: key.deferred }]
    })
    const foreignKeys = foreignKeysIn(present).filter(({ parent }) => catalog.find(parent))
    this.lacksTables = foreignKeysIn(model.tables).some(
      ({ rules, child, parent }) =>
        (rules.onDelete || rules.orphanedParents) && !(catalog.find(child) && catalog.find(parent)),
    )
    this.orphanForeignKeys = foreignKeys.filter(({ rules }) => rules.orphanedParents)
    for (const foreignKey of foreignKeys) if (foreignKey.rules.onDelete) this.#overlay(foreignKey)
    for (const constraint of this.constraints) {
      const parent = this.node(constraint.parent)
      this.#outgoing.set(parent, [...(this.#outgoing.get(parent) ?? []), constraint])
    }
  }

  #overlay(foreignKey: ForeignKey): void {
    const columns = sqlNames(foreignKey.columns)
    const constraint: Constraint = {
      name: `${foreignKey.child.label}(${columns.join(', ')})`,
      effect: foreignKey.rules.onDelete === 'cascade' ? 'delete' : 'null',
      child: this.catalog.table(foreignKey.child),
      columns,
      parent: this.catalog.table(foreignKey.parent),
      references: sqlNames(foreignKey.references),
      sets: sqlNames(foreignKey.clearable),
      deferred: false,
      checkedLate: false,
      matchFull: false,
      names: [],
      triggers: new Map(),
      foreignKey,
    }
    const index = foreignKey.match?.size
      ? -1
      : this.constraints.findIndex((known) => joins(known) === joins(constraint))
    const known = this.constraints[index]
    if (!known) this.constraints.push(constraint)
    else if (known.effect !== constraint.effect)
      this.constraints[index] = { ...constraint, name: known.name, names: known.names }
  }

  /** A partition's rows are reported as those of its table. */
  node(table: CatalogTable | Table): CatalogTable {
    const stored = 'oid' in table ? table : this.catalog.table(table)
    return this.catalog.tables.get(stored.root) ?? stored
  }

  exposed(node: CatalogTable): Table | undefined {
    return this.#exposed.get(node)
  }

  /** The columns by which reports and fingerprints know a row. Empty where only the whole row will do. */
  keyOf(node: CatalogTable): readonly string[] {
    const identity = this.exposed(node)?.identity ?? []
    return identity.length > 0 ? sqlNames(identity) : node.primaryKey
  }

  /** Whether a constraint changes columns of another key, which then no longer leads where it did. */
  disturbsOtherKeys(reach: Reach, constraint: Constraint): boolean {
    const node = this.node(constraint.child)
    const changes = (columns: readonly string[]): boolean => columns.some((name) => constraint.sets.includes(name))
    return (
      this.#outgoing.get(node)?.some((other) => changes(other.references)) ||
      reach.constraints.some(
        (other) => other !== constraint && this.node(other.child) === node && changes(other.columns),
      )
    )
  }

  /** All that a delete from `roots` can touch, short of the tables in `closed`. */
  reach(roots: readonly Table[], closed: ReadonlySet<CatalogTable> = new Set()): Reach {
    const toDelete = new Set(roots.map((root) => this.node(root)))
    const constraints: Constraint[] = []
    // A Set's iterator also visits what is added along the way.
    for (const node of toDelete) {
      for (const constraint of this.#outgoing.get(node) ?? []) {
        if (closed.has(this.node(constraint.child))) continue
        constraints.push(constraint)
        if (constraint.effect === 'delete') toDelete.add(this.node(constraint.child))
      }
    }
    const changed = new Set(constraints.filter(changesRows).map((constraint) => this.node(constraint.child)))
    return {
      toDelete,
      changed,
      constraints,
      tables: new Set([...toDelete, ...constraints.map((constraint) => this.node(constraint.child))]),
      orphanForeignKeys: this.orphanForeignKeys.filter((foreignKey) => toDelete.has(this.node(foreignKey.child))),
    }
  }
}

export const changesRows = (constraint: Constraint): boolean =>
  constraint.effect === 'null' || constraint.effect === 'default'

/** Whether the key can let the DELETE pass and fail the commit. */
export const refusesLate = (constraint: Constraint): boolean =>
  constraint.deferred ||
  (constraint.checkedLate && changesRows(constraint) && (constraint.effect === 'default' || constraint.matchFull))

/** The SQL for each column that a constraint changes, or null for NULL. Undefined where a default is not a constant. */
export function newValues({ effect, child, sets }: Constraint): Map<string, string | null> | undefined {
  const values = sets.map(
    (name) => [name, effect === 'default' ? (child.columns.get(name)?.default ?? null) : null] as const,
  )
  // A cast of a literal prints with brackets too, around a number or a length.
  const isConstant = (sql: string | null): boolean =>
    !/\(|CURRENT_|LOCALTIME|USER/.test(sql?.replace(/'[^']*'|\([\d,.]+\)/g, '') ?? '')
  return values.every(([, sql]) => isConstant(sql)) ? new Map(values) : undefined
}

export interface Reach {
  /** The tables that can lose rows. */
  readonly toDelete: ReadonlySet<CatalogTable>
  /** The tables whose rows can be set to NULL or to a default. */
  readonly changed: ReadonlySet<CatalogTable>
  /** Both of those, and the tables that can block. */
  readonly tables: ReadonlySet<CatalogTable>
  readonly constraints: readonly Constraint[]
  readonly orphanForeignKeys: readonly ForeignKey[]
}

/** The tables where a trigger, a rule, a view or an heir's own keys can do what the graph does not show. */
export function unpredictable({ toDelete, changed }: Reach): CatalogTable[] {
  return [
    ...[...toDelete].filter(
      (table) => table.onDelete || table.isView || (table.members.length > 1 && !table.partitioned),
    ),
    ...[...changed].filter((table) => table.onUpdate),
  ]
}

/** Those of them that a delete does set off, given the tables that it starts from and those whose rows it affects. */
export function triggered(
  graph: Graph,
  reach: Reach,
  roots: readonly Table[],
  effects: readonly Effect[],
): CatalogTable[] {
  const losing = new Set(effects.flatMap(({ node, action }) => (isDeletion(action) ? [node] : [])))
  const addressed = (node: CatalogTable): boolean =>
    roots.some((root) => graph.node(root) === node) ||
    reach.constraints.some(
      (constraint) => graph.node(constraint.child) === node && losing.has(graph.node(constraint.parent)),
    )
  return unpredictable(reach).filter(
    (node) => effects.some((effect) => effect.node === node) || (node.perStatement && addressed(node)),
  )
}

const graphs = new WeakMap<Catalog, Graph>()

/** A catalog belongs to one API, and so to one model. Sessions share the graph, and each must `relyOn` its reach. */
export function graphOf(catalog: Catalog, model: Model): Graph {
  const graph = graphs.get(catalog.shared) ?? new Graph(catalog.shared, model)
  graphs.set(catalog.shared, graph)
  return graph
}
