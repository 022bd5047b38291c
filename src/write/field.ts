import { Deleter } from '../cascade/deleter.ts'
import type { Wanted } from '../cascade/impact.ts'
import type { Catalog } from '../db/catalog.ts'
import type { Session } from '../db/session.ts'
import type { ForeignKey } from '../model/model.ts'
import type { Filter } from '../read/filter.ts'
import type { Selection } from '../read/read-plan.ts'
import type { Key } from '../read/row-keys.ts'
import { WriteRules } from './access/write-rules.ts'
import type { RequestContext } from './context.ts'
import { Equality } from './plan/equality.ts'
import { emptyPlan, type Plan } from './plan/plan.ts'
import { StoredRows } from './plan/stored-rows.ts'
import { ReadBack } from './run/read-back.ts'

/** What a mutation field's selection asks for. */
export interface Asked {
  readonly records: readonly Selection[]
  readonly impact: Wanted
  /** The rows that the records may be. The app's own code gets the row that it wrote, be that hidden from the caller. */
  readonly among?: Filter
}

/** One mutation field that creates or updates: its plan, and what it takes to make that and to run it. */
export interface FieldWrite {
  readonly context: RequestContext
  readonly session: Session
  readonly catalog: Catalog
  readonly plan: Plan
  readonly stored: StoredRows
  readonly equality: Equality
  readonly rules: WriteRules
  readonly deleter: Deleter
  readonly readBack: ReadBack
  /** The most rows that all its deletes together may affect. */
  readonly maxAffected: number | undefined
  /** The parents that an update has moved a child away from, on foreign keys whose orphans are deleted. */
  readonly formerParents: { foreignKey: ForeignKey; key: Key }[]
  /** Whether the plan is a list of rows, none of which anything else relies on. */
  standalone?: boolean
}

export async function startWrite(context: RequestContext, asked: Asked, maxAffected?: number): Promise<FieldWrite> {
  const { records, impact: wanted, among } = asked
  const { session } = context.loaders
  const catalog = await session.catalog()
  const plan = emptyPlan()
  return {
    context,
    session,
    catalog,
    plan,
    rules: new WriteRules(session, plan),
    stored: new StoredRows(session),
    equality: new Equality(session, catalog),
    deleter: new Deleter(context, maxAffected === undefined ? wanted : { ...wanted, counts: true }, true),
    readBack: new ReadBack(context.loaders, catalog, plan, records, among),
    maxAffected,
    formerParents: [],
  }
}
