import { FIELDS, plain, RELATIONS } from './schema.ts'
import { related, type Thing } from './world.ts'

export class Refusal extends Error {}

export function refuseIf(condition: unknown, reason: string): void {
  if (condition) throw new Refusal(reason)
}

const list = (value) => (value === undefined ? [] : [value].flat())
const isNamed = (where) => (thing: Thing) => where === true || thing.name === plain(where.name)
const passes = (where) => (thing: Thing) => where.name === undefined || where.name.in.includes(thing.name)

export const nestedIn = (table: string, data) =>
  RELATIONS.filter(({ source, name }) => source === table && data[name]).map((relation) => [
    relation,
    data[relation.name],
  ])

/** What a mutation says about the rows as they were. It changes none of them, and knows nothing of any order of writing. */
export class Reading {
  /** The rows that the mutation answers with. */
  roots: Thing[] = []
  created: Thing[] = []
  /** Each with its depth in the input. */
  deleted: { thing: Thing; level: number }[] = []
  /** The later of two wins a column. */
  updates: { thing: Thing; data; level: number; byFilter: boolean; input? }[] = []
  detached = []
  attached = []
  /** Set where two upserts make one row, which is as if the second stood in a later field. */
  upsertsTwice = false
  readonly #world: Thing[]
  readonly #unfound: Set<Thing>
  #creates = []
  #lookups = []
  #references = []
  #refs = new Map<string, Thing>()

  /** `unfound` are rows that the mutation is known to delete, so that no update or connect finds them. */
  constructor(world: Thing[], unfound: Set<Thing>) {
    this.#world = world
    this.#unfound = unfound
  }

  /** A name or a key that leads nowhere, which is an error unless its part of the input turns out not to apply. */
  missing: string | undefined

  read({ kind, table, where, data, create, update }): this {
    const rows = this.#world.filter((thing) => thing.table === table)
    const one = kind === 'update' || kind === 'upsert' ? rows.find(isNamed(where)) : undefined
    if (kind === 'create') this.roots = data.map((item) => this.#create(table, item))
    else if (kind === 'updateMany') this.roots = rows.filter(passes(where))
    else if (one) this.roots = [this.#name(one, create ?? {})]
    else if (kind === 'upsert') this.roots = [this.#create(table, create)]
    else throw new Refusal('no such row')

    let found = this.roots
      .filter((thing) => rows.includes(thing))
      .map((thing) => ({ thing, data: data ?? update, byFilter: false }))
    for (let level = 0; found.length > 0; level++) {
      for (const entry of found) this.updates.push({ ...entry, level })
      const nested = found.flatMap(({ thing, data }) => nestedIn(thing.table, data).map((entry) => [thing, ...entry]))
      for (const [owner, relation, input] of nested) this.#removals(owner, relation, input, level + 1)
      found = [
        ...nested
          .flatMap(([owner, relation, input]) =>
            this.#upserts(owner, relation, input).map((entry) => ({ ...entry, input })),
          )
          .map((entry) => ({ ...entry, isUpsert: true })),
        ...nested.flatMap(([owner, relation, input]) =>
          this.#updates(owner, relation, input).map((entry) => ({ ...entry, input })),
        ),
      ].sort((a, b) => Number(a.isUpsert ?? false) - Number(b.isUpsert ?? false))
      for (const [owner, relation, input] of nested) this.#attachments(owner, relation, input)
    }
    this.#createAndConnect()
    return this
  }

  /** Whether two relations' inputs, at one depth, give a column different values. The docs do not say which wins. */
  get hasTie(): boolean {
    const differ = (a, b) =>
      [...FIELDS, 'nationName'].some((field) => field in a && field in b && a[field] !== b[field])
    return this.updates.some((a) =>
      this.updates.some(
        (b) => a.thing === b.thing && a.level === b.level && a.input !== b.input && differ(a.data, b.data),
      ),
    )
  }

  /** The columns of a row in the end. */
  valuesOf(thing: Thing) {
    const values = { ...thing }
    for (const { data } of this.updates.filter((update) => update.thing === thing)) {
      for (const field of [...FIELDS, 'nationName']) if (field in data) values[field] = data[field]
    }
    return { ...values, name: plain(values.name) }
  }

  #need(thing: Thing | undefined, reason = 'not among its rows'): Thing[] {
    if (!thing) this.missing ??= reason
    return thing ? [thing] : []
  }

  #name(thing: Thing, { _ref }): Thing {
    if (_ref && (this.#refs.get(_ref) ?? thing) !== thing) this.missing ??= 'one _ref for two rows'
    if (_ref) this.#refs.set(_ref, thing)
    return thing
  }

  #create(table: string, data): Thing {
    const { position, main } = data
    const thing = {
      table,
      name: plain(data.name),
      note: 'note' in data ? data.note : 'fresh',
      position,
      main,
      parents: {},
      tags: new Set(),
    }
    this.created.push(thing)
    this.#creates.push([thing, data])
    return this.#name(thing, data)
  }

  #isFound = (thing: Thing): boolean =>
    !this.#unfound.has(thing) && !this.deleted.some((entry) => entry.thing === thing)

  #removals(owner: Thing, relation, input, level: number): void {
    const own = related(this.#world, owner, relation)
    const named = (where) => this.#need(own.find(isNamed(where)))
    const detach = (things: Thing[], by: string) =>
      this.detached.push(...things.map((thing) => ({ owner, relation, thing, by })))
    const { link, kind, many } = relation
    const deleted = [
      ...list(input.delete).flatMap(named),
      ...list(input.deleteMany).flatMap((where) => own.filter(passes(where))),
    ]
    this.deleted.push(...deleted.map((thing) => ({ thing, level })))
    if (kind === 'up' && input.delete) {
      if (!link.onDelete || (input.disconnect && !link.required)) detach(own, 'delete')
    } else detach(input.disconnect === true ? own : list(input.disconnect).flatMap(named), 'disconnect')
    if (input.set)
      detach(
        own.filter((thing) => !input.set.some((where) => isNamed(where)(thing))),
        'set',
      )
    const replaces = input.create ?? input.connect ?? input.connectOrCreate ?? input.connectRef
    if (kind === 'down' && !many && replaces) detach(own, 'replacement')
    for (const where of list(input.set)) this.#lookups.push({ owner, relation, where, keeps: own.some(isNamed(where)) })
  }

  #removalsOf = (owner: Thing, relation, thing: Thing) =>
    this.detached.filter(
      (one) => one.owner === owner && one.relation === relation && one.thing === thing && /disconnect|set/.test(one.by),
    )

  #upserts(owner: Thing, relation, input) {
    const own = related(this.#world, owner, relation).filter(this.#isFound)
    return list(input.upsert).flatMap(({ where = true, create, update }) => {
      const thing = own.find(isNamed(where))
      const removals = this.#removalsOf(owner, relation, thing)
      if (thing && removals.every(({ by }) => by === 'set')) {
        this.detached = this.detached.filter((one) => !removals.includes(one))
        return [{ thing: this.#name(thing, create), data: update, byFilter: false }]
      }
      const made = this.#create(relation.target, create)
      this.upsertsTwice ||= this.attached.some(
        (other) =>
          other.upserts &&
          other.owner === owner &&
          other.relation === relation &&
          (!relation.many || other.thing.name === made.name),
      )
      this.attached.push({ owner, relation, thing: made, upserts: true })
      return []
    })
  }

  #updates(owner: Thing, relation, input) {
    const own = related(this.#world, owner, relation).filter(
      (thing) => this.#isFound(thing) && this.#removalsOf(owner, relation, thing).length === 0,
    )
    return [
      ...list(input.update).flatMap((update) => {
        const { where, data } = relation.many ? update : { where: true, data: update }
        return this.#need(own.find(isNamed(where))).map((thing) => ({ thing, data, byFilter: false }))
      }),
      ...list(input.updateMany).flatMap(({ where, data }) =>
        own.filter(passes(where)).map((thing) => ({ thing, data, byFilter: true })),
      ),
    ]
  }

  #attachments(owner: Thing, relation, input): void {
    for (const data of list(input.create))
      this.attached.push({ owner, relation, thing: this.#create(relation.target, data) })
    for (const where of list(input.connect)) this.#lookups.push({ owner, relation, where })
    for (const either of list(input.connectOrCreate)) this.#lookups.push({ owner, relation, ...either })
    if (input.connectRef) this.#references.push({ owner, relation, ref: input.connectRef })
  }

  /** A key leads to the row that has it in the end. Failing that, a `connect` takes the row that had it. */
  #createAndConnect(): void {
    const candidates = ({ relation }) =>
      [...this.#world.filter(this.#isFound), ...this.created].filter(({ table }) => table === relation.target)
    const byOldName = (lookup) => candidates(lookup).find(isNamed(lookup.where))
    const find = (lookup) =>
      (lookup.keeps && this.#world.includes(byOldName(lookup)) && byOldName(lookup)) ||
      candidates(lookup).find((thing) => this.valuesOf(thing).name === plain(lookup.where.name))
    const missed = []
    do {
      while (this.#creates.length > 0) {
        const [thing, data] = this.#creates.shift()
        for (const [relation, input] of nestedIn(thing.table, data)) this.#attachments(thing, relation, input)
      }
      for (const lookup of this.#lookups.splice(0)) {
        const { relation, create } = lookup
        const thing = find(lookup) ?? (create && this.#create(relation.target, create))
        if (thing) this.attached.push({ ...lookup, thing: this.#name(thing, create ?? {}) })
        else missed.push(lookup)
      }
    } while (this.#creates.length > 0)
    for (const lookup of [...missed, ...this.#references]) {
      const thing = lookup.ref ? this.#refs.get(lookup.ref) : (find(lookup) ?? byOldName(lookup))
      for (const found of this.#need(thing, 'nothing to connect')) this.attached.push({ ...lookup, thing: found })
    }
  }
}
