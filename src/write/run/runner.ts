import { groupBy } from '../../base/group-by.ts'
import { eachPaced } from '../../base/paced.ts'
import type { UniqueIndex } from '../../db/catalog-types.ts'
import type { Column, Table } from '../../model/model.ts'
import type { Text } from '../../values/value.ts'
import type { FieldWrite } from '../field.ts'
import { type Clash, type Order, orderWrites } from '../plan/order.ts'
import { type Move, rowsOf } from '../plan/plan.ts'
import { addDefaults, type Row, willChange } from '../plan/row.ts'
import { type Step, unknownKeys } from '../plan/schedule.ts'
import { splitUpdates } from '../plan/split-updates.ts'
import { Deletions } from './deletions.ts'
import { errorAt } from './failed-row.ts'
import { RoomMaker } from './make-room.ts'
import { deleteOrphans, orphansRemain } from './orphans.ts'
import { runSteps } from './steps.ts'
import { nextTrip } from './trip.ts'

/** Rows that pass values along take a statement each. Past this many, two statements by way of spare values are better. */
const LONG_CHAIN = 8

/** How many rows of one cycle are tried, one at a time, for a spare value. */
const MAX_TRIES = 8

const distinct = <T>(items: readonly T[]): T[] => [...new Set(items)]

/** Clashes that one statement can settle. */
const batchesOf = (clashes: readonly Clash[], rowOf: (clash: Clash) => Row): Clash[][] => [
  ...groupBy(clashes, (clash) =>
    JSON.stringify([rowOf(clash).table.key, rowOf(clash).state, clash.index.name]),
  ).values(),
]

const holderOf = ({ holder }: Clash): Row => holder as Row
const takerOf = ({ taker }: Clash): Row => taker

/**
 * Runs a plan. Deletes come first, since they free values. But a delete waits for the rows that move out of its way, and
 * a row for its parents and for the unique values that it takes over.
 */
export class Runner {
  readonly #write: FieldWrite
  readonly #deletions: Deletions
  readonly #room: RoomMaker
  /** The moves that have yet to happen. */
  #moves: Set<Move>
  #clashes: Clash[] = []
  /** The values that rows get once the deletes are done, and hold a spare one for until then. */
  readonly #owed: { row: Row; column: Column; value: Text }[] = []
  /** The indexes for which each row has been given such a spare value. Once is enough. */
  readonly #aside = new Map<Row, UniqueIndex[]>()

  constructor(write: FieldWrite) {
    const { deletions, precautions } = write.plan
    const moves = [precautions.splice(0), ...distinct([...deletions.values()].map(({ after }) => after))].flat()
    this.#write = write
    this.#moves = new Set(moves)
    this.#deletions = new Deletions(write, moves)
    this.#room = new RoomMaker(write)
  }

  async run(): Promise<void> {
    const write = this.#write
    await this.#clearKeys([...this.#moves].filter(({ way }) => way === 'clear'))
    for (;;) {
      this.#moves = new Set([...this.#moves].filter(({ row, columns }) => willChange(row, columns)))
      // One statement for all of them makes for the most exact report.
      if (this.#moves.size === 0) await this.#deleteWhatIsFree()
      const unwritten = rowsOf(write.plan).filter((row) => row.unwritten)
      if (unwritten.length === 0) {
        if (!(await this.#afterDelete())) return
        continue
      }
      await eachPaced(unwritten, addDefaults)
      this.#clashes = this.#clashes.filter(({ taker, holder }) => taker.unwritten && (holder?.unwritten ?? true))
      const wanted = write.plan.deletions.size > 0 ? [...this.#moves].map(({ row }) => row) : undefined
      const order = await write.equality.settled(() => orderWrites(write, unwritten, this.#clashes, wanted))
      if (order.steps.length > 0)
        await this.#runSteps(order.steps, !wanted && order.cycles.length + order.clashes.length === 0)
      else if (order.cycles.length > 0) await this.#breakCycles(order)
      else await this.#getPastDeletes(order)
    }
  }

  /** Runs the deletions that wait for no move. Returns whether there were any that could go. */
  async #deleteWhatIsFree(): Promise<boolean> {
    const { deletions } = this.#write.plan
    const lists = distinct([...deletions.values()].map(({ after }) => after))
    const done = new Set(lists.filter((moves) => !moves.some((move) => this.#moves.has(move))))
    const free = [...deletions.values()].filter(({ after }) => done.has(after))
    if (free.length === 0 || !(await this.#deletions.run(free))) return false
    await this.#afterDelete()
    return true
  }

  /** Returns whether it has left rows to write. */
  async #afterDelete(): Promise<boolean> {
    this.#clashes = this.#clashes.filter(({ holder }) => holder)
    if (this.#write.plan.deletions.size > 0) return false
    await deleteOrphans(this.#write, this.#deletions)
    const owed = this.#owed.splice(0)
    // Backwards, so that of two for one column the row's own value wins, and not the earlier spare.
    for (const { row, column, value } of owed.toReversed()) {
      // Its defaults went with its first write.
      row.defaulted ??= []
      row.setValue(column, value)
    }
    return owed.length > 0
  }

  async #runSteps(steps: readonly Step[], areAll: boolean): Promise<void> {
    const write = this.#write
    const deletesRemain = (table: Table): boolean => write.plan.deletions.size > 0 || orphansRemain(write, table)
    const written = new Set<Row>()
    let found: Clash[] = []
    for (let next = 0; next < steps.length; ) {
      const step = steps[next] as Step
      const trip = areAll && this.#clashes.length === 0 ? nextTrip(write, steps, next) : [step]
      next += trip.length
      if (write.plan.deletions.size > 0) this.#deletions.noteWrite(step.rows)
      found = await runSteps(write, trip, { isLast: areAll && next === steps.length, deletesRemain })
      if (found.length > 0) break
      if (this.#clashes.length > 0) for (const row of step.rows) written.add(row)
    }
    // A row that is written in two parts may have let go with its first.
    this.#forgetHolders(written)
    this.#clashes = this.#clashes.concat(found)

    const takers = new Set(found.map(takerOf))
    const held = found.filter(({ holder }) => holder)
    if (held.filter((clash) => takers.has(holderOf(clash))).length > LONG_CHAIN) await this.#giveUpEntries(held, true)
  }

  async #breakCycles({ cycles, clashes }: Order): Promise<void> {
    const cycleOf = new Map(cycles.flatMap((cycle) => cycle.map((row) => [row, cycle])))
    const inside = groupBy(
      clashes.filter(({ taker, holder }) => holder && cycleOf.has(taker) && cycleOf.get(taker) === cycleOf.get(holder)),
      ({ taker }) => cycleOf.get(taker),
    )
    if (cycles.filter((cycle) => !inside.has(cycle) && splitUpdates(cycle)).length > 0) return
    // One row of each cycle is enough, and the fewer there are, the less a trigger gets to see.
    if (inside.size > 1 && (await this.#giveUpEntries([...inside.values()].map(([first]) => first as Clash)))) return
    for (const own of inside.values()) {
      for (const clash of own.slice(0, MAX_TRIES)) if (await this.#giveUpEntries([clash])) return
      if (splitUpdates(cycleOf.get((own[0] as Clash).taker) ?? [])) return
      throw await this.#violation(own[0] as Clash)
    }
    throw unknownKeys(cycles[0]?.[0] as Row)
  }

  /** All that is left wants a value that only a delete can free, and the deletes are waiting for those very rows. */
  async #getPastDeletes({ clashes: all }: Order): Promise<void> {
    const { plan, formerParents, deleter } = this.#write
    if (await this.#deleteWhatIsFree()) return
    if (await this.#clearKeys([...this.#moves].filter(({ clearable }) => clearable.length > 0))) return
    if (plan.deletions.size === 0 && formerParents.length + deleter.possibleOrphans.length > 0)
      return void (await this.#afterDelete())
    const clashes = all.filter(({ holder }) => !holder)
    const untried = clashes.filter(({ taker, index }) => !this.#aside.get(taker)?.includes(index))
    for (const batch of batchesOf(untried, takerOf)) {
      if ((await this.#standAside(batch)) || (batch.length > 1 && (await this.#standAside(batch.slice(0, 1))))) return
    }
    throw await this.#violation(clashes[0] as Clash)
  }

  async #standAside(batch: readonly Clash[]): Promise<boolean> {
    const [{ index }] = batch as [Clash]
    const rows = distinct(batch.map(takerOf))
    const { column, own } = (await this.#room.standAside(rows, index)) ?? {}
    if (!column) return false
    for (const [i, row] of rows.entries()) {
      row.needed = true
      this.#owed.push({ row, column, value: own?.[i] ?? null })
      this.#aside.set(row, [...(this.#aside.get(row) ?? []), index])
    }
    this.#clashes = this.#clashes.filter((clash) => !this.#aside.get(clash.taker)?.includes(clash.index))
    return true
  }

  /** Returns whether any of the moves is done with. */
  async #clearKeys(moves: readonly Move[]): Promise<boolean> {
    const cleared = new Set(await this.#room.clearKeys(moves))
    for (const move of moves) if (cleared.has(move.row)) this.#moves.delete(move)
    this.#forgetHolders(cleared)
    return cleared.size > 0
  }

  /** Returns whether any of the holders has let go. */
  async #giveUpEntries(clashes: readonly Clash[], quietly = false): Promise<boolean> {
    const gone = new Set<Row>()
    for (const batch of batchesOf(clashes, holderOf)) {
      const holders = distinct(batch.map(holderOf))
      if (await this.#room.giveUpEntries(holders, (batch[0] as Clash).index, quietly))
        for (const row of holders) gone.add(row)
    }
    this.#forgetHolders(gone)
    return gone.size > 0
  }

  /** If one of them is in the way after all, the next statement says so. */
  #forgetHolders(rows: ReadonlySet<Row>): void {
    this.#clashes = this.#clashes.filter(({ holder }) => !holder || !rows.has(holder))
  }

  #violation({ error, taker }: Clash): Promise<unknown> {
    return errorAt(this.#write.session, this.#write.context.model, error, taker)
  }
}
