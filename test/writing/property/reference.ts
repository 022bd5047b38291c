import { nestedIn, Reading, refuseIf } from './reading.ts'
import { LINKS } from './schema.ts'
import type { Thing } from './world.ts'

// What docs/writing.md promises, as the rows that are there in the end. If those break no constraint, the mutation must
// succeed, whatever order that takes. It shares no code with src/.

/** An entry of `attached` or `detached`, by the row that holds the key. A many-to-many has no link. */
function ends({ owner, relation, thing }) {
  const ownerHolds = relation.kind === 'up' || relation.target === 'tags'
  return { link: relation.link, relation, child: ownerHolds ? owner : thing, parent: ownerHolds ? thing : owner }
}

export class Reference {
  /** Set where the docs leave the outcome open, so that only a failure's rollback can be checked. */
  open = false
  /** Set where a row is updated and also deleted, which is refused unless its update can simply be left out. */
  mayFail = false
  /** What the mutation does that the test wants to have seen succeed. */
  readonly traits = new Set<string>()
  world: Thing[]
  /** The rows that the mutation answers with. */
  roots: Thing[] = []

  constructor(world: Thing[]) {
    this.world = world
  }

  run(mutation) {
    refuseIf(mutation.unsent.length > 0, 'a variable was not sent')
    // No update or connect finds a row that the mutation deletes. To leave one out may change what else is deleted.
    const unfound = new Set<Thing>()
    for (;;) {
      const reading = new Reading(this.world, unfound).read(mutation)
      const lost = this.#firstLost(reading)
      if (!lost) return this.#finish(reading)
      unfound.add(lost)
    }
  }

  /** What the mutation makes of the keys: which are given a parent, and which lose theirs. */
  #keysOf(reading: Reading) {
    const attached = reading.attached.map(ends)
    const claims = ({ link, child }) => attached.filter((other) => other.link === link && other.child === child)
    const detached = reading.detached.map(ends).filter((entry) => !entry.link || claims(entry).length === 0)
    const moves = attached.filter(({ link, child, parent }) => link && child.parents[link.up] !== parent)
    const cleared = detached.filter(({ link }) => link && !link.required)
    return { attached, claims, detached, moves, cleared, leaving: [...moves, ...cleared] }
  }

  /** The roots and all that hangs on them, short of the rows that leave. */
  #cascade(roots: Thing[], leaving = []): Set<Thing> {
    const gone = new Set(roots)
    for (const parent of gone) {
      for (const link of LINKS.filter(({ onDelete }) => onDelete === 'cascade')) {
        const stays = (child: Thing) => !leaving.some((one) => one.link === link && one.child === child)
        for (const child of this.world)
          if (child.table === link.child && child.parents[link.up] === parent && stays(child)) gone.add(child)
      }
    }
    return gone
  }

  #firstLost(reading: Reading): Thing | undefined {
    const { leaving } = this.#keysOf(reading)
    const deletedBy = (depth: number) => reading.deleted.flatMap(({ thing, level }) => (level <= depth ? [thing] : []))
    const gone = this.#cascade(deletedBy(Infinity), leaving)
    const nested = reading.updates.filter(({ level }) => level > 0)
    for (const { thing, data, level } of nested) {
      const inputs = nestedIn(thing.table, data)
      if (inputs.length === 0 || !this.#cascade(deletedBy(level)).has(thing)) continue
      // The row is saved or not by the very input that applies only if it is saved.
      this.mayFail = true
      this.open ||= inputs.some(
        ([{ kind }, input]) =>
          kind !== 'up' || input.update || input.upsert || input.create || input.connectOrCreate || input.delete,
      )
    }
    const lost = nested.filter(({ thing }) => gone.has(thing))
    const fromAbove = lost.find(({ thing, level }) => this.#cascade(deletedBy(level), leaving).has(thing))
    this.mayFail ||= !fromAbove && lost.length > 0
    return (fromAbove ?? lost[0] ?? reading.attached.find(({ thing, ref }) => !ref && gone.has(thing)))?.thing
  }

  #finish(reading: Reading): void {
    this.open ||= reading.upsertsTwice || reading.hasTie
    refuseIf(reading.missing, reading.missing)
    const { attached, claims, detached, moves, cleared, leaving } = this.#keysOf(reading)
    for (const move of moves)
      refuseIf(
        claims(move).some(({ parent }) => parent !== move.parent),
        'two parents',
      )
    const orphans = detached.filter(({ link, relation }) => link?.orphans && relation.kind === 'down')
    const roots = [...reading.deleted.map(({ thing }) => thing), ...orphans.map(({ child }) => child)]
    const gone = this.#cascade(roots, leaving)
    for (const { thing, data, byFilter } of reading.updates) {
      refuseIf(
        gone.has(thing) && (!byFilter || nestedIn(thing.table, data).length > 0),
        'deletes a row that it updates',
      )
    }
    for (const { child, parent } of moves)
      refuseIf(gone.has(child) || gone.has(parent), 'deletes a row that it connects')
    if ([...this.#cascade(roots)].some((thing) => !gone.has(thing))) this.traits.add('moves a row out of a cascade')

    const before = this.#uniqueKeys(this.world.filter((thing) => !gone.has(thing)))
    const values = new Map(this.world.map((thing) => [thing, reading.valuesOf(thing)]))
    for (const [thing, own] of values) Object.assign(thing, own)
    for (const { link, child, parent } of detached) {
      if (link) child.parents[link.up] = undefined
      else child.tags.delete(parent)
    }
    for (const { link, child, parent } of attached) {
      if (link) child.parents[link.up] = parent
      else child.tags.add(parent)
    }
    for (const office of this.world.filter(({ nationName }) => nationName)) {
      const nation = this.world.find(({ table, name }) => table === 'nations' && name === office.nationName)
      const connected = attached.find(({ child, link }) => child === office && link?.up === 'nation')
      refuseIf(connected && connected.parent !== nation, 'two nations')
      if (office.parents.nation !== nation && cleared.some(({ child }) => child === office))
        this.traits.add('changes a shared column')
      office.parents.nation = nation
    }

    this.world = [...this.world.filter((thing) => !gone.has(thing)), ...reading.created]
    this.roots = reading.roots
    for (const thing of this.world) {
      for (const tag of thing.tags) if (gone.has(tag)) thing.tags.delete(tag)
      for (const { up, onDelete } of LINKS.filter(
        ({ child, up }) => child === thing.table && gone.has(thing.parents[up]),
      )) {
        refuseIf(onDelete !== 'null', 'blocked')
        thing.parents[up] = undefined
      }
    }
    this.#checkConstraints(before)
  }

  /** Each entry of a unique index, as [index, the parent that it is within, value, row]. */
  #uniqueKeys(things: Thing[]) {
    return things.flatMap((thing) => {
      const { table, name, position, main, parents } = thing
      return [
        ['name', table, name, thing],
        ...(table === 'versions' ? [['position', parents.doc, position, thing]] : []),
        ...(main ? [['flag', parents.owner, true, thing]] : []),
        ...(table === 'profiles' && parents.person ? [['one-to-one', parents.person, true, thing]] : []),
      ]
    })
  }

  #checkConstraints(before): void {
    const entries = this.#uniqueKeys(this.world)
    for (const entry of entries) {
      const isRival = (other) => other[3] !== entry[3] && [0, 1, 2].every((i) => other[i] === entry[i])
      refuseIf(entries.some(isRival), `a ${entry[0]} twice`)
      if (before.some(isRival)) this.traits.add(`passes a ${entry[0]} on`)
    }
    for (const { table, parents } of this.world) {
      for (const { child, up, required } of LINKS)
        refuseIf(child === table && required && !parents[up], 'a required key is null')
      refuseIf(parents.province && parents.province.parents.nation !== parents.nation, 'a province of another nation')
    }
  }
}
