import type { Catalog, CatalogTable, ForeignKey } from '../db/catalog.ts'
import type { Column, Link, Model, Table } from '../model/model.ts'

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
  /** Postgres acts on a parent's keys in the order of these names. */
  readonly trigger: string
  /** Set where the config asks for the effect, so that we bring it about and Postgres does not. */
  readonly link?: Link
}

function effectOf({ onDelete, sets, child }: ForeignKey): Edge['effect'] {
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

  constructor(catalog: Catalog, model: Model) {
    this.catalog = catalog
    const present = model.tables.filter((table) => catalog.find(table))
    for (const table of present) this.#exposed.set(catalog.table(table), table)
    this.edges = catalog.foreignKeys.flatMap((key) => {
      const deferred = key.deferred && key.onDelete === 'no action'
      return key.trigger === null
        ? []
        : [{ ...key, trigger: key.trigger, effect: effectOf(key), deferred, checkedLate: key.deferred }]
    })
    const links = present.flatMap((table) =>
      table.links.filter((link) => link.child === table && catalog.find(link.parent)),
    )
    this.orphanLinks = links.filter(({ rules }) => rules.orphanedParents)
    for (const link of links) if (link.rules.onDelete) this.#overlay(link)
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
      trigger: '',
      link,
    }
    const index = link.match?.size ? -1 : this.edges.findIndex((known) => joins(known) === joins(edge))
    const known = this.edges[index]
    if (!known) this.edges.push(edge)
    else if (known.effect !== edge.effect) this.edges[index] = { ...edge, name: known.name }
  }

  /** A partition's rows are reported as those of its table. */
  node(table: CatalogTable | Table): CatalogTable {
    const stored = 'oid' in table ? table : this.catalog.table(table)
    return this.catalog.tables.get(stored.root) ?? stored
  }

  exposed(node: CatalogTable): Table | undefined {
    return this.#exposed.get(node)
  }

  /** Whether an edge changes columns of another key, which then no longer leads where it did. */
  disturbsOtherKeys(reach: Reach, edge: Edge): boolean {
    const node = this.node(edge.child)
    const changes = (columns: readonly string[]): boolean => columns.some((name) => edge.sets.includes(name))
    return (
      this.edges.some((other) => this.node(other.parent) === node && changes(other.references)) ||
      reach.edges.some((other) => other !== edge && this.node(other.child) === node && changes(other.columns))
    )
  }

  /** All that a delete from `roots` can touch, short of the tables in `closed`. */
  reach(roots: readonly Table[], closed: ReadonlySet<CatalogTable> = new Set()): Reach {
    const doomed = new Set(roots.map((root) => this.node(root)))
    const edges: Edge[] = []
    // A Set's iterator also visits what is added along the way.
    for (const node of doomed) {
      for (const edge of this.edges) {
        if (this.node(edge.parent) !== node || closed.has(this.node(edge.child))) continue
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

const graphs = new WeakMap<Catalog, Graph>()

/** A catalog belongs to one API, and so to one model. */
export function graphOf(catalog: Catalog, model: Model): Graph {
  const graph = graphs.get(catalog) ?? new Graph(catalog, model)
  graphs.set(catalog, graph)
  return graph
}
