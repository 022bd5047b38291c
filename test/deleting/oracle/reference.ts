import type { KeySpec, Row, Rows, Scenario } from './scenario.ts'

/** What a delete should do, worked out row by row and with nothing of the engine. */
export interface Expected {
  actions: Map<Row, 'DELETED' | 'ORPHANED' | 'CASCADED' | 'SET_NULL' | 'SET_DEFAULT'>
  /** The keys by which each row came to its action. */
  via: Map<Row, KeySpec[]>
  /** The rows that outlive the delete, as they will be. */
  after: Rows
  blockers: Map<KeySpec, Row[]>
  /** Whether the order of Postgres's triggers can have a say in whether the delete passes. */
  delicate: boolean
}

const ACTIONS = { cascade: 'CASCADED', setNull: 'SET_NULL', 'set null': 'SET_NULL', 'set default': 'SET_DEFAULT' }

/** The config has no say where the database's own key already does what it asks. */
function ruleOf({ action, onDelete, sets }: KeySpec) {
  const redundant = action === 'set null' && onDelete === 'setNull' && !sets.includes('tenant')
  return redundant ? action : (onDelete ?? action)
}

const actionOf = (key: KeySpec) => ACTIONS[ruleOf(key)]

const refersTo = ({ columns, references }: KeySpec, child: Row, parent: Row) =>
  columns.every((name, i) => child[name] !== null && child[name] === parent[references[i]])

/** The row once the key has let go of its parent, or undefined where that is not allowed. */
function released(key: KeySpec, row: Row, parents: Row[]): Row | undefined {
  const rule = ruleOf(key)
  if (rule === 'restrict' || rule === 'no action') return undefined
  const value = rule === 'set default' ? key.defaultValue : null
  const sets = rule === 'setNull' ? key.columns.filter((name) => name !== 'tenant') : key.sets
  if (sets.includes('tenant') || (value === null && key.required)) return undefined
  const changed = { ...row, ...Object.fromEntries(sets.map((name) => [name, value])) }
  return value === null || parents.some((parent) => refersTo(key, changed, parent)) ? changed : undefined
}

export function expectedOf({ tables, keys }: Scenario, rows: Rows, roots: Row[]): Expected {
  const actions: Expected['actions'] = new Map(roots.map((row) => [row, 'DELETED']))
  const bereft = (key: KeySpec) =>
    rows.get(key.child).filter((row) => rows.get(key.parent).some((it) => actions.has(it) && refersTo(key, row, it)))
  const isOrphan = (key: KeySpec, parent: Row) => {
    const children = rows.get(key.child).filter((row) => refersTo(key, row, parent))
    return !actions.has(parent) && children.length > 0 && children.every((row) => actions.has(row))
  }
  for (;;) {
    const cascaded = keys.flatMap((key) => (actionOf(key) === 'CASCADED' ? bereft(key) : []))
    const fresh = cascaded.filter((row) => !actions.has(row))
    const orphans = keys.flatMap((key) => rows.get(key.parent).filter((row) => key.orphans && isOrphan(key, row)))
    if (fresh.length + orphans.length === 0) break
    for (const row of fresh.length > 0 ? fresh : orphans) actions.set(row, fresh.length > 0 ? 'CASCADED' : 'ORPHANED')
  }

  const doomed = new Set(actions.keys())
  const survivors = (table) => rows.get(table).filter((row) => !doomed.has(row))
  const reached = keys.flatMap((key) => bereft(key).map((row) => ({ key, row })))
  const changed = new Map<Row, Row>()
  const blockers: Expected['blockers'] = new Map()
  let delicate = false
  for (const { key, row } of reached.filter(({ key }) => actionOf(key) !== 'CASCADED')) {
    const next = released(key, changed.get(row) ?? row, survivors(key.parent))
    delicate ||= (!next && doomed.has(row)) || reached.filter((other) => other.row === row).length > 2
    if (doomed.has(row)) continue
    if (next) changed.set(row, next)
    else blockers.set(key, [...(blockers.get(key) ?? []), row])
    if (next && actions.get(row) !== 'SET_NULL') actions.set(row, actionOf(key))
  }
  const waysTo = (row: Row) => reached.filter((way) => way.row === row && actionOf(way.key) === actions.get(row))
  return {
    actions,
    via: new Map([...actions.keys()].map((row) => [row, waysTo(row).map(({ key }) => key)])),
    after: new Map(tables.map((table) => [table, survivors(table).map((row) => changed.get(row) ?? row)])),
    blockers,
    delicate,
  }
}
