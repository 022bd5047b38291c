import { badInput, type Path, pathText } from '../../base/errors.ts'
import type { Deleter } from '../../cascade/deleter.ts'
import type { Catalog } from '../../db/catalog.ts'
import type { Session } from '../../db/session.ts'
import type { Query } from '../../db/statement.ts'
import type { ForeignKey, Relation } from '../../model/model.ts'
import { type Key, keyText } from '../../read/row-keys.ts'
import type { Unique } from '../../read/unique.ts'
import type { RequestContext } from '../context.ts'
import type { RowInput, UpsertInput } from '../input/row-input.ts'
import { locate, type Probe } from './locate.ts'
import type { RowWork } from './row.ts'
import { type Assignment, knownKey, Row } from './row.ts'
import { StoredRows } from './stored-rows.ts'

/** One owner's side of a relation. */
export interface Owned {
  readonly owner: Row
  readonly relation: Relation
}

export type Lookup = Owned & { readonly where: Unique; readonly create?: RowInput }
export type Pair = Owned & Omit<Assignment, 'parent'> & { readonly target: Row }

/** A child that is taken from its parent on `foreignKey`, unless the mutation gives it one again. */
export interface Detachment {
  readonly child: Row
  readonly foreignKey: ForeignKey
  /** The relation through which it was asked for. */
  readonly relation: Relation
  readonly path: Path
}

/** The rows of one mutation field, and the input that has yet to be turned into rows. */
export class Plan {
  readonly context: RequestContext
  readonly session: Session
  readonly deleter: Deleter
  readonly stored = new StoredRows()
  readonly created = new Set<Row>()
  /** Each stored row that is written to, with what was known of it before. */
  readonly updated = new Map<Row, Row['known']>()
  /** The look-ups whose miss led to a new row. Another request may be making the same one. */
  readonly misses: Probe[] = []
  /** The rows that such look-ups did find, and passed over because the mutation takes them away or renames them. */
  readonly passedOver = new Set<Row>()
  /** Whether the plan is a list of rows, none of which anything else relies on. */
  standalone = false
  /** The statement that will read the field's records, if their keys are known by now. */
  readBack?: (catalog: Catalog) => Query | undefined

  readonly creates: RowWork[] = []
  readonly updates: RowWork[] = []
  readonly upserts: (Owned & UpsertInput)[] = []
  readonly lookups: Lookup[] = []
  readonly references: (Owned & { readonly name: string; readonly path: Path })[] = []
  readonly pairs: Pair[] = []
  readonly detachments: Detachment[] = []
  /** The parents that an update has moved a child away from, on foreign keys whose orphans are deleted. */
  readonly formerParents: { foreignKey: ForeignKey; key: Key }[] = []

  readonly #refs = new Map<string, Row>()
  /** The parent that the input has asked for on each foreign key, also where the child has it already. */
  readonly #claims = new Map<Row, Map<ForeignKey, Assignment>>()

  constructor(context: RequestContext, deleter: Deleter) {
    this.context = context
    this.session = context.loaders.session
    this.deleter = deleter
  }

  async locate(probes: readonly Probe[]): Promise<Row[][]> {
    const found = await locate(this.session, probes)
    return probes.map(({ table }, i) => found[i]?.map((texts) => this.stored.found(table, texts)) ?? [])
  }

  create(input: RowInput): Row {
    this.session.budget.written(1)
    const row = new Row(input.table, input.path, 'new')
    this.created.add(row)
    this.creates.push({ row, input })
    this.name(row, input)
    return row
  }

  /** Creates the row that `probe` did not find. */
  createMissing(input: RowInput, probe: Probe, where?: Unique, passedOver: readonly Row[] = []): Row {
    this.misses.push(probe)
    for (const row of passedOver) this.passedOver.add(row)
    return Object.assign(this.create(input), {
      needed: true,
      sought: JSON.stringify(where?.key.map((column) => where.values.get(column))),
    })
  }

  update(row: Row, input: RowInput): void {
    this.session.budget.written(1)
    if (!this.updated.has(row)) {
      this.updated.set(row, new Map(row.known))
      row.path = input.path
    }
    this.updates.push({ row, input })
  }

  /** Enters a row as updated for the sake of its key alone. */
  touch(row: Row, path: Path): void {
    if (this.updated.has(row)) return
    this.update(row, {
      table: row.table,
      path,
      ref: undefined,
      values: new Map(),
      relations: [],
      source: {},
      place: { creating: false },
    })
  }

  name(row: Row, { ref, path }: RowInput): void {
    if (ref === undefined) return
    const known = this.#refs.get(ref)
    if (known && known !== row) {
      const other = known.path === path ? 'it is nested in a bulk update' : `so has ${pathText(known.path)}`
      throw badInput({ up: path, key: '_ref' }, `"${ref}" would name more than one row: ${other}`)
    }
    this.#refs.set(ref, row)
  }

  named(ref: string): Row | undefined {
    return this.#refs.get(ref)
  }

  attach({ owner, relation }: Owned, target: Row, path: Path, named: boolean): void {
    if (relation.kind === 'parent') this.assign(owner, relation.foreignKey, { parent: target, path, named })
    else if (relation.kind === 'children') this.assign(target, relation.foreignKey, { parent: owner, path, named })
    else this.session.budget.check('rowsWritten', this.pairs.push({ owner, relation, target, path, named }))
  }

  assign(child: Row, foreignKey: ForeignKey, assignment: Assignment): void {
    const { parent, path } = assignment
    const earlier = child.parents.get(foreignKey) ?? this.#claims.get(child)?.get(foreignKey)
    if (earlier && earlier.parent !== parent) {
      const problem = `this gives a ${child.table.names.type} another ${parent.table.names.type} than ${pathText(earlier.path)} does`
      throw badInput(path, problem)
    }
    if (child.state === 'stored') {
      this.#claims.set(child, (this.#claims.get(child) ?? new Map()).set(foreignKey, assignment))
      const matches = [...(foreignKey.match ?? [])].every(([column, text]) => child.known.get(column) === text)
      const key = knownKey(child, foreignKey.columns)
      const pointsThere =
        parent.state === 'stored' &&
        !key.includes(null) &&
        keyText(key) === keyText(knownKey(parent, foreignKey.references))
      if (matches && pointsThere && !foreignKey.columns.some((column) => child.values.has(column))) return
      this.touch(child, path)
    }
    child.parents.set(foreignKey, assignment)
    for (const [column, text] of foreignKey.match ?? []) child.values.set(column, text)
    parent.needed = true
  }

  /** Whether the input gives a stored row a parent on this foreign key, be it a new one or the one that it has. */
  isAttached(child: Row, foreignKey: ForeignKey): boolean {
    const givesKey = foreignKey.columns.some(
      (column) => (child.values.get(column) ?? null) !== null && child.values.get(column) !== child.known.get(column),
    )
    return givesKey || (this.#claims.get(child)?.has(foreignKey) ?? false)
  }

  /** The rows with something to write. */
  *rows(): Iterable<Row> {
    yield* this.updated.keys()
    for (const row of this.created) if (!this.updated.has(row)) yield row
  }
}
