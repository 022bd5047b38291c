import type { Session } from '../db/session.ts'
import { Statement } from '../db/statement.ts'
import { changesRows, type Edge } from './graph.ts'
import type { Walk } from './walk.ts'
import { CASCADED, WalkSql } from './walk-sql.ts'

// Postgres acts on foreign keys through a queue: each deleted row adds one event for each key that refers to it, and
// an event that deletes rows adds theirs at the end. So a row that blocks a delete, and that the same delete removes,
// blocks only if the key's check comes before its removal. The one way to know without deleting is to replay the queue.

/** Beyond this many parent-child pairs the replay would no longer fit a flat use of memory. */
const MAX_PAIRS = 100_000

interface TracedRow {
  /** Its place on disk, which is the order in which a scan usually meets it. */
  readonly place: number
  readonly children: Map<Edge, TracedRow[]>
  readonly parents: Map<Edge, TracedRow>
}

interface Trace {
  /** The rows that the statement itself deletes. */
  roots: TracedRow[]
}

async function trace(session: Session, { request, ownDeletes }: Walk): Promise<Trace | undefined> {
  const { graph, reach } = request
  const statement = new Statement(graph.catalog)
  const sql = new WalkSql(statement, { ...request, keyed: false })
  const roots = [...reach.doomed].map((node) => {
    const last = ownDeletes.has(node) ? CASCADED : CASCADED - 1
    return `select -1, rel, tid, null::oid, null::tid from ${sql.doomed(node)} where first and fate <= ${last}`
  })
  const pairs = reach.edges.flatMap((edge, i) =>
    edge.link ? [] : [`select ${i}, t.tableoid, t.ctid, p.rel, p.tid from ${sql.pairs(edge)}`],
  )
  const text = `with recursive ${sql.ctes.join(',\n')} ${[...roots, ...pairs].join(' union all ')} limit ${MAX_PAIRS + 1}`
  const found = await session.run({ ...statement.query(text), planAfresh: true })
  if (found.length > MAX_PAIRS) return undefined

  const rows = new Map<string, TracedRow>()
  const rowAt = (rel: unknown, tid: unknown): TracedRow => {
    const [block = 0, slot = 0] = String(tid).match(/\d+/g)?.map(Number) ?? []
    const row = rows.get(`${rel}${tid}`) ?? { place: block * 65536 + slot, children: new Map(), parents: new Map() }
    rows.set(`${rel}${tid}`, row)
    return row
  }
  const result: Trace = { roots: [] }
  for (const [index, rel, tid, parentRel, parentTid] of found) {
    const edge = reach.edges[Number(index)]
    const row = rowAt(rel, tid)
    if (!edge) {
      result.roots.push(row)
      continue
    }
    const parent = rowAt(parentRel, parentTid)
    row.parents.set(edge, parent)
    const siblings = parent.children.get(edge) ?? []
    siblings.push(row)
    parent.children.set(edge, siblings)
  }
  return result
}

type ScanOrder = (rows: readonly TracedRow[]) => TracedRow[]

/** The key on which the delete would fail, if any. */
function replay({ roots }: Trace, scan: ScanOrder): Edge | undefined {
  const deleted = new Set<TracedRow>()
  /** For each changed row, the keys that have changed it so far. */
  const changes = new Map<TracedRow, Edge[]>()
  const queue: (() => Edge | undefined)[] = []

  const change = (row: TracedRow, edge: Edge): void => {
    const done = [...(changes.get(row) ?? []), edge]
    changes.set(row, done)
    if (done.length < 2) return
    // Postgres checks every key of a row that the transaction changes a second time, unless it changes yet again.
    queue.push(() => {
      if (deleted.has(row) || changes.get(row) !== done) return undefined
      return [...row.parents].find(
        ([other, parent]) => !done.includes(other) && !other.checkedLate && deleted.has(parent),
      )?.[0]
    })
  }
  const remove = (row: TracedRow): void => {
    deleted.add(row)
    for (const [edge, children] of [...row.children].sort(([a], [b]) => (a.trigger < b.trigger ? -1 : 1))) {
      queue.push(() => {
        const living = scan(children.filter((child) => !deleted.has(child)))
        if (edge.effect === 'block') return living.length > 0 && !edge.deferred ? edge : undefined
        for (const child of living) changesRows(edge) ? change(child, edge) : remove(child)
        return undefined
      })
    }
  }

  for (const root of scan(roots)) remove(root)
  for (const event of queue) {
    const failed = event()
    if (failed) return failed
  }
  return undefined
}

/** Whether the outcome of a delete with no surviving blocker can still depend on the order of events. */
export function dependsOnOrder({ edges, changedTwice }: Walk): boolean {
  return (
    changedTwice || [...edges].some(([edge, { doomed }]) => edge.effect === 'block' && !edge.deferred && doomed > 0)
  )
}

/** `certain` is false where the outcome hangs on the order of a scan, which Postgres does not promise. */
export async function predictFailure(
  session: Session,
  walk: Walk,
): Promise<{ edge: Edge | undefined; certain: boolean }> {
  const traced = await trace(session, walk)
  if (!traced) return { edge: undefined, certain: false }
  const edge = replay(traced, (rows) => rows.toSorted((a, b) => a.place - b.place))
  const other = replay(traced, (rows) => rows.toSorted((a, b) => b.place - a.place))
  return { edge, certain: !edge === !other }
}
