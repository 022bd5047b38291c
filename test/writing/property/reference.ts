import { LINKS, RELATIONS } from './schema.ts'
import { related, type Thing } from './world.ts'

// What docs/writing.md promises, done one row at a time on rows in memory. It shares no code with src/.

export class Refusal extends Error {}

function refuseIf(condition: unknown, reason: string): void {
  if (condition) throw new Refusal(reason)
}

const list = (value) => (value === undefined ? [] : [value].flat())
const passes = (thing: Thing, where) => where.name === undefined || where.name.in.includes(thing.name)
const nestedIn = (table: string, data) =>
  RELATIONS.filter(({ source, name }) => source === table && data[name]).map((relation) => [
    relation,
    data[relation.name],
  ])

export class Reference {
  /** Set where the docs leave the outcome open, so that only a failure's rollback can be checked. */
  open = false
  /** Set where a row takes a name that another gives up, which works only in the right order. */
  mayFail = false
  world: Thing[]
  /** The rows that the mutation answers with. */
  roots: Thing[] = []
  #updated = new Set<Thing>()
  #changes = []
  #detached = []
  #attached = []
  #creates = []
  #lookups = []
  #references = []
  #refs = new Map<string, Thing>()

  constructor(world: Thing[]) {
    this.world = world
  }

  run({ kind, table, where, data, create, update }): void {
    const rows = this.world.filter((thing) => thing.table === table)
    const one = rows.find(({ name }) => name === where?.name)
    let level = []
    if (kind === 'create') this.roots = data.map((item) => this.#create(table, item))
    else if (kind === 'updateMany') level = rows.filter((thing) => passes(thing, where)).map((thing) => [thing, data])
    else if (one) level = [[this.#name(one, create ?? {}), data ?? update]]
    else if (kind === 'upsert') this.roots = [this.#create(table, create)]
    else throw new Refusal('no such row')

    for (const [thing] of level) this.roots.push(thing)
    while (level.length > 0) level = this.#updateLevel(level)
    for (const [thing, field, value] of this.#changes) {
      this.mayFail ||= field === 'name' && this.#wasTaken(thing, value)
    }
    for (const [thing, field, value] of this.#changes) thing[field] = value
    this.#createAndConnect()
    this.#settle()
    this.#checkConstraints()
  }

  #wasTaken(thing: Thing, name: string): boolean {
    return this.world.some((other) => other !== thing && other.table === thing.table && other.name === name)
  }

  #name(thing: Thing, { _ref }): Thing {
    refuseIf(_ref && (this.#refs.get(_ref) ?? thing) !== thing, 'one _ref for two rows')
    if (_ref) this.#refs.set(_ref, thing)
    return thing
  }

  #create(table: string, data): Thing {
    const thing = { table, name: data.name, note: 'note' in data ? data.note : 'fresh', parents: {}, tags: new Set() }
    this.#creates.push([thing, data])
    return this.#name(thing, data)
  }

  /** Returns the next level's updates. Until all levels are done, rows keep the values that they had. */
  #updateLevel(level) {
    const start = this.#changes.length
    for (const [thing, data] of level) {
      this.#updated.add(thing)
      for (const field of ['name', 'note'].filter((own) => own in data)) {
        this.open ||= this.#changes
          .slice(start)
          .some(([t, f, value]) => t === thing && f === field && value !== data[f])
        this.#changes.push([thing, field, data[field]])
      }
    }
    const nested = level.flatMap(([owner, data]) => nestedIn(owner.table, data).map((entry) => [owner, ...entry]))
    const released = []
    const doomed = nested.flatMap(([owner, relation, input]) => this.#removals(owner, relation, input, released))
    for (const [child, link] of released) child.parents[link.up] = undefined
    this.#delete(doomed)
    return nested.flatMap(([owner, relation, input]) => this.#updates(owner, relation, input))
  }

  #removals(owner: Thing, relation, input, released): Thing[] {
    const own = related(this.world, owner, relation)
    const find = (where) => {
      const found = own.find(({ name }) => where === true || name === where.name)
      refuseIf(!found, 'not among its rows')
      return found
    }
    const detach = (things: Thing[], hidden = true) => {
      for (const thing of things) this.#detached.push({ owner, relation, thing, hidden })
    }
    detach(input.disconnect === true ? own : list(input.disconnect).map(find))
    if (input.set) detach(own.filter((thing) => !input.set.some(({ name }) => name === thing.name)))
    const replaces = input.create ?? input.connect ?? input.connectOrCreate ?? input.connectRef
    if (relation.kind === 'down' && !relation.many && replaces) detach(own, false)
    if (input.delete && relation.kind === 'up' && !relation.link.onDelete) released.push([owner, relation.link])
    const filtered = list(input.deleteMany).flatMap((where) => own.filter((thing) => passes(thing, where)))
    return [...list(input.delete).map(find), ...filtered]
  }

  #updates(owner: Thing, relation, input) {
    const isHidden = (thing: Thing) =>
      this.#detached.some(
        (gone) => gone.hidden && gone.owner === owner && gone.relation === relation && gone.thing === thing,
      )
    const own = related(this.world, owner, relation).filter((thing) => !isHidden(thing))
    const find = (where) => own.find(({ name }) => !relation.many || name === where.name)
    const next = []
    for (const update of list(input.update)) {
      refuseIf(!find(update.where), 'not among its rows')
      next.push([find(update.where), relation.many ? update.data : update])
    }
    for (const { where, data } of list(input.updateMany)) {
      for (const thing of own) if (passes(thing, where)) next.push([thing, data])
    }
    for (const { where, create, update } of list(input.upsert)) {
      if (find(where)) next.push([this.#name(find(where), create), update])
      else {
        const isTwin = (other) => other.upserts && other.owner === owner && other.relation === relation
        this.open ||= this.#attached.some(isTwin)
        this.#attached.push({ owner, relation, thing: this.#create(relation.target, create), upserts: true })
      }
    }
    for (const where of list(input.set)) this.#lookups.push({ owner, relation, where })
    this.#attachments(owner, relation, input)
    return next
  }

  #attachments(owner: Thing, relation, input): void {
    for (const data of list(input.create))
      this.#attached.push({ owner, relation, thing: this.#create(relation.target, data) })
    for (const where of list(input.connect)) this.#lookups.push({ owner, relation, where })
    for (const either of list(input.connectOrCreate)) this.#lookups.push({ owner, relation, ...either })
    if (input.connectRef) this.#references.push({ owner, relation, ref: input.connectRef })
  }

  #createAndConnect(): void {
    const made: Thing[] = []
    const find = ({ relation, where }) =>
      [...this.world, ...made, ...this.#creates.map(([thing]) => thing)].find(
        ({ table, name }) => table === relation.target && name === where.name,
      )
    const missed = []
    do {
      while (this.#creates.length > 0) {
        const [thing, data] = this.#creates.shift()
        made.push(thing)
        for (const [relation, input] of nestedIn(thing.table, data)) this.#attachments(thing, relation, input)
      }
      for (const lookup of this.#lookups.splice(0)) {
        const { relation, create } = lookup
        const thing = find(lookup) ?? (create && this.#create(relation.target, create))
        if (thing) this.#attached.push({ ...lookup, thing: this.#name(thing, create ?? {}) })
        else missed.push(lookup)
      }
    } while (this.#creates.length > 0)
    for (const lookup of [...missed, ...this.#references]) {
      const thing = lookup.ref ? this.#refs.get(lookup.ref) : find(lookup)
      refuseIf(!thing, 'nothing to connect')
      this.#attached.push({ ...lookup, thing })
    }
    this.world.push(...made)
  }

  #settle(): void {
    const ends = ({ owner, relation, thing }) => {
      const ownerHolds = relation.kind === 'up' || relation.target === 'tags'
      return { link: relation.link, relation, child: ownerHolds ? owner : thing, parent: ownerHolds ? thing : owner }
    }
    const attached = this.#attached.map(ends)
    const claims = ({ link, child }) => attached.filter((other) => other.link === link && other.child === child)
    const detached = this.#detached.map(ends).filter((entry) => !entry.link || claims(entry).length === 0)
    const moves = attached.filter(({ link, child, parent }) => link && child.parents[link.up] !== parent)
    for (const move of moves) {
      refuseIf(
        claims(move).some(({ parent }) => parent !== move.parent),
        'two parents',
      )
      this.#updated.add(move.child)
    }
    this.#delete(
      detached.filter(({ link, relation }) => link?.orphans && relation.kind === 'down').map(({ child }) => child),
    )

    for (const { link, child, parent } of detached) {
      if (link) child.parents[link.up] = undefined
      else child.tags.delete(parent)
    }
    for (const { link, child, parent } of attached) if (!link) child.tags.add(parent)
    for (const { link, child, parent } of moves) {
      refuseIf(!this.world.includes(parent), 'its parent is deleted')
      child.parents[link.up] = parent
    }
  }

  #delete(roots: Thing[]): void {
    const gone = new Set(roots)
    const children = (parent: Thing) =>
      LINKS.flatMap((link) =>
        this.world
          .filter((t) => t.table === link.child && t.parents[link.up] === parent)
          .map((child) => ({ link, child })),
      )
    for (const thing of gone) {
      refuseIf(this.#updated.has(thing), 'deletes a row that it updates')
      for (const { link, child } of children(thing)) if (link.onDelete === 'cascade') gone.add(child)
    }
    this.world = this.world.filter((thing) => !gone.has(thing))
    for (const thing of gone) {
      for (const { link, child } of children(thing)) {
        refuseIf(!link.onDelete, 'blocked')
        child.parents[link.up] = undefined
      }
      for (const other of this.world) other.tags.delete(thing)
    }
  }

  #checkConstraints(): void {
    const repeats = (values) => new Set(values).size < values.length
    refuseIf(repeats(this.world.map(({ table, name }) => `${table} ${name}`)), 'a name twice')
    for (const { child, up, required, unique } of LINKS) {
      const parents = this.world.filter(({ table }) => table === child).map((thing) => thing.parents[up])
      refuseIf(required && parents.includes(undefined), 'a required key is null')
      refuseIf(unique && repeats(parents.filter(Boolean)), 'a one-to-one twice')
    }
  }
}
