import type { Session } from '../../db/session.ts'
import { type Constraint, changesRows } from '../constraint.ts'
import type { Graph } from '../graph.ts'
import type { Reach } from '../reach.ts'
import { checkSize, type Guards, impactChanged } from '../refusals.ts'
import { countChanges } from './counters.ts'

/** A delete that may have set off a trigger which waits for the commit. */
export interface LateGuard {
  readonly graph: Graph
  readonly reach: Reach
  /** How many rows it has affected so far, at most. */
  readonly affected: number
  /** Undefined where the catalog shows no such trigger, but is as of a snapshot: see unforeseen.ts. */
  readonly guards: Guards | undefined
}

/** Runs the deferred triggers ahead of the commit. Nothing tells whose rows they delete, so those count for each guard. */
export async function checkLateGuards(session: Session, late: readonly LateGuard[]): Promise<void> {
  const last = late.at(-1)
  if (!last) return
  const { graph, reach } = last
  const { changes } = await countChanges(session, graph, reach, () =>
    session.run({ text: 'set constraints all immediate', params: [] }),
  )
  const clears = (constraint: Constraint): boolean =>
    changesRows(constraint) && Boolean(changes?.get(graph.node(constraint.parent))?.deleted)
  let more = 0
  for (const [node, { deleted, updated }] of changes ?? []) {
    more += deleted + (graph.into(node).some(clears) ? updated : 0)
  }
  if (more > 0 && late.every(({ guards }) => !guards)) session.catalogChanged()
  for (const { affected, guards = {} } of late) {
    if (more > 0 && guards.expect !== undefined) throw impactChanged()
    checkSize(affected, guards, more)
  }
}
