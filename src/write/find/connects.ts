import { badInput } from '../../base/errors.ts'
import { mapPaced } from '../../base/paced.ts'
import { isDue, pause } from '../../base/pause.ts'
import { notFound } from '../../read/unique.ts'
import type { RelationInput } from '../input/row-input.ts'
import type { Probe } from '../plan/locate.ts'
import { rowsOf } from '../plan/plan.ts'
import type { Row } from '../plan/row.ts'
import type { Candidate, RowsAtRisk } from './at-risk.ts'
import { type Draft, ENTRY_BYTES, type Lookup } from './draft.ts'
import { givesParent, moveOn } from './moves.ts'
import { givesUp, Intentions, PendingKeys } from './pending-keys.ts'
import { checkOneRow, soughtFilter } from './searches.ts'

/** Enters the operations that a create and an update have in common. */
export async function enterAttachments(draft: Draft, owner: Row, input: RelationInput): Promise<void> {
  const { relation } = input
  if (owner.state === 'stored' && relation.kind === 'parent' && givesParent(input)) {
    draft.promised.set(owner, [...(draft.promised.get(owner) ?? []), relation.foreignKey])
  }
  for (const data of input.create) {
    draft.attach({ owner, relation }, draft.create(data), data.path, false)
    if (isDue()) await pause()
  }
  for (const connect of input.connect) draft.lookups.push({ owner, relation, ...connect })
  for (const reference of input.connectRef) draft.references.push({ owner, relation, ...reference })
  draft.write.session.budget.hold(ENTRY_BYTES * (input.connect.length + input.connectRef.length))
  draft.write.session.budget.check('inputSize', draft.lookups.length)
  if (isDue()) await pause()
}

/** Finds the rows of `connect`, `connectOrCreate` and `set`, among those that are stored and those that are planned. */
export class Connects {
  readonly #draft: Draft
  readonly #atRisk: RowsAtRisk
  readonly #pending: PendingKeys
  /** The connects that found nothing, each with the row that had its key until the field renamed it. */
  readonly #unanswered: { lookup: Lookup; renamed: Row | undefined }[] = []

  constructor(draft: Draft, atRisk: RowsAtRisk) {
    this.#draft = draft
    this.#atRisk = atRisk
    this.#pending = new PendingKeys(draft.write.equality)
  }

  async find(lookups: readonly Lookup[]): Promise<void> {
    const draft = this.#draft
    const { stored, equality, catalog } = draft.write
    const probes = await mapPaced(
      lookups,
      ({ where, create, relation }): Probe => ({
        table: where.table,
        filter: create ? soughtFilter(catalog, where, create) : where.filter,
        lock: relation.kind === 'children',
      }),
    )
    const found = await stored.locate(probes)
    const living = found.map((rows) => rows.filter((row) => !draft.isDeleted(row)))
    const keepers = await equality.settled(() =>
      mapPaced(lookups, (lookup, i) => (living[i] ?? []).filter((row) => this.#answers(lookup, row))),
    )
    const candidates = await mapPaced(lookups, (lookup, i) => {
      const [row] = keepers[i] ?? []
      checkOneRow(lookup.where, keepers[i]?.length ?? 0)
      return row && this.#candidate(lookup, row)
    })
    const held = await this.#atRisk.hold(candidates.filter((candidate) => candidate !== undefined))
    await this.#indexPlanned(lookups.filter((_, i) => !candidates[i]))

    const intentions = new Intentions()
    for (const [i, lookup] of lookups.entries()) {
      if (isDue()) await pause()
      const { where, create } = lookup
      const candidate = candidates[i]
      const planned = candidate ? undefined : this.#pending.find(where)
      if (candidate) {
        if (!held.has(candidate)) candidate.accept()
      } else if (planned) this.#connect(lookup, planned)
      else if (create) {
        const row = draft.createMissing(create, probes[i] as Probe, where, found[i])
        draft.attach(lookup, row, create.path, false)
        this.#pending.add(row, where.values)
        this.#pending.add(row, new Map([...intentions.of(row), ...create.values]))
      } else this.#unanswered.push({ lookup, renamed: living[i]?.[0] })
    }
  }

  /**
   * A connect that missed gets another chance: at the rows that were only planned after it was looked up, and at the row
   * that had its key. Returns whether any was answered.
   */
  async findUnanswered(): Promise<boolean> {
    const unanswered = this.#unanswered.splice(0)
    await this.#indexPlanned(unanswered.map(({ lookup }) => lookup))
    for (const { lookup, renamed } of unanswered) {
      if (isDue()) await pause()
      const row = this.#pending.find(lookup.where) ?? renamed
      if (row) this.#connect(lookup, row)
      else this.#unanswered.push({ lookup, renamed })
    }
    return this.#unanswered.length < unanswered.length
  }

  checkAllAnswered(): void {
    if (this.#unanswered[0]) throw notFound(this.#unanswered[0].lookup.where)
  }

  /** A key leads to the row that will have it. `set` goes by the keys that its rows had, as it did to tell which stay. */
  #answers({ owner, relation, where, keeps }: Lookup, row: Row): boolean {
    // Asked only so that the spellings of the two keys have been compared by the time they are connected.
    if (relation.kind === 'parent') this.#draft.pointsTo(owner, relation.foreignKey, row)
    if (relation.kind === 'children') this.#draft.pointsTo(row, relation.foreignKey, owner)
    return keeps || !givesUp(this.#draft.write.equality, row, where)
  }

  #candidate(lookup: Lookup, row: Row): Candidate {
    const { relation, owner } = lookup
    const moves = relation.kind === 'children' && !this.#draft.pointsTo(row, relation.foreignKey, owner)
    return {
      row,
      moves: moves ? moveOn(relation.foreignKey) : undefined,
      accept: () => this.#connect(lookup, row),
      retry: () => void this.#draft.lookups.push(lookup),
    }
  }

  #connect(lookup: Lookup, row: Row): void {
    if (lookup.create) this.#draft.name(row, lookup.create)
    this.#draft.attach(lookup, row, lookup.where.path, true)
  }

  async #indexPlanned(missed: readonly Lookup[]): Promise<void> {
    if (missed.length === 0) return
    const { plan, equality } = this.#draft.write
    const tables = new Set(missed.map(({ where }) => where.table))
    await equality.settled(async () => {
      await this.#pending.refresh(
        rowsOf(plan).filter((row) => !this.#draft.isDeleted(row)),
        tables,
      )
      for (const { where, create } of missed) {
        if (isDue()) await pause()
        const { table } = where
        for (const column of table.uniqueKeys.flat()) {
          for (const values of [where.values, create?.values]) equality.idOf(table, column, values?.get(column))
        }
      }
    })
  }
}

export async function connectReferences(draft: Draft, references: Draft['references']): Promise<void> {
  for (const reference of references) {
    if (isDue()) await pause()
    const { name, path, relation } = reference
    const row = draft.named(name)
    if (!row) throw badInput(path, `no row that this mutation field makes has the _ref "${name}"`)
    if (row.table !== relation.target) {
      throw badInput(path, `expected a ${relation.target.names.type}, but "${name}" names a ${row.table.names.type}`)
    }
    draft.attach(reference, row, path, true)
  }
}
