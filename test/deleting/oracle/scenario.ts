import { range } from '../../support/api.ts'

export type Row = Record<string, number | null>
export type Rows = Map<TableSpec, Row[]>

export interface TableSpec {
  /** Its export name in the singular, which is also its SQL name unless that is an awkward one. */
  key: string
  schema: string
  name: string
  label: string
  /** `unique` has a nullable unique column that others refer to, and so no key of its own. */
  shape: 'id' | 'composite' | 'unique' | 'keyless'
  exposure: 'exposed' | 'undeclared' | 'disabled'
  partitionedBy?: string
  /** Whether it has triggers, which change nothing. */
  triggered?: boolean
  /** What keeps the role of a restricted scenario from seeing or locking its rows. */
  restriction?: 'policy' | 'unreadable' | 'unlockable'
}

export interface KeySpec {
  name: string
  child: TableSpec
  parent: TableSpec
  columns: string[]
  references: string[]
  /** Undefined where only the config knows of the link. */
  action: 'cascade' | 'restrict' | 'no action' | 'set null' | 'set default' | undefined
  /** The columns that the action changes. */
  sets: string[]
  required: boolean
  deferred: boolean
  indexed: boolean
  defaultValue: number | null
  onDelete?: 'cascade' | 'setNull'
  orphans: boolean
  /** Another key between the same tables, with which this one often shares its parent. */
  beside?: KeySpec
}

export interface Scenario {
  tables: TableSpec[]
  keys: KeySpec[]
  /** Whether the API connects as a role that owns nothing. */
  restricted: boolean
}

/** Mulberry32, so that a seed gives the same case on every machine. */
export class Random {
  #state: number

  constructor(seed: number) {
    this.#state = Math.imul(seed, 0x9e3779b1)
  }

  next(): number {
    this.#state = (this.#state + 0x6d2b79f5) | 0
    let mixed = Math.imul(this.#state ^ (this.#state >>> 15), this.#state | 1)
    mixed ^= mixed + Math.imul(mixed ^ (mixed >>> 7), mixed | 61)
    return ((mixed ^ (mixed >>> 14)) >>> 0) / 2 ** 32
  }

  chance(share: number): boolean {
    return this.next() < share
  }

  between(least: number, most: number): number {
    return least + Math.floor(this.next() * (most - least + 1))
  }

  pick<T>(items: readonly T[]): T {
    return items[this.between(0, items.length - 1)]
  }

  shuffled<T>(items: readonly T[]): T[] {
    return items
      .map((item) => [this.next(), item] as const)
      .sort(([a], [b]) => a - b)
      .map(([, item]) => item)
  }
}

function randomTable(random: Random, i: number): TableSpec {
  const key = ['apple', 'brick', 'cloud', 'drum', 'engine', 'flag'][i]
  const schema = random.chance(0.2) ? 'other' : 'public'
  const name = random.chance(0.15) ? `The "${key}"` : key
  const shapes = ['id', 'id', 'id', 'composite', 'composite', 'unique', 'keyless'] as const
  return {
    key,
    schema,
    name,
    label: schema === 'public' ? name : `${schema}.${name}`,
    shape: random.pick(i === 0 ? shapes.slice(0, -1) : shapes),
    exposure: i > 0 && random.chance(0.2) ? random.pick(['undeclared', 'disabled'] as const) : 'exposed',
    partitionedBy: random.chance(0.2) ? 'id' : undefined,
  }
}

function randomKey(random: Random, tables: TableSpec[], i: number, configured: boolean): KeySpec {
  const parent = random.pick(tables.filter(({ shape }) => shape !== 'keyless'))
  const child = random.pick(tables)
  const own = `k${i}`
  const sharesTenant = random.chance(0.6)
  const columns = parent.shape === 'composite' ? [sharesTenant ? 'tenant' : `${own}tenant`, own] : [own]
  const blocks = random.pick(['restrict', 'no action', 'no action'] as const)
  const key: KeySpec = {
    name: `key${i}`,
    child,
    parent,
    columns,
    references: parent.shape === 'composite' ? ['tenant', 'id'] : ['id'],
    action: random.chance(0.45) ? 'cascade' : random.pick(['set null', 'set null', 'set default', blocks, blocks]),
    sets: random.chance(0.85) ? columns.filter((name) => name !== 'tenant') : columns,
    required: random.chance(0.12),
    deferred: random.chance(0.2),
    indexed: random.chance(0.5),
    defaultValue: random.pick([1, 1, 1, 2, 99, null]),
    orphans: false,
  }
  if (child.shape === 'keyless' && child.partitionedBy && random.chance(0.5)) child.partitionedBy = own
  if (!configured || child.exposure !== 'exposed' || parent.exposure !== 'exposed') return key
  if (random.chance(0.4)) key.onDelete = key.required || random.chance(0.6) ? 'cascade' : 'setNull'
  if (key.onDelete && random.chance(0.3)) key.action = undefined
  key.orphans = random.chance(0.25)
  return key
}

/** Few tables, where each key that blocks runs beside one that cascades, so that blocking rows are often doomed. */
function tangledScenario(random: Random): Scenario {
  const tables = range(random.between(2, 3), (i) => randomTable(random, i))
  const keys = range(random.between(3, 6), (i) => ({ ...randomKey(random, tables, i, false), required: false }))
  for (const [i, key] of keys.entries()) {
    if (i % 2 === 0) key.action = 'cascade'
    else {
      const { child, parent, references } = keys[i - 1]
      const columns = parent.shape === 'composite' ? ['tenant', `k${i}`] : [`k${i}`]
      const action = random.pick(['restrict', 'no action', 'no action', 'set null'] as const)
      Object.assign(key, { child, parent, references, columns, sets: [`k${i}`], action, beside: keys[i - 1] })
    }
  }
  for (const table of tables) if (table.partitionedBy) table.partitionedBy = 'id'
  return { tables, keys: random.shuffled(keys), restricted: false }
}

export function randomScenario(random: Random): Scenario {
  if (random.chance(0.2)) return tangledScenario(random)
  const tables = range(random.between(1, 6), (i) => randomTable(random, i))
  const configured = random.chance(0.35)
  const keys = range(random.between(tables.length, 2 * tables.length + 1), (i) =>
    randomKey(random, tables, i, configured),
  )
  const restricted = !configured && random.chance(0.3)
  for (const [i, table] of tables.entries()) {
    table.triggered = random.chance(0.06)
    if (restricted)
      table.restriction = random.pick([undefined, 'policy', 'policy', 'unlockable', i > 0 ? 'unreadable' : undefined])
  }
  return { tables, keys, restricted }
}

export const isVisible = ({ restriction }: TableSpec, { n }: Row): boolean =>
  restriction !== 'unreadable' && (restriction !== 'policy' || n % 4 !== 0)

/** Rows that satisfy every key. `n` numbers the rows of a table, and nothing changes it. */
export function randomRows(random: Random, { tables, keys }: Scenario): Rows {
  const rows: Rows = new Map()
  for (const table of tables) {
    // Rows 1 and 2 give each tenant a parent to refer to.
    const tenantOf = (i: number) => (i < 2 ? i + 1 : random.between(1, 2))
    const made = range(random.between(2, 8), (i) => ({ n: i + 1, id: i + 1, tenant: tenantOf(i) }))
    rows.set(table, random.shuffled(made))
  }
  for (const key of keys) {
    const filled = random.pick(/restrict|no action/.test(key.action ?? '') ? [0.1, 0.3, 0.6, 1] : [0.3, 0.6, 1])
    for (const row of rows.get(key.child)) {
      const parents = rows.get(key.parent).filter(({ tenant }) => key.columns[0] !== 'tenant' || tenant === row.tenant)
      const parent = key.required || random.chance(filled) ? random.pick(parents) : undefined
      for (const [i, name] of key.columns.entries()) {
        if (name !== 'tenant') row[name] = parent?.[key.references[i]] ?? null
      }
    }
  }
  for (const { child, columns, beside } of keys.filter((key) => key.beside)) {
    for (const row of rows.get(child)) {
      const sameTenant = beside.columns.length === 1 || row[beside.columns[0]] === row.tenant
      if (sameTenant && random.chance(0.6)) row[columns.at(-1)] = row[beside.columns.at(-1)]
    }
  }
  return rows
}
