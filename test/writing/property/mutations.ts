import { RELATIONS, TYPES } from './schema.ts'
import { related, type Thing } from './world.ts'

const ATTACH = ['create', 'connect', 'connectOrCreate']
const TO_ONE = [...ATTACH, 'connectRef']
const CHANGE = ['update', 'update', 'upsert', 'disconnect', 'delete']

const writable = (table: string) => RELATIONS.filter(({ source, target }) => source === table && target in TYPES)

/** A variable that the request declares and does not send. */
class Unsent {
  constructor(name: string, type: string) {
    Object.assign(this, { name, type })
  }
}

/** Makes up a nested mutation. It mostly names rows that are there, so that most mutations get far. */
export class MutationMaker {
  /** The nested operations that it has used, as `down set`. */
  readonly used = new Set<string>()
  readonly #world: Thing[]
  readonly #below: (limit: number) => number
  readonly #prefix: string
  readonly #made: { table: string; data }[] = []
  readonly #sought = new Map<string, object>()
  readonly #references = []
  readonly #renames: { table: string; name: string }[] = []
  readonly #unsent: Unsent[] = []
  #count = 0

  constructor(world: Thing[], below: (limit: number) => number, prefix: string) {
    this.#world = world
    this.#below = below
    this.#prefix = prefix
  }

  make() {
    const table = this.#pick([...Object.keys(TYPES), 'people', 'people', 'docs'])
    const kind = this.#pick(['update', 'update', 'update', 'updateMany', 'upsert', 'create'])
    const mutation = { kind, table, unsent: this.#unsent, ...this.#arguments(kind, table) }
    // Last of all, so that a reference may also point ahead.
    for (const [input, target] of this.#references)
      input.connectRef = this.#pick(this.#made.filter((made) => made.table === target)).data._ref
    // Some of what was made up may have been dropped again.
    return {
      ...mutation,
      unsent: this.#unsent.filter(({ name }) => literal({ ...mutation, unsent: [] }).includes(`$${name} `)),
    }
  }

  #arguments(kind: string, table: string) {
    const rows = this.#rowsOf(table)
    if (kind === 'create') return { data: this.#some(() => this.#newRow(table, 2)) }
    if (kind === 'updateMany')
      return { where: this.#filter(rows), data: this.#changes(table, this.#pick(rows), 1, true) }
    if (kind === 'upsert') return this.#upsert(table, rows, 2)
    const row = this.#pick(rows)
    return { where: this.#where(table, row?.name ?? 'none'), data: this.#changes(table, row, 3) }
  }

  #pick = <T>(items: T[]): T => items[items.length > 1 ? this.#below(items.length) : 0]
  #oneIn = (n: number): boolean => this.#below(n) === n - 1
  #some = (item) => Array.from({ length: this.#pick([1, 1, 2, 3]) }, item)
  #rowsOf = (table: string) => this.#world.filter((thing) => thing.table === table)
  #fresh = () => `${this.#prefix}${this.#count++}`

  #filter(rows: Thing[]) {
    if (!this.#oneIn(12)) return { name: { in: rows.filter(() => !this.#oneIn(3)).map(({ name }) => name) } }
    const unsent = (type: string) => this.#unsent[this.#unsent.push(new Unsent(`v${this.#unsent.length}`, type)) - 1]
    const relation = this.#pick(RELATIONS.filter(({ source }) => source === rows[0]?.table))
    if (!relation || this.#oneIn(3)) return { name: { in: unsent('[String!]') } }
    const empty = { name: unsent('CascadeStringFilter') }
    return this.#oneIn(2) ? empty : { [relation.name]: relation.many ? { some: empty } : empty }
  }

  #spelled(table: string, name: string): string {
    if ((table !== 'tags' && table !== 'orgs') || this.#oneIn(2)) return name
    return table === 'tags' ? name.toUpperCase() : `${name}  `
  }

  #where = (table: string, name: string) => ({ name: this.#spelled(table, name) })

  /** The columns besides the name that are under a unique index. */
  #uniqueValues(table: string, isNew: boolean) {
    if (table === 'docs' && this.#oneIn(isNew ? 8 : 3)) return { main: !this.#oneIn(3) }
    if (table !== 'versions') return {}
    if (this.#oneIn(isNew ? 8 : 3)) return { position: 1 + this.#below(4) }
    return isNew ? { position: 10 + this.#count++ + 100 * Number(this.#prefix.at(-2)) } : {}
  }

  /** An office's nation and its province share a column, which is given by itself or through the relation. */
  #place(isNew: boolean) {
    const province = this.#pick(this.#rowsOf('provinces'))
    const { name } = this.#oneIn(8) ? this.#pick(this.#rowsOf('nations')) : province.parents.nation
    const connect = { province: { connect: { name: province.name } } }
    if (isNew) return { nation: { connect: { name } }, ...this.#pick([{}, connect]) }
    return {
      ...this.#pick([{}, { nationName: name }, { nation: { connect: { name } } }]),
      ...this.#pick([connect, { province: { disconnect: true } }]),
    }
  }

  /** Updates by which rows pass a unique value round. */
  #rotation(own: Thing[]) {
    const field = this.#pick([
      'name',
      ...['position', 'main', 'position', 'main'].filter((one) => own[0][one] !== undefined),
    ])
    return own.map(({ name, table }, i) => ({
      where: this.#where(table, name),
      data: { [field]: own[(i + 1) % own.length][field] },
    }))
  }

  /** Deletes one row, and gives its children to another: a neighbour, or a new one that may take its name. */
  #handOver(relation, own: Thing[]) {
    const [leaving, heir] = [this.#pick(own), this.#pick(own)]
    const connects = RELATIONS.filter(
      ({ source, kind, many }) => source === relation.target && kind === 'down' && (many || this.#oneIn(2)),
    )
      .map((down) => [
        down,
        related(this.#world, leaving, down)
          .filter(() => !this.#oneIn(5))
          .map(({ name }) => ({ name })),
      ])
      .flatMap(([{ name, many }, connect]) =>
        connect.length > 0 ? [[name, { connect: many ? connect : connect[0] }]] : [],
      )
    const data = Object.fromEntries(connects)
    const name = this.#oneIn(2) ? leaving.name : this.#fresh()
    return {
      [this.#pick(['delete', 'delete', 'disconnect'])]: [{ name: leaving.name }],
      ...(heir === leaving
        ? { create: [Object.assign(this.#newRow(relation.target, 0, relation, name), data)] }
        : { update: [{ where: { name: heir.name }, data }] }),
    }
  }

  #newName(table: string): string {
    return (this.#oneIn(12) && this.#pick(this.#rowsOf(table))?.name) || this.#fresh()
  }

  #newRow(table: string, depth: number, under?, name = this.#newName(table)) {
    const data = {
      name: this.#spelled(table, name),
      _ref: this.#fresh(),
      ...this.#pick([{}, { note: this.#fresh() }, { note: null }]),
      ...this.#uniqueValues(table, true),
      ...(table === 'offices' && this.#place(true)),
    }
    this.#made.push({ table, data })
    for (const relation of writable(table)) {
      if (relation.kind === 'up' && under?.kind === 'down' && under.link === relation.link) continue
      const needed = relation.kind === 'up' && relation.link.required
      if (!needed && (depth <= 0 || !this.#oneIn(4))) continue
      data[relation.name] = this.#nested(relation, undefined, [this.#pick(relation.many ? ATTACH : TO_ONE)], depth - 1)
    }
    return data
  }

  #changes(table: string, row: Thing | undefined, depth: number, bulk = false) {
    const data = this.#pick([{}, { note: this.#fresh() }, { note: this.#fresh() }, { note: null }])
    if (!bulk && this.#oneIn(4)) {
      data.name = this.#newName(table)
      this.#renames.push({ table, name: data.name })
    }
    Object.assign(data, this.#uniqueValues(table, false), table === 'offices' && !this.#oneIn(3) && this.#place(false))
    // There is just one one-to-one, whose operations would otherwise hardly come up.
    const relations = writable(table).flatMap((one) => (one.name === 'profile' ? [one, one, one] : [one]))
    for (const relation of depth > 0 ? new Set([this.#pick(relations), this.#pick(relations)]) : []) {
      const operations = relation.many
        ? this.#some(() => this.#pick([...ATTACH, ...CHANGE, 'updateMany', 'set', 'deleteMany']))
        : this.#pick([
            [this.#pick(TO_ONE)],
            [this.#pick(CHANGE)],
            [this.#pick(CHANGE.slice(0, 1).concat('disconnect', 'delete')), this.#pick([...TO_ONE, 'upsert'])],
          ])
      data[relation.name] = this.#nested(relation, row, operations, depth - 1 - this.#below(2))
    }
    return data
  }

  #upsert(table: string, rows: Thing[], depth: number, under?) {
    const row = this.#oneIn(2) ? undefined : this.#pick(rows)
    const name = row?.name ?? this.#fresh()
    return {
      where: this.#where(table, name),
      create: this.#newRow(table, depth, under, name),
      update: this.#changes(table, row, depth),
    }
  }

  /** The same missing row is always described in the same way, since which description wins is not the point. */
  #connectOrCreate(relation, depth: number) {
    const stored = this.#oneIn(3) ? this.#pick(this.#rowsOf(relation.target))?.name : undefined
    const name = stored ?? `${this.#prefix}${relation.source}-${relation.name}-${this.#below(2)}`.toLowerCase()
    const known = this.#sought.get(name)
    if (known === null) return undefined
    if (stored || !known) {
      this.#sought.set(name, null)
      const either = { where: { name }, create: this.#newRow(relation.target, depth, relation, name) }
      this.#sought.set(name, stored ? undefined : either)
      return either
    }
    return { ...known, where: this.#where(relation.target, name) }
  }

  #nested(relation, owner: Thing | undefined, operations: string[], depth: number) {
    const { target, many } = relation
    const all = this.#rowsOf(target)
    const own = owner ? related(this.#world, owner, relation) : []
    if (many && own.length > 1 && this.#oneIn(/docs|versions/.test(target) ? 2 : 5))
      return { update: this.#rotation(own) }
    if (many && own.length > 0 && this.#oneIn(6)) return this.#handOver(relation, own)
    const anyRow = () => {
      const planned = [...this.#made.map(({ table, data }) => ({ table, name: data.name })), ...this.#renames]
      const coming = this.#oneIn(5) ? this.#pick(planned.filter(({ table }) => table === target)) : undefined
      return this.#where(target, (coming ?? this.#pick(all))?.name ?? 'none')
    }
    const ownRow = () => (this.#oneIn(30) ? this.#pick(all) : this.#pick(own))
    const removal = () => {
      const row = ownRow()
      return row && (many ? this.#where(target, row.name) : true)
    }
    const makers = {
      create: () => this.#newRow(target, depth, relation),
      connect: anyRow,
      connectOrCreate: () => this.#connectOrCreate(relation, depth),
      connectRef: () => 'to be chosen',
      update: () => {
        const row = ownRow()
        const data = row && this.#changes(target, row, depth)
        return row && many ? { where: { name: row.name }, data } : data
      },
      updateMany: () => ({
        where: this.#oneIn(2) ? {} : this.#filter(all),
        data: this.#changes(target, own[0], Math.min(depth, this.#below(2)), true),
      }),
      upsert: () => {
        const { where, ...rest } = this.#upsert(target, own, depth, relation)
        return many ? { where, ...rest } : rest
      },
      set: anyRow,
      disconnect: removal,
      delete: removal,
      deleteMany: () => (this.#oneIn(3) ? {} : this.#filter(all)),
    }
    const input = {}
    for (let operation of new Set(operations)) {
      const canRefer = this.#made.some(({ table }) => table === target)
      if (operation === 'connectRef' && !canRefer) operation = 'connect'
      // Required keys may lead on for ever, so past its depth a branch ends on a row that is known.
      if (depth < -1 && /create/i.test(operation)) operation = canRefer && !many ? 'connectRef' : 'connect'
      const items = (many ? this.#some(makers[operation]) : [makers[operation]()]).filter(Boolean)
      if (items.length === 0) continue
      input[operation] = !many ? items[0] : operation === 'set' ? items.slice(this.#below(2)) : items
      if (operation === 'connectRef') this.#references.push([input, target])
      this.used.add(`${relation.kind} ${many ? 'many' : 'one'} ${operation}`)
    }
    return input
  }
}

function literal(value): string {
  if (value instanceof Unsent) return `$${value.name} `
  if (typeof value !== 'object' || value === null) return JSON.stringify(value)
  if (Array.isArray(value)) return `[${value.map(literal)}]`
  return `{${Object.entries(value).map(([name, item]) => `${name}: ${literal(item)}`)}}`
}

/** The request for a mutation, which selects the names of its records. */
export function requestOf({ kind, table, unsent, ...variables }): [string, object] {
  const type = TYPES[table]
  const list = table[0].toUpperCase() + table.slice(1)
  const [where, create, update] = [`${type}WhereUniqueInput!`, `${type}CreateInput!`, `${type}UpdateInput!`]
  const [field, types] = {
    create: [`create${list}`, { data: `[${create}]!` }],
    update: [`update${type}`, { where, data: update }],
    updateMany: [`update${list}`, { where: `${type}WhereInput!`, data: update }],
    upsert: [`upsert${type}`, { where, create, update }],
  }[kind]
  const names = Object.keys(types)
  const records = kind === 'update' || kind === 'upsert' ? 'record' : 'records'
  if (unsent.length > 0) {
    const args = names.map((name) => `${name}: ${literal(variables[name])}`)
    return [
      `mutation(${unsent.map(({ name, type }) => `$${name}: ${type}`)}) { result: ${field}(${args}) { __typename } }`,
      {},
    ]
  }
  const query = `mutation(${names.map((name) => `$${name}: ${types[name]}`)}) {
    result: ${field}(${names.map((name) => `${name}: $${name}`)}) { records: ${records} { name } } }`
  return [query, variables]
}
