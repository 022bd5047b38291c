import { components } from '../../base/components.ts'
import { quote } from '../../base/sql-names.ts'
import type { CatalogTable } from '../../db/catalog-types.ts'
import type { Statement } from '../../db/statement.ts'
import type { Column, ForeignKey } from '../../model/model.ts'
import { childValueSql, foreignKeySql, rowAt } from '../../read/filter-sql.ts'
import { type Constraint, changesRows, type Graph, newValues, type Reach, sqlNames } from '../graph.ts'
import { type Action, BLOCKING, CASCADED, rankOf } from '../impact.ts'
import { constraintSql, namedRow, referenceSql, scan } from './constraint-sql.ts'
import type { RowSet } from './row-set.ts'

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

/**
 * Writes the common table expressions that find every row a delete reaches. A row appears once for each way that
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
  readonly #nodes: CatalogTable[]
  readonly #carried = new Map<CatalogTable, string[]>()

  constructor(statement: Statement, shape: SearchShape) {
    this.#statement = statement
    this.#shape = shape
    const { graph, reach } = shape
    this.#nodes = [...reach.tables]
    for (const node of this.#nodes) {
      const referenced = reach.constraints.flatMap((constraint) =>
        graph.node(constraint.parent) === node ? constraint.references : [],
      )
      const referring = reach.orphanForeignKeys.flatMap((foreignKey) =>
        graph.node(foreignKey.child) === node
          ? sqlNames([...foreignKey.columns, ...(foreignKey.match?.keys() ?? [])])
          : [],
      )
      const kept = this.#into(node, false).flatMap(({ effect, columns, sets }) =>
        effect === 'default' ? columns.filter((name) => !sets.includes(name)) : [],
      )
      this.#carried.set(node, [...new Set([...this.#keyOf(node), ...referenced, ...referring, ...kept])])
    }
    const parentsOf = (node: CatalogTable): CatalogTable[] =>
      this.#into(node, true).map((constraint) => graph.node(constraint.parent))
    for (const group of components(reach.toDelete, parentsOf)) this.#addToDelete(group)
    for (const node of this.#nodes) this.#addAffected(node)
  }

  /** The CTE with every row of the table that the delete reaches. */
  affected(node: CatalogTable): string {
    return this.#into(node, false).length > 0 ? `a${this.#nodes.indexOf(node)}` : this.toDelete(node)
  }

  /** The CTE with the rows that will be deleted. */
  toDelete(node: CatalogTable): string {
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

  /** The FROM clause that pairs each parent to delete, `p`, with its children `t`. */
  pairs(constraint: Constraint): string {
    const parent = this.#shape.graph.node(constraint.parent)
    const on = this.#joinOn(constraint, (name) => `p.${this.carried(parent, name)}`, 'p.rel')
    return `${this.toDelete(parent)} p join ${scan(constraint.child)} t on p.first and ${on}`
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
    const wanted = `select ${key} from ${this.affected(child)} where via = ${reach.constraints.indexOf(constraint)}`
    const lost = constraint.references.map((name) => this.carried(parent, name)).join(', ')
    return `(${key}) not in (select ${references} from ${scan(constraint.parent)} t where (${references}) in (${wanted})
      except select ${lost} from ${this.toDelete(parent)} where ${this.#covers(constraint, 'rel') ?? 'true'})`
  }

  /** The parents on `foreignKey` of the rows to delete, locked, each with `lost`: how many of its children go. */
  possibleOrphans(foreignKey: ForeignKey): string {
    const { graph, locks } = this.#shape
    const child = graph.node(foreignKey.child)
    const carried = ({ sqlName }: Column): string => this.carried(child, sqlName)
    // Children may spell one parent's key in several ways, and belong in one group all the same.
    const values = new Map(
      [...(foreignKey.match?.keys() ?? [])].map((column): [string, string] => [carried(column), carried(column)]),
    )
    for (const [i, column] of foreignKey.columns.entries()) {
      values.set(carried(column), childValueSql(this.#statement, foreignKey, carried, i, 'parent'))
    }
    const groups = `select ${[...values].map(([name, sql]) => `${sql} as ${name}`).join(', ')}, count(*) as lost
      from ${this.toDelete(child)} where first group by ${[...values.keys()].map((_, i) => i + 1).join(', ')}`
    const on = foreignKeySql(this.#statement, foreignKey, (column) => `g.${carried(column)}`, rowAt('t'), 'parent')
    const references = sqlNames(foreignKey.references).map((name) => `t.${quote(name)} as ${quote(`#${name}`)}`)
    const lock = locks(graph.node(foreignKey.parent)) ? ' for update of t' : ''
    const source = `(${groups}) g join ${graph.node(foreignKey.parent).sql} t on ${on}`
    return `select t.tableoid as rel, t.ctid as tid, g.lost, ${references.join(', ')} from ${source}${lock}`
  }

  #keyOf(node: CatalogTable): readonly string[] {
    return this.#shape.keyed ? this.#shape.graph.keyOf(node) : []
  }

  #into(node: CatalogTable, deleting: boolean): Constraint[] {
    const { graph, reach } = this.#shape
    return reach.constraints.filter(
      (constraint) => graph.node(constraint.child) === node && (constraint.effect === 'delete') === deleting,
    )
  }

  #joinOn(constraint: Constraint, parentColumn: (name: string) => string, parentRel: string): string {
    const on = constraintSql(this.#statement, constraint, namedRow('t'), parentColumn)
    const covers = constraint.foreignKey ? undefined : this.#covers(constraint, parentRel)
    return covers ? `${on} and ${covers}` : on
  }

  /** A key to one partition, or to a table with heirs, does not apply to the rest of the family. */
  #covers({ parent }: Constraint, parentRel: string): string | undefined {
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
    return ['rel, tid, via, own, hash', ...(this.#carried.get(node)?.map((_, i) => `c${i}`) ?? [])].join(', ')
  }

  #tagged(constraint: Constraint): string {
    const index = this.#shape.reach.constraints.indexOf(constraint)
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

  #rootArms(node: CatalogTable): string[] {
    return this.#shape.roots
      .filter((root) => root.node === node)
      .map(({ action, rowSet }) => {
        const tag = `t.tableoid as rel, t.ctid as tid, -1 as via, ${rankOf(action)} as own`
        return `select ${tag}, ${this.#values(node)} from ${node.sql} t where ${rowSet.holds('t')}`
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

  #addToDelete(group: readonly CatalogTable[]): void {
    const { graph, reach, locks, hashed } = this.#shape
    const isInner = (constraint: Constraint): boolean => group.includes(graph.node(constraint.parent))
    const entries = (node: CatalogTable): string[] => [
      ...this.#rootArms(node),
      ...this.#into(node, true).flatMap((constraint) => (isInner(constraint) ? [] : [this.#constraintArm(constraint)])),
    ]
    const inner = group.flatMap((node) => this.#into(node, true).filter(isInner))
    const [head] = group as [CatalogTable]
    if (inner.length === 0) {
      const arms = entries(head)
      // A foreign key from the config may lead to one row from several parents.
      const distinct = arms.length === 1 && !this.#into(head, true).some(({ foreignKey }) => foreignKey)
      // The rows at the end of a cascade are found again faster than they are stored, where that takes no locks.
      const isEnd =
        !reach.constraints.some((constraint) => graph.node(constraint.parent) === head) &&
        reach.orphanForeignKeys.length === 0
      this.#addMerged(this.toDelete(head), arms, distinct, !distinct || !isEnd || locks(head) || hashed)
      return
    }

    // A cycle is followed by address alone, since its tables share no columns. UNION is what makes a ring end.
    const cycle = `r${this.#nodes.indexOf(head)}`
    const starts = group.flatMap((node) =>
      entries(node).map((arm) => `select ${node.oid}::oid, rel, tid, via, own from (${arm}) entry`),
    )
    const steps = inner.map((constraint) => {
      const parent = graph.node(constraint.parent)
      const on = this.#joinOn(constraint, (name) => `p.${quote(name)}`, 'p.tableoid')
      return `select * from (select ${graph.node(constraint.child).oid}::oid, ${this.#tagged(constraint)}
        from ${parent.sql} p join ${scan(constraint.child)} t on ${on}
        where r.node = ${parent.oid}::oid and p.tableoid = r.rel and p.ctid = r.tid${this.#lock(constraint)} offset 0) step`
    })
    this.ctes.push(`${cycle}(node, rel, tid, via, own) as ((${starts.join(' union all ')})
      union select next.* from ${cycle} r, lateral (${steps.join(' union all ')}) next)`)
    for (const node of group) {
      // The outer join keeps a row that changed while we waited for its lock, so the next search sees a difference.
      const row = `select ${this.#values(node)} from ${node.sql} t where t.tableoid = r.rel and t.ctid = r.tid offset 0`
      const arm = `select r.rel, r.tid, r.via, r.own, v.* from ${cycle} r left join lateral (${row}) v on true
        where r.node = ${node.oid}::oid`
      this.#addMerged(this.toDelete(node), [arm], false)
    }
  }

  #addAffected(node: CatalogTable): void {
    const constraints = this.#into(node, false)
    if (constraints.length === 0) return
    const arms = constraints.map((constraint) => this.#constraintArm(constraint))
    if (this.#shape.reach.toDelete.has(node)) arms.push(`select ${this.#names(node)} from ${this.toDelete(node)}`)
    this.#addMerged(this.affected(node), arms, arms.length === 1 && !constraints[0]?.foreignKey)
  }
}
