import { tableSql } from '../../base/sql-names.ts'
import type { CatalogTable } from '../../db/catalog-types.ts'
import type { Session } from '../../db/session.ts'
import { InputRows, Statement } from '../../db/statement.ts'
import type { Column, Table } from '../../model/model.ts'
import { rowAt } from '../../read/filter-sql.ts'
import type { Key } from '../../read/row-keys.ts'
import type { Constraint } from '../constraint.ts'
import type { Graph } from '../graph.ts'
import { constraintSql, namedRow, scan } from './constraint-sql.ts'
import { hides, readPrivileges } from './privileges.ts'

// A search goes down from the roots, and its work grows with the cascade. To learn whether a delete will reach a few
// given rows, it is cheaper to go up from those.

/** Rows of one table, each by its values for `columns`. */
export interface KeyedRows {
  readonly table: Table
  readonly columns: readonly Column[]
  readonly keys: readonly Key[]
}

export interface Ancestors {
  /** False where a privilege or a policy may hide some from the role. */
  readonly isComplete: boolean
  /** The address of each given row, as one string. A root has one only if it is among the ancestors. */
  readonly addresses: readonly (readonly (string | undefined)[])[]
  readonly references: readonly { readonly child: string; readonly constraint: Constraint; readonly parent: string }[]
}

/**
 * Finds the parents of `rows` by each constraint that deleting `roots` can set off, and from there on by those that
 * cascade. `addresses` lists `rows` and then `roots`. What the role may not read is left out.
 */
export async function findAncestors(
  session: Session,
  graph: Graph,
  rows: readonly KeyedRows[],
  roots: readonly KeyedRows[],
): Promise<Ancestors> {
  const rootTables = roots.map(({ table }) => table)
  const reach = graph.reach(rootTables)
  const privileges = await readPrivileges(session, [...reach.tables])
  const { unreadable } = privileges
  const isComplete = ![...reach.tables].some((table) => hides(privileges, table))
  const hasAddresses = (table: CatalogTable | Table): boolean =>
    !unreadable.has(graph.node(table)) && !graph.node(table).isView
  const constraints = reach.constraints.filter(({ child, parent }) => hasAddresses(child) && hasAddresses(parent))
  const given = [...rows, ...roots]
  const addresses = given.map((): (string | undefined)[] => [])

  const statement = new Statement(await session.catalog())
  const starts = given.flatMap(({ table, columns, keys }, i) => {
    if (!hasAddresses(table)) return []
    const input = new InputRows(statement, keys.length, 0)
    const key = input.keys(table, columns, keys)
    const on = columns.map((column) => `${rowAt('t')(column)} = ${key(column)}`).join(' and ')
    return [
      `select ${i}, ${input.position}, ${graph.node(table).oid}::oid, t.tableoid, t.ctid from ${input.from()} join ${tableSql(table)} t on ${on}`,
    ]
  })
  if (constraints.length === 0 || starts.length === 0) return { isComplete, addresses, references: [] }
  const steps = constraints.map((constraint, i) => {
    const [child, parent] = [graph.node(constraint.child), graph.node(constraint.parent)]
    const applies = `r.node = ${child.oid}::oid${constraint.effect === 'delete' ? '' : ' and r.via < 0'}`
    return `select * from (select ${i}, r.rel, r.tid, ${parent.oid}::oid, p.tableoid, p.ctid
      from ${scan(constraint.child)} t join ${parent.sql} p on ${constraintSql(statement, constraint, namedRow('t'), namedRow('p'))}
      where ${applies} and t.tableoid = r.rel and t.ctid = r.tid offset 0) step`
  })
  // UNION is what makes a ring end.
  const text = `with recursive "#given"(list, place, node, rel, tid) as (${starts.join(' union all ')}),
    "#up"(via, child_rel, child_tid, node, rel, tid) as (
      select -1, null::oid, null::tid, node, rel, tid from "#given" where list < ${rows.length}
      union select next.* from "#up" r, lateral (${steps.join(' union all ')}) next)
    select -1 - list, place::text, rel::text || tid::text from "#given" where (rel, tid) in (select rel, tid from "#up")
    union all select via, child_rel::text || child_tid::text, rel::text || tid::text from "#up" where via >= 0`

  const references: Ancestors['references'][number][] = []
  for (const [index, from, to] of await session.run({ ...statement.query(text), planAfresh: true })) {
    const constraint = constraints[Number(index)]
    if (constraint) references.push({ child: from as string, constraint, parent: to as string })
    else (addresses[-1 - Number(index)] as string[])[Number(from) - 1] = to as string
  }
  return { isComplete, addresses, references }
}
