import { LRUCache } from 'lru-cache'
import { groupBy } from '../base/group-by.ts'
import type { Catalog } from '../db/catalog.ts'
import type { CatalogTable } from '../db/catalog-types.ts'
import { may } from '../model/exposure.ts'
import { foreignKeysIn } from '../model/keys.ts'
import type { Column, ForeignKey, Model, Table } from '../model/model.ts'
import { type Constraint, effectOf } from './constraint.ts'
import { type Effect, isDeletion } from './impact.ts'
import { Reach } from './reach.ts'

/** How many tables and constraints the reaches that a graph remembers may have between them. */
const REMEMBERED_SIZE = 100_000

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
  readonly #outgoing: ReadonlyMap<CatalogTable, Constraint[]>
  readonly #incoming: ReadonlyMap<CatalogTable, Constraint[]>
  readonly #orphanKeys: ReadonlyMap<CatalogTable, ForeignKey[]>
  readonly #reaches = new LRUCache<string, Reach>({
    maxSize: REMEMBERED_SIZE,
    sizeCalculation: ({ tables, constraints }) => 10 + tables.size + constraints.length,
  })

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
    const places = new Map(this.constraints.map((constraint, i) => [joins(constraint), i] as const).reverse())
    for (const foreignKey of foreignKeys) if (foreignKey.rules.onDelete) this.#overlay(foreignKey, places)
    this.#outgoing = groupBy(this.constraints, ({ parent }) => this.node(parent))
    this.#incoming = groupBy(this.constraints, ({ child }) => this.node(child))
    this.#orphanKeys = groupBy(this.orphanForeignKeys, ({ child }) => this.node(child))
  }

  /** `places` has the index of the first constraint for each pair of column lists. */
  #overlay(foreignKey: ForeignKey, places: Map<string, number>): void {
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
    const join = joins(constraint)
    const index = foreignKey.match?.size ? -1 : (places.get(join) ?? -1)
    const known = this.constraints[index]
    if (!places.has(join)) places.set(join, this.constraints.length)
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

  /** The constraints of which the table is the child. */
  into(node: CatalogTable): readonly Constraint[] {
    return this.#incoming.get(node) ?? []
  }

  /** The constraints of which the table is the parent. */
  outOf(node: CatalogTable): readonly Constraint[] {
    return this.#outgoing.get(node) ?? []
  }

  /** The foreign keys on which deleting the table's rows can orphan their parents. */
  orphanKeysOf(node: CatalogTable): readonly ForeignKey[] {
    return this.#orphanKeys.get(node) ?? []
  }

  /** All that a delete from `roots` can touch, short of the tables in `closed`. */
  reach(roots: readonly Table[], closed: ReadonlySet<CatalogTable> = new Set()): Reach {
    const nodes = new Set(roots.map((root) => this.node(root)))
    const key = [nodes, closed].map((tables) => [...tables].map(({ oid }) => oid)).join(' ')
    const reach = this.#reaches.get(key) ?? new Reach(this, nodes, closed)
    this.#reaches.set(key, reach)
    return reach
  }
}

/** The unpredictable tables that a delete does set off, given those that it starts from and the rows it affects. */
export function triggered(
  graph: Graph,
  reach: Reach,
  roots: readonly Table[],
  effects: readonly Effect[],
): CatalogTable[] {
  const losing = new Set(effects.flatMap(({ node, action }) => (isDeletion(action) ? [node] : [])))
  const affected = new Set(effects.map(({ node }) => node))
  const starts = new Set(roots.map((root) => graph.node(root)))
  const addressed = (node: CatalogTable): boolean =>
    starts.has(node) || reach.into(node).some(({ parent }) => losing.has(graph.node(parent)))
  return reach.unpredictable.filter((node) => affected.has(node) || (node.perStatement && addressed(node)))
}

const graphs = new WeakMap<Catalog, Graph>()

/** A catalog belongs to one API, and so to one model. Sessions share the graph, and each must `relyOn` its reach. */
export function graphOf(catalog: Catalog, model: Model): Graph {
  const graph = graphs.get(catalog.shared) ?? new Graph(catalog.shared, model)
  graphs.set(catalog.shared, graph)
  return graph
}
