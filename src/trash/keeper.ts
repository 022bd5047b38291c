import { randomBytes } from 'node:crypto'
import type { Keeping, KeptRoot } from '../cascade/delete-options.ts'
import type { Catalog } from '../db/catalog.ts'
import type { CatalogTable } from '../db/catalog-types.ts'
import type { Session } from '../db/session.ts'
import type { Query } from '../db/statement.ts'
import type { ForeignKey, TrashSettings } from '../model/model.ts'
import { formatArray } from '../values/array-text.ts'
import { asServer } from './as-server.ts'
import { callerId } from './caller-id.ts'
import { checkKept, queueReading, type Reading } from './counters.ts'

let lastMs = 0

/** A UUID of version 7, which sorts by its time. No two of one process have the same. */
export function newDeletionId(): string {
  lastMs = Math.max(lastMs + 1, Date.now())
  const random = randomBytes(9).toString('hex')
  const hex = `${lastMs.toString(16).padStart(12, '0')}7${random.slice(0, 3)}8${random.slice(3)}`
  return hex.replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-')
}

const PERMANENT = 'permanent'

const keepUnder = (deletion: string): Query => ({
  text: "select set_config('cascadeql.deletion', $1, true), set_config('cascadeql.unlinking', '', true)",
  params: [deletion],
})

const STEP = `select set_config('cascadeql.step', $1, true), set_config('cascadeql.unlinking', $2, true)`

const CLOSE = 'select * from cascadeql.close_deletion($1::uuid, $2, $3::float8, $4::text::oid[], $5::text::json)'

const triggersIn = new WeakMap<Catalog, { any: boolean; atCommit: boolean }>()

/** Any write may delete rows where the database has triggers or rules of the user's own. */
function triggersOf({ shared, tables }: Catalog): { any: boolean; atCommit: boolean } {
  const all = triggersIn.has(shared) ? [] : [...tables.values()].flatMap(({ triggers }) => triggers)
  const found = triggersIn.get(shared) ?? { any: all.length > 0, atCommit: all.some(({ atCommit }) => atCommit) }
  triggersIn.set(shared, found)
  return found
}

/** The rows that one field deletes, from when it first may. */
interface Open {
  before: () => Promise<Reading[]>
  /** The oids of the only tables that can have lost rows so far, if that is known. */
  watched: ReadonlySet<number> | undefined
  readonly roots: object[]
  readonly unlinked: Map<number, string[][]>
}

/**
 * Sees to it that all which a mutation deletes is kept, as one deletion for each field. The triggers keep rows under
 * the id that the transaction has set, from its BEGIN on. A field that deletes nothing costs no statement.
 */
export class Keeper implements Keeping {
  readonly #session: Session
  readonly #settings: TrashSettings
  #id: string
  /** What the deletion holds from before it was opened again. */
  #kept: ReadonlyMap<number, number> = new Map()
  #open: Open | undefined
  #step = 0
  /** The deletion of the last field, if that could delete. */
  #last: { id: string; kept: ReadonlyMap<number, number> } | undefined
  #isEnding = false

  /** `id` is the one that the session has begun with. */
  constructor(session: Session, settings: TrashSettings, id: string) {
    this.#session = session
    this.#settings = settings
    this.#id = id
  }

  async field<T>(permanent: boolean, run: () => Promise<T>): Promise<[T, string | null]> {
    // What a field of the user's own has deleted.
    await this.#close()
    this.#last = undefined
    if (permanent) this.#switchTo(PERMANENT)
    if (permanent || triggersOf(await this.#session.catalog()).any) this.expect()
    const result = await run()
    return [result, await this.#close()]
  }

  /** Runs what comes after the last field. What hooks and deferred triggers delete then joins that field's deletion. */
  async end(run: () => Promise<void>): Promise<void> {
    const session = this.#session
    await this.#close()
    this.#isEnding = true
    const defers = session.knownCatalog !== undefined && triggersOf(session.knownCatalog).atCommit
    if (defers) this.expect()
    await run()
    if (defers) await session.run({ text: 'set constraints all immediate', params: [] })
    await this.#close()
  }

  expect(unlinking: readonly ForeignKey[] = [], within?: Iterable<CatalogTable>): void {
    if (this.#open) this.#watchAll(this.#open)
    const open = this.#open ?? this.#begin(within)
    if (unlinking.length > 0) this.#sendStep(open, unlinking)
  }

  step(unlinking: readonly ForeignKey[]): (roots: readonly KeptRoot[]) => void {
    const open = this.#open ?? this.#begin()
    const step = ++this.#step
    this.#sendStep(open, unlinking)
    return (roots) => {
      for (const oid of new Set(roots.map(({ node }) => node.oid))) {
        const sum = (action: KeptRoot['action']): number =>
          roots.reduce((total, root) => total + (root.node.oid === oid && root.action === action ? root.count : 0), 0)
        open.roots.push({ step, table_id: oid, roots: sum('DELETED'), orphans: sum('ORPHANED') })
      }
    }
  }

  #switchTo(id: string): void {
    this.#id = id
    this.#session.queue(keepUnder(id))
  }

  #sendStep({ unlinked }: Open, unlinking: readonly ForeignKey[]): void {
    const catalog = this.#session.knownCatalog as Catalog
    for (const { child, clearable } of unlinking) {
      const [{ root }, names] = [catalog.table(child), clearable.map(({ sqlName }) => sqlName)]
      const known = unlinked.get(root) ?? []
      if (!known.some((other) => other.join() === names.join())) unlinked.set(root, [...known, names])
    }
    this.#session.queue({ text: STEP, params: [String(this.#step), JSON.stringify(Object.fromEntries(unlinked))] })
  }

  #begin(within?: Iterable<CatalogTable>): Open {
    if (this.#isEnding && this.#last) {
      this.#switchTo(this.#last.id)
      this.#kept = this.#last.kept
    }
    const isKept = this.#id !== PERMANENT
    const watched = within && isKept ? new Set([...within].flatMap(({ members }) => members)) : undefined
    const before = isKept ? queueReading(this.#session, watched) : async () => []
    this.#open = { before, watched, roots: [], unlinked: new Map() }
    return this.#open
  }

  /** The other tables have lost nothing yet, so a reading from now serves as their first. */
  #watchAll(open: Open): void {
    const { watched, before } = open
    if (!watched) return
    const all = queueReading(this.#session)
    open.watched = undefined
    open.before = async () => [...(await before()), ...(await all()).filter(({ oid }) => !watched.has(oid))]
  }

  async #close(): Promise<string | null> {
    const [session, open, id, earlier] = [this.#session, this.#open, this.#id, this.#kept]
    if (!open) return null
    this.#open = undefined
    this.#kept = new Map()
    this.#last = { id, kept: new Map() }
    if (id === PERMANENT) {
      this.#switchTo(newDeletionId())
      return null
    }
    const catalog = await session.catalog()
    const except = this.#settings.except.flatMap((table) => catalog.find(table)?.root ?? [])
    const params = [id, callerId(session.caller), String(this.#settings.days), formatArray(except.map(String))]
    const reading = queueReading(session, open.watched)
    this.#switchTo(newDeletionId())
    const [rows = []] = await asServer(session, [{ text: CLOSE, params: [...params, JSON.stringify(open.roots)] }])
    const [before, after] = [await open.before(), await reading()]

    const all = new Map(rows.map(([oid, count]) => [Number(oid), Number(count)]))
    const kept = new Map([...all].map(([oid, count]) => [oid, count - (earlier.get(oid) ?? 0)]))
    const isExact = !session.mayHaveUndone && !triggersOf(catalog).any
    checkKept({ catalog, before, after, kept, except, unlinked: new Set(open.unlinked.keys()), isExact })
    for (const oid of except) all.delete(oid)
    this.#last = { id, kept: all }
    return all.size > 0 ? id : null
  }
}
