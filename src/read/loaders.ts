import DataLoader from 'dataloader'
import type { Session } from '../db/session.ts'
import type { Column, Text } from '../model/model.ts'
import { loadConnections } from './connection.ts'
import { EVERY_ROW } from './filter.ts'
import { type Answer, neededColumns, type Read, type Selection, slot } from './read-plan.ts'
import { type Key, keyText } from './row-keys.ts'
import { countRows, selectRows, type TextRow } from './select.ts'

/**
 * One request's DataLoaders: one for each read in the query, which fetches for all its parents at once and for
 * each distinct key once. A loader belongs to one place in the query, so a later mutation field never meets rows
 * that an earlier one cached. Answers are complete when they are returned, and so can be taken before a delete.
 */
export class Loaders {
  readonly session: Session
  readonly #loaders = new Map<Read, DataLoader<Key, unknown, string>>()

  constructor(session: Session) {
    this.session = session
  }

  load(read: Read, key: Key = []): Promise<unknown> {
    let loader = this.#loaders.get(read)
    if (!loader) {
      loader = new DataLoader((keys) => this.#fetch(read, keys), { cacheKeyFn: keyText })
      this.#loaders.set(read, loader)
    }
    return loader.load(key)
  }

  /** The record whose `by` columns hold each key, or undefined where there is none. */
  async byKeys(selection: Selection, by: readonly Column[], keys: readonly Key[]): Promise<(Answer | undefined)[]> {
    if (keys.length === 0) return []
    const columns = neededColumns([selection])
    const scope = { table: selection.table, filter: EVERY_ROW, by }
    const groups = await selectRows(this.session, scope, { columns, order: [] }, keys)
    return (await this.answers(selection, columns, groups)).map(([answer]) => answer)
  }

  /** Turns rows, whose values are those of `columns`, into answers, and loads what the selection nests in them. */
  async answers(
    selection: Selection,
    columns: readonly Column[],
    groups: readonly (readonly TextRow[])[],
  ): Promise<Answer[][]> {
    const shown = selection.columns.map((column) => ({ column, position: columns.indexOf(column) }))
    const nested = selection.reads.map(({ alias, relation, read }) => ({
      name: slot(alias),
      read,
      positions: relation.sourceColumns.map((column) => columns.indexOf(column)),
    }))
    const pending: Promise<void>[] = []
    const answerOf = (row: TextRow): Answer => {
      const answer: Answer = {}
      for (const { column, position } of shown) {
        const text = row[position] as Text
        answer[column.name] = text === null ? null : column.decode(text)
      }
      for (const { name, read, positions } of nested) {
        const loading = this.load(
          read,
          positions.map((position) => row[position] as Text),
        )
        pending.push(
          loading.then((value) => {
            answer[name] = value
          }),
        )
      }
      return answer
    }
    try {
      return groups.map((rows) => rows.map(answerOf))
    } finally {
      // Also when a value fails to decode: the loads already begun must not be left without a handler.
      await Promise.all(pending)
    }
  }

  async #fetch(read: Read, keys: readonly Key[]): Promise<unknown[]> {
    if (read.kind === 'count') return countRows(this.session, read.scope, keys)
    if (read.kind === 'connection') return loadConnections(this, read, keys)
    const columns = neededColumns([read.selection])
    const groups = await selectRows(this.session, read.scope, { ...read, columns }, keys)
    const answers = await this.answers(read.selection, columns, groups)
    return read.kind === 'one' ? answers.map(([answer]) => answer ?? null) : answers
  }
}
