import { eachPaced, mapPaced } from '../../base/paced.ts'
import { isDue, pause } from '../../base/pause.ts'
import type { Match, RowInput } from '../input/row-input.ts'
import type { Probe } from '../plan/locate.ts'
import type { Row } from '../plan/row.ts'
import type { Candidate, RowsAtRisk } from './at-risk.ts'
import type { Contradictions } from './contradictions.ts'
import type { Draft, Owned, OwnedInput, Upsert } from './draft.ts'
import { movesOf } from './moves.ts'
import { type Removal, Removed, removalSearches } from './removals.ts'
import { checkOneRow, noMatch, probeOf, soughtFilter, takenByCascade } from './searches.ts'

/** An `update`, `updateMany` or `upsert` of one owner's related rows. */
interface Change extends Owned {
  readonly match: Match
  readonly data: RowInput
  readonly level: number
  readonly probe: Probe
  readonly upsert?: Upsert
}

/** Finds the rows that the nested operations of updates are about, one level of the input at a time. */
export class NestedUpdates {
  /** The upserts of a key that an earlier upsert creates. They wait until that row is there to update. */
  readonly postponed: Upsert[] = []
  readonly #draft: Draft
  readonly #atRisk: RowsAtRisk
  readonly #contradictions: Contradictions | undefined
  readonly #removed: Removed

  constructor(draft: Draft, atRisk: RowsAtRisk, contradictions: Contradictions | undefined) {
    this.#draft = draft
    this.#atRisk = atRisk
    this.#contradictions = contradictions
    this.#removed = new Removed(draft)
  }

  async find(level: readonly OwnedInput[]): Promise<void> {
    const draft = this.#draft
    const { stored } = draft.write
    const removals = (await mapPaced(level, (owned) => removalSearches(draft, this.#removed, owned))).flat()
    const changes = this.#changesOf(level)
    const found = await stored.locate([...removals, ...changes].map(({ probe }) => probe))
    await eachPaced(removals, ({ use }, i) => use(found[i] ?? []))

    const rowsOf = (i: number): Row[] => found[removals.length + i] ?? []
    const letGo = await this.#removalsOf(changes, rowsOf)
    // `set: []` with a list of upserts stands for "these and no others", so an upsert keeps its row.
    for (const [change, byRow] of letGo) {
      for (const own of change.upsert ? byRow.values() : []) {
        if (own.every(({ bySet }) => bySet)) for (const { detachment } of own) draft.detachments.delete(detachment)
      }
    }

    const missed: { upsert: Upsert; probe: Probe; passedOver: readonly Row[] }[] = []
    const candidates: Candidate[] = []
    for (const [i, change] of changes.entries()) {
      const { match, upsert, probe } = change
      const rows = rowsOf(i).filter((row) => {
        const removal = letGo
          .get(change)
          ?.get(row)
          ?.find(({ detachment }) => draft.detachments.has(detachment))
        if (removal) this.#contradictions?.refuseLetGo(row, change.data.path, removal.detachment.path)
        return !removal && !draft.isDeleted(row)
      })
      if (match.where) checkOneRow(match.where, rows.length)
      if (rows.length === 0 && upsert) missed.push({ upsert, probe, passedOver: rowsOf(i) })
      else if (rows.length === 0 && match.required) throw noMatch(change, match)
      for (const row of upsert ? rows.slice(0, 1) : rows) {
        const candidate = this.#candidate(change, row)
        if (draft.write.plan.deletions.size > 0) candidates.push(candidate)
        else candidate.accept()
        if (isDue()) await pause()
      }
    }
    const held = await this.#atRisk.hold(candidates)
    await eachPaced(candidates, (candidate) => held.has(candidate) || candidate.accept())
    await this.#createMissing(missed)
  }

  /** For the changes that have found a row which the same input takes from its owner: how it does that. */
  #removalsOf(
    changes: readonly Change[],
    rowsOf: (i: number) => Row[],
  ): Promise<Map<Change, Map<Row, readonly Removal[]>>> {
    const draft = this.#draft
    return draft.write.equality.settled(async () => {
      const removalsOf = this.#removed.index()
      const byChange = new Map<Change, Map<Row, readonly Removal[]>>()
      await eachPaced(changes, (change, i) => {
        for (const row of rowsOf(i)) {
          const removals = draft.isDeleted(row) ? undefined : removalsOf(change, row)
          if (removals?.length) byChange.set(change, (byChange.get(change) ?? new Map()).set(row, removals))
        }
      })
      return byChange
    })
  }

  #changesOf(level: readonly OwnedInput[]): Change[] {
    const { upserts, write } = this.#draft
    const updates = level.flatMap(({ owner, relation, input, level }) =>
      input.update.map(({ match, data }) => ({
        owner,
        relation,
        level,
        match,
        data,
        probe: probeOf({ owner, relation }, match.filter),
      })),
    )
    const all = upserts
      .splice(0)
      .concat(
        level.flatMap(({ owner, relation, input, level }) =>
          input.upsert.map((upsert) => ({ owner, relation, level, ...upsert })),
        ),
      )
    return [
      ...updates,
      ...all.map((upsert): Change => {
        const { match, create, update } = upsert
        const filter = match.where ? soughtFilter(write.catalog, match.where, create) : match.filter
        return { ...upsert, data: update, probe: probeOf(upsert, filter), upsert }
      }),
    ]
  }

  #candidate(change: Change, row: Row): Candidate {
    const draft = this.#draft
    const { match, data, upsert } = change
    const rank = draft.rank(change.level + 1)
    const accept = (): void => {
      if (upsert) draft.name(row, upsert.create)
      this.#contradictions?.noteUpdate(change, row, data.path)
      draft.update(row, data, !match.required, rank)
    }
    const retry = (): void => {
      if (!upsert) throw takenByCascade(change, match)
      draft.upserts.push(upsert)
    }
    return { row, moves: movesOf(draft, data), accept, retry: match.required ? retry : undefined }
  }

  async #createMissing(missed: readonly { upsert: Upsert; probe: Probe; passedOver: readonly Row[] }[]): Promise<void> {
    const draft = this.#draft
    const { equality } = draft.write
    const ids = await equality.settled(() =>
      mapPaced(missed, ({ upsert: { relation, match } }) => {
        const values = match.where?.values ?? new Map()
        const columns = relation.target.columns.filter((column) => values.has(column))
        const id = equality.keyId(
          relation.target,
          columns,
          columns.map((column) => values.get(column)),
        )
        return `${relation.name} ${columns.map(({ key }) => key)} ${id}`
      }),
    )
    const creating = new Map<Row, Set<string | undefined>>()
    for (const [i, { upsert, probe, passedOver }] of missed.entries()) {
      if (isDue()) await pause()
      const { owner, match, create } = upsert
      const known = creating.get(owner) ?? new Set<string | undefined>()
      creating.set(owner, known)
      if (known.size === known.add(ids[i]).size) this.postponed.push(upsert)
      else draft.attach(upsert, draft.createMissing(create, probe, match.where, passedOver), create.path, false)
    }
  }
}
