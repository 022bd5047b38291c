import type { Rule } from '../config/access.ts'
import { type Caller, NO_ROLE } from '../config/auth.ts'
import type { Operation } from '../config/tables.ts'
import type { Catalog } from '../db/catalog.ts'
import type { CatalogTable } from '../db/catalog-types.ts'
import type { Session } from '../db/session.ts'
import type { Column, ForeignKey, Model, Relation, Table, TableRules } from '../model/model.ts'
import { parentOperation, rulesFor } from '../model/rules.ts'
import { and, EVERY_ROW, type Filter, NO_ROW } from './filter.ts'
import { parseFilter } from './parse-filter.ts'

const NOBODY: Caller = { role: NO_ROLE, claims: {} }

/** A filter drops a condition whose value is undefined, so `{ userId: { eq: claims.sub } }` would let a guest see all. */
function holdsUndefined(value: unknown): boolean {
  if (typeof value !== 'object' || value === null || ArrayBuffer.isView(value)) return value === undefined
  return (Array.isArray(value) ? [...value] : Object.values(value)).some(holdsUndefined)
}

const ruleLists = new WeakMap<object, Map<string, readonly Rule[]>>()

/** Each rule that governs one of these operations, on any table. */
function distinctRules(tables: ReadonlyMap<string, TableRules>, operations: readonly Operation[]): readonly Rule[] {
  const id = operations.join()
  const known = ruleLists.get(tables)?.get(id)
  if (known) return known
  const all = new Set([...tables.values()].flatMap((rules) => operations.flatMap((one) => rulesFor(rules, one))))
  ruleLists.set(tables, new Map(ruleLists.get(tables)).set(id, [...all]))
  return [...all]
}

/** Rules have a model of their own, so their foreign keys are other objects than those of the API. */
function isSameKey(a: ForeignKey, b: ForeignKey): boolean {
  const areSame = (some: readonly Column[], others: readonly Column[]): boolean =>
    some.length === others.length && some.every(({ sqlName }, i) => sqlName === others[i]?.sqlName)
  if (a.match || b.match || a.parent.key !== b.parent.key) return false
  return areSame(a.columns, b.columns) && areSame(a.references, b.references)
}

/** The config's access rules, as they come out for one caller. */
export class Access {
  /** How often a rule has been asked for. SQL that was written while this stood still is the same for every caller. */
  timesAsked = 0
  readonly #tables: ReadonlyMap<string, TableRules>
  /** What each function has returned. */
  readonly #verdicts = new Map<Rule, unknown>()
  readonly #filters = new Map<string, Filter>()
  readonly #onFault: (error: unknown) => void

  constructor(tables: Model['access'] = new Map(), onFault: (error: unknown) => void = () => {}) {
    this.#tables = tables
    this.#onFault = onFault
  }

  /** Calls the rules of these operations, each function once. SQL is put together later, with no waiting. */
  async ask(caller: Caller = NOBODY, operations: readonly Operation[]): Promise<void> {
    const ask = async (rule: Rule): Promise<void> => {
      try {
        this.#verdicts.set(rule, typeof rule === 'function' ? await rule(caller) : rule)
      } catch (error) {
        this.#onFault(error)
      }
    }
    await Promise.all(distinctRules(this.#tables, operations).map(ask))
  }

  /**
   * The rows that the caller may do this with, or undefined for all. The filter is meant to see every row of the tables
   * that it leads to. A write with no rule is not offered to clients, and so can only come from the app's own code.
   */
  rule({ key }: Pick<Table, 'key'>, operation: Operation): Filter | undefined {
    const rules = this.#tables.get(key)
    if (!rules) return undefined
    this.timesAsked++
    const id = `${operation} ${key}`
    const filter = this.#filters.get(id) ?? this.#combine(rules, operation)
    this.#filters.set(id, filter)
    return filter === EVERY_ROW ? undefined : filter
  }

  /** Whether a relation leads to children whose only read rule is that this very parent may be read. */
  followsParent(relation: Relation): boolean {
    const { own, via } = this.#tables.get(relation.target.key) ?? {}
    if (own?.read !== undefined || relation.kind !== 'children' || via?.relation.kind !== 'parent') return false
    return isSameKey(relation.foreignKey, via.relation.foreignKey)
  }

  /** The table with rules that a foreign key leads to. The API need not have it. */
  tableFor(catalog: Catalog, stored: CatalogTable): Table | undefined {
    const root = catalog.tables.get(stored.root) ?? stored
    for (const { table } of this.#tables.values()) {
      if ([stored, root].some((one) => table.sqlName === one.name && catalog.find(table) === one)) return table
    }
    return undefined
  }

  #combine(rules: TableRules, operation: Operation): Filter {
    if (rulesFor(rules, operation).length === 0) return operation === 'read' ? NO_ROW : EVERY_ROW
    const { table, own, via } = rules
    const rule = own[operation]
    const filter = rule === undefined ? EVERY_ROW : this.#parse(table, this.#verdicts.get(rule), operation)
    if (!via) return filter
    const inherited = parentOperation(operation)
    if (rulesFor(via.parent, inherited).length === 0) return NO_ROW
    const ofParent = this.rule(via.parent.table, inherited) ?? EVERY_ROW
    const byParent: Filter = { kind: 'some', relation: via.relation, filter: ofParent }
    return filter === EVERY_ROW ? byParent : and([filter, byParent])
  }

  #parse(table: Table, verdict: unknown, operation: Operation): Filter {
    if (verdict === true) return EVERY_ROW
    try {
      if (!verdict || holdsUndefined(verdict)) return NO_ROW
      // A Date, a Map or Drizzle's SQL would pass for an object with no conditions, or with the wrong ones.
      if (![null, Object.prototype].includes(Object.getPrototypeOf(verdict))) {
        throw new Error('expected true, false or a where')
      }
      return parseFilter(table, verdict, null)
    } catch (error) {
      const problem = (error as Error).message
      this.#onFault(new Error(`The ${operation} rule of access.${table.key} lets nothing through: ${problem}`))
      return NO_ROW
    }
  }
}

/** For a session that serves no caller, such as the command's own look at the database. */
export const NO_RULES: Access = new Access()

const bySession = new WeakMap<Session, Access>()

/** Says which rules bind all that a session reads and writes. */
export function bindSession(session: Session, access: Access): void {
  bySession.set(session, access)
}

/** A session that nobody has bound gets no rows, so that a new way in cannot forget the rules. */
export function accessOf(session: Session): Access {
  const access = bySession.get(session)
  if (!access) throw new Error('The session has not been bound to access rules.')
  return access
}
