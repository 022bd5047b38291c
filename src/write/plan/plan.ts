import type { Path } from '../../base/errors.ts'
import type { Root } from '../../cascade/find/pending-delete.ts'
import type { Column } from '../../model/model.ts'
import type { Probe } from './locate.ts'
import type { Row } from './row.ts'

/** A row that the field deletes itself, as opposed to one that goes by the cascade. */
export interface Deletion {
  readonly row: Row
  readonly action: Root['action']
  readonly path: Path
  /** How deep in the input it was asked for. Orphans come last of all. */
  readonly level: number
  /** What must happen first. Deletions whose cascades meet share one list. */
  after: readonly Move[]
}

/** A row whose update takes it away from a parent that is deleted. */
export interface Move {
  readonly row: Row
  /** Its key to that parent. */
  readonly columns: readonly Column[]
  /** Those of them that can be NULL while the row waits for its new parent. */
  readonly clearable: readonly Column[]
  /**
   * `update`: its update comes first. `clear`: those columns become NULL first, and its update follows the delete.
   * `ahead`: as `update`, for a row that stays where it is, but that the key's action leaves us no way to find again.
   */
  readonly way: 'update' | 'clear' | 'ahead'
}

/** All that one mutation field is going to write. It was worked out from the rows as they were, and is in no order yet. */
export interface Plan {
  readonly created: Set<Row>
  /** Each stored row that is written to, with what was known of it before. */
  readonly updated: Map<Row, Row['known']>
  readonly deletions: Map<Row, Deletion>
  /** Moves that may be needed for all we can see. They too come before the deletes, unless they need one. */
  readonly precautions: Move[]
  /** The look-ups whose miss led to a new row. Another request may be making the same one. */
  readonly misses: Probe[]
  /** The rows that such look-ups did find, and passed over because the mutation takes them away or renames them. */
  readonly passedOver: Set<Row>
}

export function emptyPlan(): Plan {
  return {
    created: new Set(),
    updated: new Map(),
    deletions: new Map(),
    precautions: [],
    misses: [],
    passedOver: new Set(),
  }
}

/** The rows with something to write. */
export function rowsOf({ created, updated }: Plan): Row[] {
  return [...updated.keys()].concat([...created].filter((row) => !updated.has(row)))
}
