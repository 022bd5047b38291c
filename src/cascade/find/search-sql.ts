import { components } from '../../base/components.ts'
import { quote } from '../../base/sql-names.ts'
import type { CatalogTable } from '../../db/catalog.ts'
import type { Statement } from '../../db/statement.ts'
import type { Link } from '../../model/model.ts'
import { linkSql, rowAt } from '../../read/filter-sql.ts'
import { changesRows, type Edge, type Graph, newValues, type Reach, sqlNames } from '../graph.ts'
import { type Action, BLOCKING, CASCADED, rankOf } from '../impact.ts'
import type { Stash } from './row-set.ts'

const EDGE_RANKS = { delete: CASCADED, null: rankOf('SET_NULL'), default: rankOf('SET_DEFAULT'), block: BLOCKING }

export interface WalkShape {
  readonly graph: Graph
  readonly reach: Reach
  readonly roots: readonly { readonly node: CatalogTable; readonly action: Action; readonly stash: Stash }[]
  readonly locks: (node: CatalogTable) => boolean
  /** Whether each row carries its key, and whether the hash of that too. */
  readonly keyed: boolean
  readonly hashed: boolean
}

/**
 * Writes the common table expressions that find every row a delete reaches. A row appears once for each way that
 * leads to it, with these columns:
 *
 *   rel, tid    its address
 *   edge        the index of the edge that led here, or -1 for a root
 *   own         the rank of what that way would do to it (see ACTIONS; then BLOCKING)
 *   fate        the lowest rank over all its ways: what will become of it
 *   first       true for just one of its appearances
 *   hash, c0..  the hash of its key, and the columns that keys and edges need
 *
 * Rows are merged by window functions and never by anti-joins, since the planner knows little about the size of a
 * CTE and a nested loop over two large ones would not end.
 */
export class WalkSql {
  readonly ctes: string[] = []
  readonly #statement: Statement
  readonly #shape: WalkShape
  readonly #nodes: CatalogTable[]
  readonly #carried = new Map<CatalogTable, string[]>()

  constructor(statement: Statement, shape: WalkShape) {
    this.#statement = statement
    this.#shape = shape
    const { graph, reach } = shape
    this.#nodes = [...reach.tables]
    for (const node of this.#nodes) {
      const referenced = reach.edges.flatMap((edge) => (graph.node(edge.parent) === node ? edge.references : []))
      const referring = reach.orphanLinks.flatMap((link) =>
        graph.node(link.child) === node ? sqlNames([...link.columns, ...(link.match?.keys() ?? [])]) : [],
      )
      const kept = this.#into(node, false).flatMap(({ effect, columns, sets }) =>
        effect === 'default' ? columns.filter((name) => !sets.includes(name)) : [],
      )
      this.#carried.set(node, [...new Set([...this.#keyOf(node), ...referenced, ...referring, ...kept])])
    }
    const parentsOf = (node: CatalogTable): CatalogTable[] =>
      this.#into(node, true).map((edge) => graph.node(edge.parent))
    for (const group of components(reach.doomed, parentsOf)) this.#addDoomed(group)
    for (const node of this.#nodes) this.#addAffected(node)
  }

  /** The CTE with every row of the table that the delete reaches. */
  affected(node: CatalogTable): string {
    return this.#into(node, false).length > 0 ? `a${this.#nodes.indexOf(node)}` : this.doomed(node)
  }

  /** The CTE with the rows that will be deleted. */
  doomed(node: CatalogTable): string {
    return `d${this.#nodes.indexOf(node)}`
  }

  /** How a CTE of this table names one of the columns that it carries. */
  carried(node: CatalogTable, name: string): string {
    return `c${this.#carried.get(node)?.indexOf(name)}`
  }

  /** How a CTE of this table names the columns of its key. */
  key(node: CatalogTable): string[] {
    return this.#keyOf(node).map((name) => this.carried(node, name))
  }

  /** The FROM clause that pairs each doomed parent `p` with its children `t`. */
  pairs(edge: Edge): string {
    const parent = this.#shape.graph.node(edge.parent)
    const on = this.#joinOn(edge, (name) => `p.${this.carried(parent, name)}`, 'p.rel')
    return `${this.doomed(parent)} p join ${scan(edge.child)} t on p.first and ${on}`
  }

  /**
   * The condition under which one of the rows that `edge` changes, in `affected`, ends up with a key that Postgres
   * refuses. Undefined where none can, or where only running a default would tell.
   */
  dangling(edge: Edge): string | undefined {
    const values = changesRows(edge) && !edge.link ? newValues(edge) : undefined
    if (!values) return undefined
    const nulls = [...values.values()].filter((value) => value === null).length
    if (nulls > 0) return edge.matchFull && nulls < edge.columns.length ? 'true' : undefined

    const { graph, reach } = this.#shape
    const [child, parent] = [graph.node(edge.child), graph.node(edge.parent)]
    const key = edge.columns.map((name) => values.get(name) ?? this.carried(child, name)).join(', ')
    const references = edge.references.map((name) => `t.${quote(name)}`).join(', ')
    const wanted = `select ${key} from ${this.affected(child)} where edge = ${reach.edges.indexOf(edge)}`
    const lost = edge.references.map((name) => this.carried(parent, name)).join(', ')
    return `(${key}) not in (select ${references} from ${scan(edge.parent)} t where (${references}) in (${wanted})
      except select ${lost} from ${this.doomed(parent)} where ${this.#covers(edge, 'rel') ?? 'true'})`
  }

  /** The parents on `link` of doomed rows, locked, each with `lost`: how many of its children are doomed. */
  bereaved(link: Link): string {
    const { graph, locks } = this.#shape
    const child = graph.node(link.child)
    const columns = sqlNames([...link.columns, ...(link.match?.keys() ?? [])]).map((name) => this.carried(child, name))
    const groups = `select ${columns.join(', ')}, count(*) as lost from ${this.doomed(child)} where first group by ${columns.join(', ')}`
    const on = linkSql(this.#statement, link, ({ sqlName }) => `g.${this.carried(child, sqlName)}`, rowAt('t'))
    const references = sqlNames(link.references).map((name) => `t.${quote(name)} as ${quote(`#${name}`)}`)
    const lock = locks(graph.node(link.parent)) ? ' for update of t' : ''
    const source = `(${groups}) g join ${graph.node(link.parent).sql} t on ${on}`
    return `select t.tableoid as rel, t.ctid as tid, g.lost, ${references.join(', ')} from ${source}${lock}`
  }

  #keyOf(node: CatalogTable): readonly string[] {
    return this.#shape.keyed ? this.#shape.graph.keyOf(node) : []
  }

  #into(node: CatalogTable, deleting: boolean): Edge[] {
    const { graph, reach } = this.#shape
    return reach.edges.filter((edge) => graph.node(edge.child) === node && (edge.effect === 'delete') === deleting)
  }

  #joinOn(edge: Edge, parentColumn: (name: string) => string, parentRel: string): string {
    const { link } = edge
    if (link) return linkSql(this.#statement, link, rowAt('t'), ({ sqlName }) => parentColumn(sqlName))
    const joins = edge.columns.map((name, i) => `t.${quote(name)} = ${parentColumn(edge.references[i] as string)}`)
    return joins.concat(this.#covers(edge, parentRel) ?? []).join(' and ')
  }

  /** A key to one partition, or to a table with heirs, does not apply to the rest of the family. */
  #covers({ parent }: Edge, parentRel: string): string | undefined {
    const covered = parent.partitioned ? parent.members : [parent.oid]
    const whole = covered.length === this.#shape.graph.node(parent).members.length
    return whole ? undefined : `${parentRel} in (${covered.join(', ')})`
  }

  /** The columns after `own`, read from the row `t`. */
  #values(node: CatalogTable): string {
    const key = this.#keyOf(node).map((name) => `t.${quote(name)}`)
    const whole = [...node.columns.keys()]
      .filter((name) => name !== 'ctid' && name !== 'tableoid')
      .map((name) => `t.${quote(name)}`)
    const hash = this.#shape.hashed
      ? `hashtextextended(row(${(key.length > 0 ? key : whole).join(', ')})::text, 0)`
      : '0'
    const carried = this.#carried.get(node)?.map((name, i) => `t.${quote(name)} as c${i}`) ?? []
    return [`${hash} as hash`, ...carried].join(', ')
  }

  #names(node: CatalogTable): string {
    return ['rel, tid, edge, own, hash', ...(this.#carried.get(node)?.map((_, i) => `c${i}`) ?? [])].join(', ')
  }

  #tagged(edge: Edge): string {
    const index = this.#shape.reach.edges.indexOf(edge)
    return `t.tableoid as rel, t.ctid as tid, ${index} as edge, ${EDGE_RANKS[edge.effect]} as own`
  }

  #lock(edge: Edge): string {
    return edge.effect !== 'block' && this.#shape.locks(this.#shape.graph.node(edge.child)) ? ' for update of t' : ''
  }

  #edgeArm(edge: Edge): string {
    const values = this.#values(this.#shape.graph.node(edge.child))
    return `select * from (select ${this.#tagged(edge)}, ${values} from ${this.pairs(edge)}${this.#lock(edge)}) arm`
  }

  #rootArms(node: CatalogTable): string[] {
    return this.#shape.roots
      .filter((root) => root.node === node)
      .map(({ action, stash }) => {
        const tag = `t.tableoid as rel, t.ctid as tid, -1 as edge, ${rankOf(action)} as own`
        return `select ${tag}, ${this.#values(node)} from ${node.sql} t where ${stash.holds('t')}`
      })
  }

  #addMerged(name: string, arms: readonly string[], distinct: boolean, once = true): void {
    const rows = `(${arms.join(' union all ')}) arms`
    const merged = distinct
      ? `select *, own as fate, true as first from ${rows}`
      : `select *, first_value(own) over w as fate, row_number() over w = 1 as first from ${rows}
         window w as (partition by rel, tid order by own)`
    this.ctes.push(`${name} as ${once ? '' : 'not '}materialized (${merged})`)
  }

  #addDoomed(group: readonly CatalogTable[]): void {
    const { graph, reach, locks, hashed } = this.#shape
    const isInner = (edge: Edge): boolean => group.includes(graph.node(edge.parent))
    const entries = (node: CatalogTable): string[] => [
      ...this.#rootArms(node),
      ...this.#into(node, true).flatMap((edge) => (isInner(edge) ? [] : [this.#edgeArm(edge)])),
    ]
    const inner = group.flatMap((node) => this.#into(node, true).filter(isInner))
    const [head] = group as [CatalogTable]
    if (inner.length === 0) {
      const arms = entries(head)
      // A link from the config may lead to one row from several parents.
      const distinct = arms.length === 1 && !this.#into(head, true).some(({ link }) => link)
      // The rows at the end of a cascade are found again faster than they are stored, where that takes no locks.
      const isEnd = !reach.edges.some((edge) => graph.node(edge.parent) === head) && reach.orphanLinks.length === 0
      this.#addMerged(this.doomed(head), arms, distinct, !distinct || !isEnd || locks(head) || hashed)
      return
    }

    // A cycle is followed by address alone, since its tables share no columns. UNION is what makes a ring end.
    const cycle = `r${this.#nodes.indexOf(head)}`
    const starts = group.flatMap((node) =>
      entries(node).map((arm) => `select ${node.oid}::oid, rel, tid, edge, own from (${arm}) entry`),
    )
    const steps = inner.map((edge) => {
      const parent = graph.node(edge.parent)
      const on = this.#joinOn(edge, (name) => `p.${quote(name)}`, 'p.tableoid')
      return `select * from (select ${graph.node(edge.child).oid}::oid, ${this.#tagged(edge)}
        from ${parent.sql} p join ${scan(edge.child)} t on ${on}
        where r.node = ${parent.oid}::oid and p.tableoid = r.rel and p.ctid = r.tid${this.#lock(edge)} offset 0) step`
    })
    this.ctes.push(`${cycle}(node, rel, tid, edge, own) as ((${starts.join(' union all ')})
      union select next.* from ${cycle} r, lateral (${steps.join(' union all ')}) next)`)
    for (const node of group) {
      // The outer join keeps a row that changed while we waited for its lock, so that the next walk sees a difference.
      const row = `select ${this.#values(node)} from ${node.sql} t where t.tableoid = r.rel and t.ctid = r.tid offset 0`
      const arm = `select r.rel, r.tid, r.edge, r.own, v.* from ${cycle} r left join lateral (${row}) v on true
        where r.node = ${node.oid}::oid`
      this.#addMerged(this.doomed(node), [arm], false)
    }
  }

  #addAffected(node: CatalogTable): void {
    const edges = this.#into(node, false)
    if (edges.length === 0) return
    const arms = edges.map((edge) => this.#edgeArm(edge))
    if (this.#shape.reach.doomed.has(node)) arms.push(`select ${this.#names(node)} from ${this.doomed(node)}`)
    this.#addMerged(this.affected(node), arms, arms.length === 1 && !edges[0]?.link)
  }
}

/** A foreign key does not apply to a table's heirs, only to its partitions. */
function scan(table: CatalogTable): string {
  return table.partitioned ? table.sql : `only ${table.sql}`
}
