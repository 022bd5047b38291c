import type { Catalog, CatalogForeignKey, CatalogTable } from '../db/catalog.ts'
import { may } from '../model/exposure.ts'
import { linksFrom } from '../model/keys.ts'
import type { Column, Link, Model, Table } from '../model/model.ts'
import { type Effect, isDeletion } from './impact.ts'

/** What deleting a parent does to the rows that refer to it. */
export interface Edge {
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
  readonly link?: Link
}

function effectOf({ onDelete, sets, child }: CatalogForeignKey): Edge['effect'] {
  if (onDelete === 'cascade') return 'delete'
  if (onDelete === 'restrict' || onDelete === 'no action') return 'block'
  const setsRequiredToNull = sets.some((name) => {
    const column = child.columns.get(name)
    return column?.notNull && (onDelete === 'set null' || column.default === null)
  })
  return setsRequiredToNull ? 'block' : onDelete === 'set null' ? 'null' : 'default'
}

export const sqlNames = (columns: readonly Column[]): string[] => columns.map(({ sqlName }) => sqlName)

function joins(edge: Pick<Edge, 'child' | 'columns' | 'parent' | 'references'>): string {
  const pairs = edge.columns.map((column, i) => JSON.stringify([column, edge.references[i]]))
  return `${edge.child.oid} ${edge.parent.oid} ${pairs.sort()}`
}

/** Tables and what deletes do between them: the catalog's foreign keys, with the config's rules laid over them. */
export class Graph {
  readonly catalog: Catalog
  readonly edges: Edge[]
  /** The links whose parent is deleted with its last child. */
  readonly orphanLinks: Link[]
  readonly #exposed = new Map<CatalogTable, Table>()
  readonly #outgoing = new Map<CatalogTable, Edge[]>()

  constructor(catalog: Catalog, model: Model) {
    this.catalog = catalog
    const present = model.tables.filter((table) => catalog.find(table))
    for (const table of present) if (may(table, 'read')) this.#exposed.set(catalog.table(table), table)
    this.edges = catalog.foreignKeys.flatMap((key) => {
      const deferred = key.deferred && key.onDelete === 'no action'
      return key.triggers.size === 0 ? [] : [{ ...key, effect: effectOf(key), deferred, checkedLate: key.deferred }]
    })
    const links = linksFrom(present).filter(({ parent }) => catalog.find(parent))
    this.orphanLinks = links.filter(({ rules }) => rules.orphanedParents)
    for (const link of links) if (link.rules.onDelete) this.#overlay(link)
    for (const edge of this.edges) {
      const parent = this.node(edge.parent)
      this.#outgoing.set(parent, [...(this.#outgoing.get(parent) ?? []), edge])
    }
  }

  #overlay(link: Link): void {
    const columns = sqlNames(link.columns)
    const edge: Edge = {
      name: `${link.child.label}(${columns.join(', ')})`,
      effect: link.rules.onDelete === 'cascade' ? 'delete' : 'null',
      child: this.catalog.table(link.child),
      columns,
      parent: this.catalog.table(link.parent),
      references: sqlNames(link.references),
      sets: sqlNames(link.clearable),
      deferred: false,
      checkedLate: false,
      matchFull: false,
      names: [],
      triggers: new Map(),
      link,
    }
    const index = link.match?.size ? -1 : this.edges.findIndex((known) => joins(known) === joins(edge))
    const known = this.edges[index]
    if (!known) this.edges.push(edge)
    else if (known.effect !== edge.effect) this.edges[index] = { ...edge, name: known.name, names: known.names }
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

  /** Whether an edge changes columns of another key, which then no longer leads where it did. */
  disturbsOtherKeys(reach: Reach, edge: Edge): boolean {
    const node = this.node(edge.child)
    const changes = (columns: readonly string[]): boolean => columns.some((name) => edge.sets.includes(name))
    return (
      this.#outgoing.get(node)?.some((other) => changes(other.references)) ||
      reach.edges.some((other) => other !== edge && this.node(other.child) === node && changes(other.columns))
    )
  }

  /** All that a delete from `roots` can touch, short of the tables in `closed`. */
  reach(roots: readonly Table[], closed: ReadonlySet<CatalogTable> = new Set()): Reach {
    const doomed = new Set(roots.map((root) => this.node(root)))
    const edges: Edge[] = []
    // A Set's iterator also visits what is added along the way.
    for (const node of doomed) {
      for (const edge of this.#outgoing.get(node) ?? []) {
        if (closed.has(this.node(edge.child))) continue
        edges.push(edge)
        if (edge.effect === 'delete') doomed.add(this.node(edge.child))
      }
    }
    const changed = new Set(edges.filter(changesRows).map((edge) => this.node(edge.child)))
    return {
      doomed,
      changed,
      edges,
      tables: new Set([...doomed, ...edges.map((edge) => this.node(edge.child))]),
      orphanLinks: this.orphanLinks.filter((link) => doomed.has(this.node(link.child))),
    }
  }
}

export const changesRows = (edge: Edge): boolean => edge.effect === 'null' || edge.effect === 'default'

/** The SQL for each column that an edge changes, or null for NULL. Undefined where a default is not a constant. */
export function newValues({ effect, child, sets }: Edge): Map<string, string | null> | undefined {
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
  readonly doomed: ReadonlySet<CatalogTable>
  /** The tables whose rows can be set to NULL or to a default. */
  readonly changed: ReadonlySet<CatalogTable>
  /** Both of those, and the tables that can block. */
  readonly tables: ReadonlySet<CatalogTable>
  readonly edges: readonly Edge[]
  readonly orphanLinks: readonly Link[]
}

/** The tables where a trigger, a rule or an heir's own keys can do what the graph does not show. */
export function unpredictable({ doomed, changed }: Reach): CatalogTable[] {
  return [
    ...[...doomed].filter((table) => table.onDelete || (table.members.length > 1 && !table.partitioned)),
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
    reach.edges.some((edge) => graph.node(edge.child) === node && losing.has(graph.node(edge.parent)))
  return unpredictable(reach).filter(
    (node) => effects.some((effect) => effect.node === node) || (node.perStatement && addressed(node)),
  )
}

const graphs = new WeakMap<Catalog, Graph>()

/** A catalog belongs to one API, and so to one model. */
export function graphOf(catalog: Catalog, model: Model): Graph {
  const graph = graphs.get(catalog) ?? new Graph(catalog, model)
  graphs.set(catalog, graph)
  return graph
}
