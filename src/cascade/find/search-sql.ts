import { quote } from '../../base/sql-names.ts'
import type { CatalogTable } from '../../db/catalog-types.ts'
import type { Statement } from '../../db/statement.ts'
import { type Constraint, changesRows, newValues } from '../constraint.ts'
import type { Graph } from '../graph.ts'
import { type Action, BLOCKING, CASCADED, rankOf } from '../impact.ts'
import type { Reach } from '../reach.ts'
import { coversSql, joinChildren, referenceSql, scan } from './constraint-sql.ts'
import type { RowSet } from './row-set.ts'
import type { Gathering, SearchPlan, Way } from './search-plan.ts'

const CONSTRAINT_RANKS = { delete: CASCADED, null: rankOf('SET_NULL'), default: rankOf('SET_DEFAULT'), block: BLOCKING }

export interface SearchShape {
  readonly graph: Graph
  readonly reach: Reach
  readonly roots: readonly { readonly node: CatalogTable; readonly action: Action; readonly rowSet: RowSet }[]
  readonly locks: (node: CatalogTable) => boolean
  /** Whether each row carries its key, and whether the hash of that too. */
  readonly keyed: boolean
  readonly hashed: boolean
}

/** What the statements of one search share. */
export interface SearchState {
  readonly plan: SearchPlan
  readonly rootsAt: ReadonlyMap<CatalogTable, SearchShape['roots']>
  /** By name, the CTEs of earlier statements that had rows and are still needed. `rows` gives rel, tid, via and own. */
  readonly stored: Map<string, { readonly node: CatalogTable; readonly rowSet: RowSet; readonly rows: string }>
}

/**
 * Writes the common table expressions of one statement of a search. A row appears once for each way that
 * leads to it, with these columns:
 *
 *   rel, tid    its address
 *   via         the index of the constraint that led here, or -1 for a root
 *   own         the rank of what that way would do to it (see ACTIONS; then BLOCKING)
 *   fate        the lowest rank over all its ways: what will become of it
 *   first       true for just one of its appearances
 *   hash, c0..  the hash of its key, and the columns that keys and constraints need
 *
 * Rows are merged by window functions and never by anti-joins, since the planner knows little about the size of a
 * CTE and a nested loop over two large ones would not end.
 */
export class SearchSql {
  readonly ctes: string[] = []
  readonly #statement: Statement
  readonly #shape: SearchShape
  readonly #state: SearchState
  readonly #plan: SearchPlan
  /** The CTEs whose rows this statement finds, as opposed to those that it takes over. */
  readonly made = new Map<string, CatalogTable>()
  readonly #taken = new Set<string>()

  constructor(statement: Statement, shape: SearchShape, state: SearchState) {
    this.#statement = statement
    this.#shape = shape
    this.#state = state
    this.#plan = state.plan
  }

  /** False for a CTE that is known to have no rows. Whatever hangs on it is left out. */
  has(name: string): boolean {
    return this.made.has(name) || this.#state.stored.has(name)
  }

  /** The CTE with every row of the table that the delete reaches. */
  affected(node: CatalogTable): string {
    const name = this.#plan.affected(node)
    return this.has(name) ? this.#use(name) : this.toDelete(node)
  }

  /** The CTE with the rows that will be deleted. */
  toDelete(node: CatalogTable): string {
    return this.#use(this.#plan.toDelete(node))
  }

  /** How a CTE of this table names one of the columns that it carries. */
  carried(node: CatalogTable, name: string): string {
    return `c${this.#carried(node).indexOf(name)}`
  }

  /** How a CTE of this table names the columns of its key. */
  key(node: CatalogTable): string[] {
    return this.#keyOf(node).map((name) => this.carried(node, name))
  }

  /** The FROM clause that pairs each parent to delete, `p`, with its children `t`. */
  pairs(constraint: Constraint): string {
    const parent = this.#shape.graph.node(constraint.parent)
    const carried = (name: string): string => `p.${this.carried(parent, name)}`
    const join = joinChildren(this.#statement, this.#shape.graph, constraint, carried, 'p.rel')
    return `${this.#use(this.#plan.source(constraint))} p ${join} and p.first`
  }

  /**
   * The condition under which one of the rows that `constraint` changes, in `affected`, ends up with a key that
   * Postgres refuses. Undefined where none can, or where only running a default would tell.
   */
  dangling(constraint: Constraint): string | undefined {
    const values = changesRows(constraint) && !constraint.foreignKey ? newValues(constraint) : undefined
    if (!values) return undefined
    const nulls = [...values.values()].filter((value) => value === null).length
    if (nulls > 0) return constraint.matchFull && nulls < constraint.columns.length ? 'true' : undefined

    const { graph, reach } = this.#shape
    const [child, parent] = [graph.node(constraint.child), graph.node(constraint.parent)]
    const key = referenceSql(constraint, (name) => values.get(name) ?? this.carried(child, name), 'parent').join(', ')
    const references = constraint.references.map((name) => `t.${quote(name)}`).join(', ')
    const wanted = `select ${key} from ${this.affected(child)} where via = ${reach.indexOf(constraint)}`
    const lost = constraint.references.map((name) => this.carried(parent, name)).join(', ')
    return `(${key}) not in (select ${references} from ${scan(constraint.parent)} t where (${references}) in (${wanted})
      except select ${lost} from ${this.toDelete(parent)} where ${coversSql(graph, constraint, 'rel') ?? 'true'})`
  }

  #keyOf(node: CatalogTable): readonly string[] {
    return this.#shape.keyed ? this.#shape.graph.keyOf(node) : []
  }

  #carried(node: CatalogTable): string[] {
    return [...new Set([...this.#keyOf(node), ...this.#plan.joinColumns(node)])]
  }

  /** Takes over a CTE of an earlier statement. Its rows are where they were, since they are locked or in one snapshot. */
  #use(name: string): string {
    const stored = this.#state.stored.get(name)
    if (!stored || this.#taken.has(name)) return name
    this.#taken.add(name)
    const { node, rows } = stored
    const arm = `select s.rel, s.tid, s.via, s.own, ${this.#values(node)}
      from (${rows}) s join ${node.sql} t on t.tableoid = s.rel and t.ctid = s.tid`
    this.ctes.push(mergedSql(name, [arm], false))
    return name
  }

  /** The columns after `own`, read from the row `t`. */
  #values(node: CatalogTable): string {
    const key = this.#keyOf(node).map((name) => `t.${quote(name)}`)
    const whole = (): string[] =>
      [...node.columns.keys()]
        .filter((name) => name !== 'ctid' && name !== 'tableoid')
        .map((name) => `t.${quote(name)}`)
    const hash = this.#shape.hashed
      ? `hashtextextended(row(${(key.length > 0 ? key : whole()).join(', ')})::text, 0)`
      : '0'
    return [`${hash} as hash`, ...this.#carried(node).map((name, i) => `t.${quote(name)} as c${i}`)].join(', ')
  }

  #copyArm(node: CatalogTable, name: string): string {
    const carried = this.#carried(node).map((_, i) => `, c${i}`)
    return `select rel, tid, via, own, hash${carried.join('')} from ${this.#use(name)}`
  }

  #tagged(constraint: Constraint): string {
    const index = this.#shape.reach.indexOf(constraint)
    return `t.tableoid as rel, t.ctid as tid, ${index} as via, ${CONSTRAINT_RANKS[constraint.effect]} as own`
  }

  #lock(constraint: Constraint): string {
    return constraint.effect !== 'block' && this.#shape.locks(this.#shape.graph.node(constraint.child))
      ? ' for update of t'
      : ''
  }

  #constraintArm(constraint: Constraint): string {
    const values = this.#values(this.#shape.graph.node(constraint.child))
    return `select * from (select ${this.#tagged(constraint)}, ${values} from ${this.pairs(constraint)}${this.#lock(constraint)}) arm`
  }

  /** The ways that may have rows. */
  #live(ways: readonly Way[]): Way[] {
    return ways.filter((way) => this.has(this.#plan.source(way)))
  }

  #wayArms(node: CatalogTable, ways: readonly Way[]): string[] {
    return ways.map((way) => ('cte' in way ? this.#copyArm(node, way.cte) : this.#constraintArm(way)))
  }

  #rootArms(node: CatalogTable): string[] {
    return (this.#state.rootsAt.get(node) ?? []).map(({ action, rowSet }) => {
      const tag = `t.tableoid as rel, t.ctid as tid, -1 as via, ${rankOf(action)} as own`
      return `select ${tag}, ${this.#values(node)} from ${node.sql} t where ${rowSet.holds('t')}`
    })
  }

  #make(name: string, node: CatalogTable, arms: readonly string[], distinct: boolean, once = true): void {
    this.made.set(name, node)
    this.ctes.push(mergedSql(name, arms, distinct, once))
  }

  addGathering({ cte, node, constraints }: Gathering): void {
    const arms = this.#wayArms(node, this.#live(constraints))
    // They are merged by whoever uses them.
    if (arms.length > 0) this.#make(cte, node, arms, true)
  }

  /** `group` is one table, or the tables of a cycle with the constraints between them as `inner`. */
  addToDelete(group: readonly CatalogTable[], inner: readonly Constraint[]): void {
    const { graph, reach, locks, hashed } = this.#shape
    const waysInto = (node: CatalogTable): Way[] => this.#live(this.#plan.deleting(node))
    const entries = (node: CatalogTable): string[] => [...this.#rootArms(node), ...this.#wayArms(node, waysInto(node))]
    const [head] = group as [CatalogTable]
    if (inner.length === 0) {
      const arms = entries(head)
      if (arms.length === 0) return
      const distinct = arms.length === 1 && waysInto(head).every(leadsOnce)
      // The rows at the end of a cascade are found again faster than they are stored, where that takes no locks.
      const isEnd = reach.outOf(head).length === 0 && reach.orphanForeignKeys.length === 0
      this.#make(this.#plan.toDelete(head), head, arms, distinct, !distinct || !isEnd || locks(head) || hashed)
      return
    }

    // A cycle is followed by address alone, since its tables share no columns. UNION is what makes a ring end.
    const cycle = `r${this.#plan.toDelete(head)}`
    const starts = group.flatMap((node) =>
      entries(node).map((arm) => `select ${node.oid}::oid, rel, tid, via, own from (${arm}) entry`),
    )
    if (starts.length === 0) return
    const steps = inner.map((constraint) => {
      const parent = graph.node(constraint.parent)
      return `select * from (select ${graph.node(constraint.child).oid}::oid, ${this.#tagged(constraint)}
        from ${parent.sql} p ${joinChildren(this.#statement, graph, constraint)}
        where r.node = ${parent.oid}::oid and p.tableoid = r.rel and p.ctid = r.tid${this.#lock(constraint)} offset 0) step`
    })
    this.ctes.push(`${cycle}(node, rel, tid, via, own) as ((${starts.join(' union all ')})
      union select next.* from ${cycle} r, lateral (${steps.join(' union all ')}) next)`)
    for (const node of group) {
      // The outer join keeps a row that changed while we waited for its lock, so the next search sees a difference.
      const row = `select ${this.#values(node)} from ${node.sql} t where t.tableoid = r.rel and t.ctid = r.tid offset 0`
      const arm = `select r.rel, r.tid, r.via, r.own, v.* from ${cycle} r left join lateral (${row}) v on true
        where r.node = ${node.oid}::oid`
      this.#make(this.#plan.toDelete(node), node, [arm], false)
    }
  }

  /** Returns whether the delete may reach any row of the table. */
  addAffected(node: CatalogTable): boolean {
    const ways = this.#live(this.#plan.sparing(node))
    const deletes = this.has(this.#plan.toDelete(node))
    if (ways.length === 0) return deletes
    const arms = this.#wayArms(node, ways)
    if (deletes) arms.push(this.#copyArm(node, this.#plan.toDelete(node)))
    this.#make(this.#plan.affected(node), node, arms, arms.length === 1 && ways.every(leadsOnce))
    return true
  }
}

/** A foreign key from the config may lead to one row from several parents. */
const leadsOnce = (way: Way): boolean => !('cte' in way || way.foreignKey)

function mergedSql(name: string, arms: readonly string[], distinct: boolean, once = true): string {
  const rows = `(${arms.join(' union all ')}) arms`
  const merged = distinct
    ? `select *, own as fate, true as first from ${rows}`
    : `select *, first_value(own) over w as fate, row_number() over w = 1 as first from ${rows}
       window w as (partition by rel, tid order by own)`
  return `${name} as ${once ? '' : 'not '}materialized (${merged})`
}
