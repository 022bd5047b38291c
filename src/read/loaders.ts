import DataLoader from 'dataloader'
import { isDue, pause } from '../base/pause.ts'
import type { Session } from '../db/session.ts'
import type { Column } from '../model/model.ts'
import type { Text } from '../values/value.ts'
import { loadAggregates, loadGroups } from './aggregates/load.ts'
import { loadConnections } from './connection.ts'
import { EVERY_ROW, type Filter } from './filter.ts'
import { planAhead, readAhead } from './read-ahead.ts'
import { type Answer, neededColumns, type Read, type Selection, type Sized, shownPlaces } from './read-plan.ts'
import { emptyList, type Making, Records } from './records.ts'
import { rootsTogether } from './root-reads.ts'
import { type Key, keyText } from './row-keys.ts'
import { countRows, type Scope, type Slice, selectRows, type TextRow } from './select.ts'

type Groups = readonly (readonly TextRow[])[]

const JSON_TO_PARSE = 2 ** 18

/** A key, with its place in a loader's map and the list that is found for it. */
const KEY_BYTES = 200
const KEYS_AT_ONCE = 100_000

/** What `byKeys` reads first. */
export function byKeysRead(selection: Selection, by: readonly Column[], filter: Filter = EVERY_ROW): [Scope, Slice] {
  return [
    { table: selection.table, filter, by },
    { columns: neededColumns([selection]), order: [] },
  ]
}

/**
 * One request's DataLoaders: one for each read in the query, which fetches for all its parents at once and for
 * each distinct key once. They keep nothing, so a later mutation field never meets rows that an earlier one changed.
 * Answers are complete when they are returned, and so can be taken before a delete.
 */
export class Loaders {
  readonly session: Session
  readonly making: Making
  /** A loader is asked for a list of keys at a time, since a promise for each row would cost more than the row. */
  readonly #loaders = new Map<Read, DataLoader<readonly Key[], Sized[]>>()
  #roots: ReturnType<typeof rootsTogether> | undefined

  /** `isUnseen` says that no code of the user's looks at the answer, so that large JSON need not be parsed. */
  constructor(session: Session, isUnseen = false) {
    this.session = session
    const jsonToParse = isUnseen ? JSON_TO_PARSE : Number.POSITIVE_INFINITY
    this.making = { budget: session.budget, isFlawed: false, jsonToParse }
  }

  /** The answer to a root field of a query. `last` says that the transaction may end with it. */
  async load(read: Read, last = false): Promise<unknown> {
    const root = await planAhead(this.session, read)
    if (!root) return this.#answered(await this.#fetch(read, [[]]))[0]
    const fetched = this.#roots
      ? [await this.#roots.load(root)]
      : await readAhead(this.session, [root], this.making, last)
    return this.#answered(fetched)[0]
  }

  /** Says that the operation has `count` root fields and does nothing else, so that they can share a round trip. */
  expectRoots(count: number): void {
    this.#roots = rootsTogether(this.session, this.making, count)
  }

  /** One key's answer, in the same statement as that of all other keys that are asked for meanwhile. */
  async loadByKey(read: Read, key: Key): Promise<unknown> {
    return this.#answered(await this.#loader(read).load([key]))[0]
  }

  /** The record whose `by` columns hold each key, or undefined where there is none. */
  async byKeys(
    selection: Selection,
    by: readonly Column[],
    keys: readonly Key[],
    filter?: Filter,
  ): Promise<(Answer | undefined)[]> {
    if (keys.length === 0) return []
    const [scope, slice] = byKeysRead(selection, by, filter)
    const groups = await selectRows(this.session, scope, slice, keys)
    return (await this.answers(selection, slice.columns, groups)).map(([answer]) => answer)
  }

  /** As `build`, for records that go into the answer as they are. */
  async answers(selection: Selection, columns: readonly Column[], groups: Groups): Promise<Answer[][]> {
    return this.#answered(await this.build(selection, columns, groups))
  }

  /** Turns rows, whose values are those of `columns`, into records, and loads what the selection nests in them. */
  async build(selection: Selection, columns: readonly Column[], groups: Groups): Promise<Sized<Answer[]>[]> {
    const { making } = this
    const records = new Records(selection, columns)
    const lists: Sized<Answer[]>[] = []
    for (const rows of groups) {
      const list = emptyList()
      lists.push(list)
      records.expect(rows.length, making)
      for (const row of rows) {
        records.add(list, row, making)
        if (isDue()) await pause()
      }
    }
    const count = groups.reduce((sum, rows) => sum + rows.length, 0)
    if (selection.reads.length === 0 || count === 0) return lists
    const nest = async ({ relation, read }: Selection['reads'][number], index: number): Promise<void> => {
      const positions = relation.sourceColumns.map((column) => columns.indexOf(column))
      const keys: Key[] = []
      making.budget.hold(KEY_BYTES * count)
      for (const rows of groups) for (const row of rows) keys.push(positions.map((position) => row[position] as Text))
      const found = await this.#loader(read).load(keys)
      making.budget.letGo(KEY_BYTES * count)
      let next = 0
      for (const list of lists) {
        for (let i = 0; i < list.value.length; i++) records.nest(list, i, index, found[next++] as Sized, making)
      }
    }
    // Sent together, their statements share a round trip. For many rows, that is not worth holding all their keys.
    if (count * selection.reads.length <= KEYS_AT_ONCE) await Promise.all(selection.reads.map(nest))
    else for (const [index, read] of selection.reads.entries()) await nest(read, index)
    return lists
  }

  #loader(read: Read): DataLoader<readonly Key[], Sized[]> {
    const loader = this.#loaders.get(read) ?? new DataLoader((lists) => this.#fetchOnce(read, lists), { cache: false })
    this.#loaders.set(read, loader)
    return loader
  }

  async #fetchOnce(read: Read, lists: readonly (readonly Key[])[]): Promise<Sized[][]> {
    const distinct: Key[] = []
    const places = new Map<string, number>()
    const placeOf = (key: Key): number => {
      const text = keyText(key)
      const known = places.get(text)
      if (known !== undefined) return known
      places.set(text, distinct.length)
      return distinct.push(key) - 1
    }
    const wanted = lists.map((keys) => keys.map(placeOf))
    const found = await this.#fetch(read, distinct)
    return wanted.map((some) => some.map((place) => found[place] as Sized))
  }

  async #fetch(read: Read, keys: readonly Key[]): Promise<Sized[]> {
    if (read.kind === 'connection') return loadConnections(this, read, keys)
    if (read.kind === 'aggregate') return loadAggregates(this, read, keys)
    if (read.kind === 'groups') return [await loadGroups(this, read)]
    if (read.kind === 'count') {
      return (await countRows(this.session, read.scope, keys)).map((value) => ({ value, rows: 0, bytes: 0 }))
    }
    const columns = neededColumns([read.selection])
    const groups = await selectRows(
      this.session,
      read.scope,
      { ...read, columns, shown: shownPlaces(read.selection, columns) },
      keys,
    )
    const lists = await this.build(read.selection, columns, groups)
    return read.kind === 'one'
      ? lists.map(({ value, rows, bytes }) => ({ value: value[0] ?? null, rows, bytes }))
      : lists
  }

  #answered<T>(parts: readonly Sized<T>[]): T[] {
    for (const { rows, bytes } of parts) this.session.budget.answered(rows, bytes)
    return parts.map(({ value }) => value)
  }
}
