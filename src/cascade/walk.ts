import type { CatalogTable } from '../db/catalog.ts'
import { Retry } from '../db/errors.ts'
import type { Session } from '../db/session.ts'
import { Statement } from '../db/statement.ts'
import { clientError } from '../model/errors.ts'
import type { Link, Text } from '../model/model.ts'
import { quote, tableSql } from '../model/sql-names.ts'
import { linkSql, rowAt } from '../read/filter-sql.ts'
import type { Key } from '../read/row-keys.ts'
import { changesRows, type Edge } from './graph.ts'
import { ACTIONS, type Action, type Effect, newEffect } from './impact.ts'
import { Stash } from './stash.ts'
import { CASCADED, rankOf, type WalkShape, WalkSql } from './walk-sql.ts'

export interface WalkRequest extends WalkShape {
  /** How many rows to name for each effect, and for each key that blocks. */
  readonly samples: number
  readonly blockerSamples: number
  /** Whether to list the hash of every row of an effect. */
  readonly listsHashes: (node: CatalogTable, action: Action) => boolean
  /** Whether to keep every parent that loses a child on an orphan link, and not only those that lose their last. */
  readonly keepsBereaved: boolean
}

/** A row's address, and the hash of its key. */
export interface Located {
  readonly address: Key
  readonly hash: string
}

/** The rows that an edge leads to, split by whether they outlive the delete. */
export interface EdgeRows {
  surviving: number
  doomed: number
  samples: Located[]
}

export interface Walk {
  readonly request: WalkRequest
  readonly effects: Effect[]
  readonly samples: Map<Effect, Located[]>
  readonly hashes: Map<Effect, string[]>
  readonly edges: Map<Edge, EdgeRows>
  /** Where SET DEFAULT would point its rows at a parent that is missing or doomed. */
  readonly badDefaults: Set<Edge>
  /** Whether some row is changed by more than one key. */
  changedTwice: boolean
  /** The rows that we must delete or clear ourselves. */
  readonly ownDeletes: Map<CatalogTable, Stash>
  readonly ownClears: Map<Edge, Stash>
  readonly orphans: { link: Link; stash: Stash }[]
}

/** The default of each column, where all of them are constants and make up the whole key. */
export function constantDefaults({ child, columns, sets }: Edge): (string | null)[] | undefined {
  const defaults = columns.map((name) => child.columns.get(name)?.default ?? null)
  const isConstant = (sql: string | null): boolean => !/\(|CURRENT_|_USER/.test(sql?.replace(/'[^']*'/g, '') ?? '')
  return sets.length === columns.length && defaults.every(isConstant) ? defaults : undefined
}

const located = (rows: unknown): Located[] =>
  ((rows ?? []) as [Text, Text, string][]).map(([rel, tid, hash]) => ({ address: [rel, tid], hash }))

type Tally = [fate: number, edge: number, rows: number, firsts: number, hash: string | null]

const EFFECT_OF: Partial<Record<Action, Edge['effect']>> = {
  CASCADED: 'delete',
  SET_NULL: 'null',
  SET_DEFAULT: 'default',
}

/** One statement made of parts, each a JSON value that comes with the code that enters it into the Walk. */
class WalkQuery {
  readonly walk: Walk
  readonly #session: Session
  readonly #statement: Statement
  readonly #request: WalkRequest
  readonly #sql: WalkSql
  readonly #parts: { text: string; read: (value: unknown) => unknown }[] = []
  /** How many rows each table and link yielded, to compare one walk with the next. */
  readonly #sizes: unknown[] = []

  constructor(session: Session, request: WalkRequest) {
    this.#session = session
    this.#statement = new Statement(request.graph.catalog)
    this.#request = request
    this.#sql = new WalkSql(this.#statement, request)
    this.walk = {
      request,
      effects: [],
      samples: new Map(),
      hashes: new Map(),
      edges: new Map(request.reach.edges.map((edge) => [edge, { surviving: 0, doomed: 0, samples: [] }])),
      badDefaults: new Set(),
      changedTwice: false,
      ownDeletes: new Map(),
      ownClears: new Map(),
      orphans: [],
    }
    for (const node of request.reach.tables) this.#addTable(node)
    for (const edge of request.reach.edges) this.#addEdge(edge)
    for (const [i, link] of request.reach.orphanLinks.entries()) this.#addOrphans(link, `b${i}`)
  }

  /** `quiet` is true where no transaction ended while the walk ran. */
  async run(): Promise<{ sizes: string; quiet: boolean }> {
    const values = this.#parts.map(({ text }) => `to_json(${text})`).join(', ')
    const text = `with recursive ${this.#sql.ctes.join(',\n')} select pg_current_snapshot(), to_json(array[${values}])`
    const [[found = []], [afterwards = []]] = await Promise.all([
      this.#session.run({ ...this.#statement.query(text), planAfresh: true }),
      this.#session.run({ text: 'select pg_current_snapshot()', params: [] }),
    ])
    const results: unknown[] = JSON.parse(found[1] as string)
    for (const [i, { read }] of this.#parts.entries()) read(results[i])
    return { sizes: JSON.stringify(this.#sizes), quiet: found[0] === afterwards[0] }
  }

  #add(text: string, read: (value: unknown) => unknown): void {
    this.#parts.push({ text, read })
  }

  #addSample(node: CatalogTable, condition: string, limit: number, keep: (rows: Located[]) => unknown): void {
    if (limit === 0 || !this.#request.graph.exposed(node)) return
    const order = `fate <= ${CASCADED}, ${this.#sql.keyOrder(node)}`
    const first = `select * from ${this.#sql.affected(node)} where ${condition} order by ${order} limit ${limit}`
    this.#add(`(select json_agg(array[rel::text, tid::text, hash::text]) from (${first}) s)`, (rows) =>
      keep(located(rows)),
    )
  }

  #addStash(source: string, keep: (stash: Stash) => unknown): void {
    const stash = new Stash(this.#session)
    this.#add(stash.fill(source), (count) => count && keep(stash))
  }

  #addTable(node: CatalogTable): void {
    const { graph, reach, roots, samples, listsHashes } = this.#request
    const rows = this.#sql.affected(node)
    const incoming = reach.edges.filter((edge) => graph.node(edge.child) === node)
    const effects = ACTIONS.map((action) => newEffect(node, action, 0))
    const tallies = `select fate, edge, count(*) as n, count(*) filter (where first) as firsts,
      (sum(hash) filter (where first))::text as hash from ${rows} group by fate, edge order by fate, edge`
    this.#add(`array(select json_build_array(fate, edge, n, firsts, hash) from (${tallies}) s)`, (found) =>
      this.#readTallies(found as Tally[], effects, incoming.filter(changesRows).length),
    )

    for (const effect of effects) {
      const { action } = effect
      const isRoot = roots.some((root) => root.node === node && root.action === action)
      if (!isRoot && !incoming.some((edge) => edge.effect === EFFECT_OF[action])) continue
      const condition = `first and fate = ${rankOf(action)}`
      this.#addSample(node, condition, samples, (found) => this.walk.samples.set(effect, found))
      if (!listsHashes(node, action)) continue
      this.#add(`array(select hash::text from ${rows} where ${condition})`, (found) =>
        this.walk.hashes.set(effect, found as string[]),
      )
    }

    // Rows that hang on a link from the config go in our own statement, before Postgres checks that link's key.
    const ours = incoming.some(({ link }) => link) || reach.orphanLinks.some((link) => graph.node(link.child) === node)
    if (!ours) return
    this.#addStash(`select rel, tid from ${rows} where first and fate = ${CASCADED}`, (stash) =>
      this.walk.ownDeletes.set(node, stash),
    )
  }

  #readTallies(tallies: readonly Tally[], effects: readonly Effect[], changingEdges: number): void {
    for (const [fate, index, count, firsts, hash] of tallies) {
      const edge = this.#request.reach.edges[index]
      const effect = effects[fate]
      if (effect) {
        effect.count += firsts
        effect.hash += BigInt(hash ?? 0)
      }
      if (edge?.effect !== 'block') this.#sizes.push([fate, index, count])
      if (!edge) continue
      const rows = this.walk.edges.get(edge) as EdgeRows
      rows[fate <= CASCADED ? 'doomed' : 'surviving'] += count
      this.walk.changedTwice ||= changesRows(edge) && changingEdges > 1 && count > firsts
      if (effect && edge.effect === EFFECT_OF[effect.action]) effect.via.push(edge.name)
    }
    this.walk.effects.push(...effects.filter(({ count }) => count > 0))
  }

  #addEdge(edge: Edge): void {
    const { graph, reach, blockerSamples } = this.#request
    const node = graph.node(edge.child)
    const condition = `edge = ${reach.edges.indexOf(edge)}`
    if (edge.effect === 'block' || edge.effect === 'default') {
      const rows = this.walk.edges.get(edge) as EdgeRows
      this.#addSample(node, condition, blockerSamples, (found) => rows.samples.push(...found))
    }
    if (edge.link && edge.effect === 'null') {
      const survivors = `select rel, tid from ${this.#sql.affected(node)} where ${condition} and fate > ${CASCADED}`
      this.#addStash(survivors, (stash) => this.walk.ownClears.set(edge, stash))
    }
    const defaults = edge.effect === 'default' ? constantDefaults(edge) : undefined
    if (!defaults || defaults.includes(null)) return
    const holds = edge.references.map((name, i) => `t.${quote(name)} = ${defaults[i]}`).join(' and ')
    const survivor = `select t.tableoid, t.ctid from ${edge.parent.sql} t where ${holds}
      except select rel, tid from ${this.#sql.doomed(graph.node(edge.parent))}`
    this.#add(`exists (${survivor})`, (found) => found || this.walk.badDefaults.add(edge))
  }

  #addOrphans(link: Link, name: string): void {
    const { graph, reach, keepsBereaved } = this.#request
    this.#sql.ctes.push(`${name} as materialized (${this.#sql.bereaved(link)})`)
    this.#add(`(select count(*) from ${name})`, (count) => this.#sizes.push(count))
    let rows = `select rel, tid from ${name} b`
    if (!keepsBereaved) {
      const children = linkSql(this.#statement, link, rowAt('t'), ({ sqlName }) => `b.${quote(`#${sqlName}`)}`)
      rows += ` where lost = (select count(*) from ${tableSql(link.child)} t where ${children})`
    }
    const parent = graph.node(link.parent)
    if (reach.doomed.has(parent)) rows += ` except select rel, tid from ${this.#sql.doomed(parent)}`
    this.#addStash(rows, (stash) => this.walk.orphans.push({ link, stash }))
  }
}

const MAX_WALKS = 30

/**
 * Finds, and locks, the rows that deleting the roots will reach.
 *
 * A walk sees one snapshot, and so misses a child that was committed before its parent got locked. It is complete if
 * no transaction ended while it ran, or if it found no more than the walk before it, whose rows were all locked by
 * then: nobody can add a child to a locked row.
 */
export async function walk(session: Session, request: WalkRequest): Promise<Walk> {
  const locksAll = [...request.reach.tables].every(request.locks)
  let previous: string | undefined
  for (let round = 1; round <= MAX_WALKS; round++) {
    const query = new WalkQuery(session, request)
    const { sizes, quiet } = await query.run()
    // Rows that cannot be locked may never hold still. There the delete's own counters have the last word.
    if (quiet || sizes === previous || (!locksAll && round > 1)) return query.walk
    previous = sizes
  }
  throw new Retry(clientError('CONFLICT', 'The rows to delete kept changing. Send the request again.'))
}
