import { components } from '../../base/components.ts'
import { groupBy } from '../../base/group-by.ts'
import type { Constraint } from '../../cascade/constraint.ts'
import { findAncestors, type KeyedRows } from '../../cascade/find/ancestors.ts'
import type { Graph } from '../../cascade/graph.ts'
import { graphFor } from '../../cascade/session-graph.ts'
import type { Column } from '../../model/model.ts'
import type { FieldWrite } from '../field.ts'
import type { Deletion } from '../plan/plan.ts'
import { keyColumnsOf, knownKey, type Row } from '../plan/row.ts'

/** Whether the field changes a row's key in these columns, so that the row no longer hangs on the parent that it had. */
export type Leaves = (row: Row, columns: readonly Column[]) => boolean

type Matters = (row: Row, constraint: Constraint, columns: readonly Column[]) => boolean

export const byCascade: Matters = (_, { effect }) => effect === 'delete'

/** A stored row, or one that lies between stored rows of the plan. */
interface Node {
  row?: Row
  readonly parents: Reference[]
  readonly children: Reference[]
}

interface Reference {
  readonly child: Node
  readonly constraint: Constraint
  readonly parent: Node
}

/** A row's key to a parent that is deleted. */
export interface LostParent {
  readonly row: Row
  readonly constraint: Constraint
  readonly columns: readonly Column[]
}

/** The columns of a constraint, as far as the row's table has them in the model. */
const columnsOf = ({ table }: Row, constraint: Constraint): Column[] => [
  ...table.columns.filter(({ sqlName }) => constraint.columns.includes(sqlName)),
  ...(constraint.foreignKey?.match?.keys() ?? []),
]

/** Which rows the field's deletes take, once its moves are done. */
export class Fates {
  readonly #nodes: ReadonlyMap<Row, Node>
  readonly #deletions: ReadonlyMap<Row, Deletion>
  readonly #leaves: Leaves
  readonly #taken: Set<Node>

  constructor(nodes: ReadonlyMap<Row, Node>, deletions: ReadonlyMap<Row, Deletion>, leaves: Leaves) {
    this.#nodes = nodes
    this.#deletions = deletions
    this.#leaves = leaves
    this.#taken = new Set([...nodes].flatMap(([row, node]) => (deletions.has(row) ? [node] : [])))
    // A Set's iterator also visits what is added along the way.
    for (const node of this.#taken) {
      for (const reference of node.children) if (this.#cascades(reference)) this.#taken.add(reference.child)
    }
  }

  takes(row: Row): boolean {
    const node = this.#nodes.get(row)
    return this.#deletions.has(row) || (node !== undefined && this.#taken.has(node))
  }

  /** The fates if these moves, which are not in the plan yet, were made as well. */
  given(moves: readonly { readonly row: Row; readonly moves?: Leaves }[]): Fates {
    const byRow = groupBy(moves, ({ row }) => row)
    const leaves: Leaves = (row, columns) =>
      this.#leaves(row, columns) || (byRow.get(row)?.some((one) => one.moves?.(row, columns)) ?? false)
    return new Fates(this.#nodes, this.#deletions, leaves)
  }

  /** The deletions whose cascades meet, with the rows that outlive a parent in them. */
  groups(): { deletions: Deletion[]; lost: LostParent[] }[] {
    const neighbours = (node: Node): Node[] =>
      [...node.parents, ...node.children]
        .flatMap((reference) => (this.#cascades(reference) ? [reference.parent, reference.child] : []))
        .filter((other) => this.#taken.has(other))
    return components(this.#taken, neighbours).map((nodes) => ({
      deletions: nodes.flatMap(({ row }) => (row && this.#deletions.get(row)) ?? []),
      lost: nodes
        .flatMap(({ children }) => children)
        .flatMap(({ child, constraint }) =>
          child.row && !this.#taken.has(child)
            ? [{ row: child.row, constraint, columns: columnsOf(child.row, constraint) }]
            : [],
        ),
    }))
  }

  #cascades({ child: { row }, constraint }: Reference): boolean {
    return (
      constraint.effect === 'delete' &&
      !(row && !this.#deletions.has(row) && this.#leaves(row, columnsOf(row, constraint)))
    )
  }
}

const keyedRows = (group: readonly Row[]): KeyedRows => {
  const [first] = group as [Row]
  return { table: first.table, columns: keyColumnsOf(first), keys: group.map((row) => knownKey(row)) }
}

/** Asks Postgres how the plan's stored rows hang on those that it deletes. Most fields need no statement for it. */
export class Survival {
  readonly #write: FieldWrite
  readonly #moves: () => Leaves
  #nodes = new Map<Row, Node>()
  #asked = new Set<Row>()
  #roots = 0
  #inDoubt: ((row: Row) => readonly Constraint[]) | undefined

  /** `moves` gives the moves that the plan holds at the time. */
  constructor(write: FieldWrite, moves: () => Leaves) {
    this.#write = write
    this.#moves = moves
  }

  /**
   * `rows` are those that will be asked about, and `matters` says through which constraints. `others` are any more that
   * the field moves, besides those that it updates.
   */
  async fates(rows: readonly Row[], others: readonly Row[], matters: Matters): Promise<Fates> {
    const { plan, session, context, equality } = this.#write
    const { deletions } = plan
    const kept = (all: readonly Row[]): Row[] => all.filter((row) => row.state === 'stored' && !deletions.has(row))
    if (deletions.size === 0 || kept(rows).length === 0) return new Fates(new Map(), deletions, () => false)

    const tables = [...new Set([...deletions.keys()].map(({ table }) => table))]
    const graph = await graphFor(session, context.model, tables)
    const reach = graph.reach(tables)
    const hangs = (row: Row, test: Matters = () => true): boolean =>
      reach.into(graph.node(row.table)).some((constraint) => {
        const columns = columnsOf(row, constraint)
        return columns.every((column) => row.known.get(column) !== null) && test(row, constraint, columns)
      })
    if (!kept(rows).some((row) => hangs(row, matters))) return new Fates(new Map(), deletions, () => false)

    const all = new Set(kept([...rows, ...others, ...plan.updated.keys()]).filter((row) => hangs(row)))
    if (this.#roots !== deletions.size || [...all].some((row) => !this.#asked.has(row))) await this.#ask(graph, all)
    return equality.settled(() => new Fates(this.#nodes, deletions, this.#moves()))
  }

  /** The keys by which a row may hang on a deleted one without our seeing it, since the role cannot see all between. */
  doubtfulParents(row: Row): LostParent[] {
    return this.#inDoubt?.(row).map((constraint) => ({ row, constraint, columns: columnsOf(row, constraint) })) ?? []
  }

  async #ask(graph: Graph, rows: Set<Row>): Promise<void> {
    const { plan, session } = this.#write
    const [lists, roots] = [rows, plan.deletions.keys()].map((some) => [
      ...groupBy(some, ({ table }) => table).values(),
    ]) as [Row[][], Row[][]]
    const { isComplete, addresses, references } = await findAncestors(
      session,
      graph,
      lists.map(keyedRows),
      roots.map(keyedRows),
    )
    const byAddress = new Map<string, Node>()
    const nodeAt = (address: string): Node => {
      const node = byAddress.get(address) ?? { parents: [], children: [] }
      byAddress.set(address, node)
      return node
    }
    this.#nodes = new Map()
    for (const [i, group] of [...lists, ...roots].entries()) {
      for (const [n, row] of group.entries()) {
        const address = addresses[i]?.[n]
        if (address) this.#nodes.set(row, Object.assign(nodeAt(address), { row }))
      }
    }
    for (const { child, constraint, parent } of references) {
      const reference = { child: nodeAt(child), constraint, parent: nodeAt(parent) }
      reference.child.parents.push(reference)
      reference.parent.children.push(reference)
    }
    this.#asked = rows
    const reach = graph.reach(roots.map((group) => (group[0] as Row).table))
    this.#inDoubt = isComplete ? undefined : (row) => reach.into(graph.node(row.table))
    this.#roots = plan.deletions.size
  }
}
