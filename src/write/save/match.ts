import { badInput, clientError, pathText } from '../../base/errors.ts'
import { groupBy } from '../../base/group-by.ts'
import { eachPaced, mapPaced } from '../../base/paced.ts'
import { isSettable, may } from '../../model/exposure.ts'
import type { Column, Relation, Table } from '../../model/model.ts'
import { EVERY_ROW } from '../../read/filter.ts'
import { DIRECTIONS, type Sort, withTieBreak } from '../../read/order.ts'
import type { Key } from '../../read/row-keys.ts'
import { selectRows } from '../../read/select.ts'
import type { FieldWrite } from '../field.ts'
import { knownKey, type Row } from '../plan/row.ts'
import { trackingOf } from '../plan/tracking.ts'
import {
  type FormList,
  type FormRow,
  hasShownKey,
  isShared,
  type Loaded,
  listsOf,
  nestingColumns,
  textOf,
} from './form.ts'
import { keyOf } from './form-keys.ts'
import { holds } from './same-value.ts'

/** The memory of a form's row, with its part of the input that is made from it. */
const FORM_ROW_BYTES = 500

const givenColumns = (table: Table, forms: readonly FormRow[]): Column[] =>
  table.columns.filter((column) => !column.hidden && forms.some(({ given }) => Object.hasOwn(given, column.name)))

/** For each key, the rows that the caller sees, with the columns that `forms` give. They are not locked. */
export async function load(
  { session, catalog, stored }: FieldWrite,
  table: Table,
  by: Relation | readonly Column[],
  keys: readonly Key[],
  forms: readonly FormRow[] = [],
): Promise<Loaded[][]> {
  const tracking = trackingOf(catalog, table)
  const position = 'kind' in by && by.position ? [by.position] : []
  const columns = [...new Set([...tracking.columns, ...position, ...givenColumns(table, forms)])]
  const sorts = position.map((column): Sort => ({ column, ...DIRECTIONS.ASC }))
  const order = withTieBreak(table, sorts)
  const groups = await selectRows(session, { table, filter: EVERY_ROW, by }, { columns, order }, keys)
  return mapPaced(groups, (rows) =>
    rows.map((texts) => ({ row: stored.found(table, tracking, texts), columns, texts })),
  )
}

export function keyNotFound({ table, path, list }: FormRow): Error {
  const fields = table.identity.map(({ name }) => name)
  const key = `this ${fields.join(' and ')}`
  const message =
    list?.relation.kind === 'children'
      ? `the ${table.names.type} with ${key} does not exist, or has a parent outside of this form`
      : `no ${table.names.type} has ${key}`
  return clientError('NOT_FOUND', message, { path, table: table.label, fields })
}

/** Whether a row may be created with the key that the form gives it. */
export function takesKey(form: FormRow): boolean {
  const isOpen = (column: Column): boolean => !column.counted && isSettable(column)
  return form.table.identity.every((column) => isOpen(column) || nestingColumns(form).includes(column))
}

/** Finds the stored row behind each row of a form, one level at a time and in one statement for each relation. */
export class Matcher {
  /** Every list of the form that is looked at, those above first. */
  readonly lists: FormList[] = []
  readonly #write: FieldWrite
  /** Rows with no key are compared each with each, which has to end somewhere. */
  #comparisons = 0

  constructor(write: FieldWrite) {
    this.#write = write
  }

  /** The root has been found already, if it is stored. */
  async run(root: FormRow): Promise<void> {
    for (let level = [root]; level.length > 0; ) {
      await eachPaced(level, (form) => Object.assign(form, { lists: listsOf(form) }))
      const lists = level.flatMap((form) => form.lists)
      const forms = lists.flatMap(({ rows }) => rows)
      this.#write.session.budget.hold(FORM_ROW_BYTES * forms.length)
      for (const list of lists) this.lists.push(list)
      await this.#loadLists(lists.filter(({ owner }) => owner.stored))
      const keys = new Map(await mapPaced(forms, (form) => [form, keyOf(form)] as const))
      await this.#matchListed(lists, keys)
      await this.#findOthers(
        forms.filter((form) => !form.stored && keys.get(form)),
        keys,
      )
      level = forms.filter((form) => !(form.stored && isShared(form)))
    }
  }

  async #loadLists(all: readonly FormList[]): Promise<void> {
    const loading = [...groupBy(all, ({ relation }) => relation)].map(async ([relation, lists]) => {
      const { target, sourceColumns, kind } = relation
      const owners = lists.map(({ owner }) => knownKey(owner.stored?.row as Row, sourceColumns))
      const compared = kind === 'children' || !hasShownKey(target) ? lists.flatMap(({ rows }) => rows) : []
      const found = await load(this.#write, target, relation, owners, compared)
      for (const [i, list] of lists.entries()) list.stored = found[i] ?? []
    })
    await Promise.all(loading)
  }

  async #matchListed(lists: readonly FormList[], keys: ReadonlyMap<FormRow, Key | undefined>): Promise<void> {
    const matches = await this.#write.equality.settled(() =>
      mapPaced(lists, (list) => (hasShownKey(list.relation.target) ? this.#byKey(list, keys) : this.#byContent(list))),
    )
    for (const [i, { rows }] of lists.entries()) {
      for (const [n, form] of rows.entries()) {
        const match = matches[i]?.[n]
        if (match && 'given' in match) {
          throw badInput(
            form.path,
            `this ${form.table.names.type} is in the list twice: ${pathText(match.path)} has its key`,
          )
        }
        form.stored = match
        form.isListed = match !== undefined
      }
    }
  }

  /** For each row of the list: its stored row, or the earlier row that has the same key. */
  #byKey(
    { rows, stored, relation }: FormList,
    keys: ReadonlyMap<FormRow, Key | undefined>,
  ): (Loaded | FormRow | undefined)[] {
    const { target } = relation
    const idOf = (key: Key): string | undefined => this.#write.equality.keyId(target, target.identity, key)
    const byId = new Map<string | undefined, Loaded | FormRow>(
      stored.map((one) => [idOf(knownKey(one.row, target.identity)), one]),
    )
    return rows.map((form) => {
      const key = keys.get(form)
      const match = key && byId.get(idOf(key))
      if (key) byId.set(idOf(key), form)
      return match
    })
  }

  /** Where rows have no key to go by, one that is as it was stands for itself. Most are at the place where they were. */
  #byContent({ rows, stored, relation: { target } }: FormList): (Loaded | undefined)[] {
    const left = new Set(stored)
    return rows.map((form) => {
      const columns = givenColumns(target, [form])
      const isSame = (one: Loaded): boolean =>
        columns.every((column) =>
          holds(this.#write.equality, target, column, textOf(one, column), form.given[column.name]),
        )
      this.#write.session.budget.check('inputSize', ++this.#comparisons)
      for (const one of left) {
        if (isSame(one)) return left.delete(one) ? one : undefined
        this.#comparisons++
      }
      return undefined
    })
  }

  /** Looks for the rows with a key that their list does not have now. */
  async #findOthers(all: readonly FormRow[], keys: ReadonlyMap<FormRow, Key | undefined>): Promise<void> {
    const loading = [...groupBy(all, ({ table }) => table)].map(async ([table, forms]) => {
      const sought = forms.map((form) => keys.get(form) as Key)
      const found = await load(
        this.#write,
        table,
        table.identity,
        sought,
        forms.filter((form) => !isShared(form)),
      )
      for (const [i, form] of forms.entries()) form.stored = found[i]?.[0]
    })
    await Promise.all(loading)
    const missing = all.find(
      (form) => !form.stored && !(takesKey(form) && (!isShared(form) || may(form.table, 'create'))),
    )
    if (missing) throw keyNotFound(missing)
  }
}
