import { isDue, pause } from '../../base/pause.ts'
import type { Session } from '../../db/session.ts'
import { type Constraint, changesRows } from '../constraint.ts'
import type { FoundRows } from '../find/found-rows.ts'
import { type GraphRow, readRowGraph } from './row-graph.ts'

// Postgres acts on foreign keys through a queue: each deleted row adds one event for each key that refers to it, and
// an event that deletes rows adds theirs at the end. So a row that blocks a delete, and that the same delete removes,
// blocks only if the key's check comes before its removal. The one way to know without deleting is to replay the queue.

/** A key acting for a deleted parent. */
type Event = readonly [constraint: Constraint, parent: GraphRow]

const triggerOf = ([constraint, parent]: Event): string => constraint.triggers.get(parent.rel) ?? ''

const blocksAtOnce = (constraint: Constraint): boolean => constraint.effect === 'block' && !constraint.deferred

/** The key on which the delete fails, if any, when every scan meets rows in their order on disk. */
async function replay(rows: readonly GraphRow[]): Promise<Constraint | undefined> {
  const scan = (some: readonly GraphRow[]): GraphRow[] => some.toSorted((a, b) => a.rel - b.rel || a.place - b.place)
  const deleted = new Set<GraphRow>()
  /** For each changed row, the keys that have changed it so far. */
  const changes = new Map<GraphRow, Constraint[]>()
  const queue: (() => Constraint | undefined)[] = []

  const change = (row: GraphRow, constraint: Constraint): void => {
    const done = [...(changes.get(row) ?? [...row.parents.keys()].filter(({ foreignKey }) => foreignKey)), constraint]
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
  const remove = (row: GraphRow): void => {
    deleted.add(row)
    for (const [constraint, children] of [...row.children].sort(([a], [b]) =>
      triggerOf([a, row]) < triggerOf([b, row]) ? -1 : 1,
    )) {
      queue.push(() => {
        const living = scan(children.filter((child) => !deleted.has(child)))
        if (constraint.effect === 'block') return living.length > 0 && blocksAtOnce(constraint) ? constraint : undefined
        for (const child of living) changesRows(constraint) ? change(child, constraint) : remove(child)
        return undefined
      })
    }
  }

  for (const root of scan(rows.filter(({ depth }) => depth === 0))) {
    if (isDue()) await pause()
    remove(root)
  }
  for (const event of queue) {
    if (isDue()) await pause()
    const failed = event()
    if (failed) return failed
  }
  return undefined
}

/** The events of which the first to run deletes the row. */
const removalsOf = ({ parents, depth }: GraphRow): Event[] =>
  [...parents].filter(
    ([constraint, parent]) => constraint.effect === 'delete' && !constraint.foreignKey && parent.depth === depth - 1,
  )

/** How far up two rows are compared, and in how many steps in all. Past either, their order counts as unknown. */
const MAX_LEVELS = 200
const MAX_STEPS = 5_000_000

/** Tells what holds in whatever order scans meet rows, since Postgres promises none. */
class Certainty {
  #steps = 0
  readonly #known = new Map<GraphRow, Event[]>()

  /** Whether the row is sure to be gone before the event, or sure to be still there. Undefined if it can be either. */
  isGoneBy(row: GraphRow, event: Event): boolean | undefined {
    if (row.depth === 0 || this.#removals(row).some((removal) => this.#precedes(removal, event))) return true
    return this.#removals(row).every((removal) => this.#precedes(event, removal)) ? false : undefined
  }

  #removals(row: GraphRow): Event[] {
    const events = this.#known.get(row) ?? removalsOf(row)
    this.#known.set(row, events)
    return events
  }

  #precedes(first: Event, second: Event, level = 0): boolean {
    const [[, a], [, b]] = [first, second]
    if (a === b) return triggerOf(first) < triggerOf(second)
    if (a.depth !== b.depth) return a.depth < b.depth
    if (a.depth === 0 || level > MAX_LEVELS || this.#steps++ > MAX_STEPS) return false
    return this.#removals(b).every((later) =>
      this.#removals(a).some((earlier) => this.#precedes(earlier, later, level + 1)),
    )
  }
}

/** Whether the check that follows a second change of the row can fall between a parent's deletion and its key's action. */
function mayFailRecheck(row: GraphRow): boolean {
  const depthOf = ([constraint, parent]: Event): number => (constraint.foreignKey ? 0 : parent.depth + 1)
  const ways = [...row.parents]
  const changes = ways
    .filter(([constraint]) => changesRows(constraint))
    .map(depthOf)
    .filter((depth) => depth <= row.depth)
  const checked = new Set(ways.filter(([{ checkedLate }]) => !checkedLate).map(depthOf))
  const [, ...laterChanges] = changes.sort((a, b) => a - b)
  return laterChanges.some((depth) => depth < Infinity && (checked.has(depth + 1) || checked.has(depth + 2)))
}

/** `certain` is false where the outcome may hang on the order of a scan. */
export async function predictFailure(
  session: Session,
  foundRows: FoundRows,
): Promise<{ constraint: Constraint | undefined; certain: boolean }> {
  const rows = await readRowGraph(session, foundRows)
  if (!rows) return { constraint: undefined, certain: false }
  const certainty = new Certainty()
  let certain = true
  for (const row of rows) {
    for (const event of [...row.parents].filter(([constraint]) => blocksAtOnce(constraint))) {
      if (isDue()) await pause()
      const gone = certainty.isGoneBy(row, event)
      if (gone === false) return { constraint: event[0], certain: true }
      certain &&= gone === true
    }
    if (isDue()) await pause()
    certain &&= !mayFailRecheck(row)
  }
  return { constraint: certain ? undefined : await replay(rows), certain }
}
