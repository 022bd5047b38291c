import { quote, tableSql } from '../../base/sql-names.ts'
import type { CatalogTable } from '../../db/catalog.ts'
import type { Session } from '../../db/session.ts'
import { Statement } from '../../db/statement.ts'
import type { Column, Link } from '../../model/model.ts'
import { linkSql, rowAt } from '../../read/filter-sql.ts'
import type { Text } from '../../values/value.ts'
import { type Edge, sqlNames } from '../graph.ts'
import { ACTIONS, type Action, BLOCKING, CASCADED, type Effect, newEffect, rankOf } from '../impact.ts'
import type { EdgeRows, Located, Walk, WalkRequest } from './found-rows.ts'
import { ADDRESS_COLUMNS, MARK_COLUMNS, Stash } from './row-set.ts'
import { WalkSql } from './search-sql.ts'

const located = (rows: unknown): Located[] =>
  ((rows ?? []) as [string, Text, Text, ...Text[]][]).map(([hash, rel, tid, ...key]) => ({
    address: [rel, tid],
    key,
    hash,
  }))

type Tally = [fate: number, edge: number, rows: number, firsts: number, hash: string | null]

const EFFECT_OF: Partial<Record<Action, Edge['effect']>> = {
  CASCADED: 'delete',
  SET_NULL: 'null',
  SET_DEFAULT: 'default',
}

/** One statement made of parts, each a JSON value that comes with the code that enters it into the Walk. */
export class WalkQuery {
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
      marks: new Map(),
      audits: new Map(),
      edges: new Map(
        request.reach.edges.map((edge) => [
          edge,
          { surviving: 0, doomed: 0, blocking: { surviving: 0, doomed: 0, samples: [] } },
        ]),
      ),
      ownDeletes: new Map(),
      ownClears: new Map(),
      orphans: [],
      bereaved: [],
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
    const key = this.#sql.key(node)
    const order = [`fate <= ${CASCADED}`, ...key, 'rel', 'tid'].join(', ')
    const texts = ['hash', 'rel', 'tid', ...key].map((name) => `${name}::text`).join(', ')
    // Without the offset, Postgres may go through the whole table by its key, and try each row on every parent.
    const rows = `(select * from ${this.#sql.affected(node)} where ${condition} offset 0) found`
    const first = `select * from ${rows} order by ${order} limit ${this.#statement.cast(String(limit), 'int8')}`
    this.#add(`(select json_agg(array[${texts}]) from (${first}) s)`, (rows) => keep(located(rows)))
  }

  #addStash(source: string, keep: (stash: Stash) => unknown, columns = ADDRESS_COLUMNS): void {
    const stash = new Stash(this.#session, columns)
    this.#add(stash.fill(source), (count) => count && keep(stash))
  }

  #addTable(node: CatalogTable): void {
    const { graph, reach, roots, samples, marks, audits } = this.#request
    const rows = this.#sql.affected(node)
    const incoming = reach.edges.filter((edge) => graph.node(edge.child) === node)
    const effects = ACTIONS.map((action) => newEffect(node, action, 0))
    const tallies = `select fate, edge, count(*) as n, count(*) filter (where first) as firsts,
      (sum(hash) filter (where first))::text as hash from ${rows} group by fate, edge order by fate, edge`
    this.#add(`array(select json_build_array(fate, edge, n, firsts, hash) from (${tallies}) s)`, (found) =>
      this.#readTallies(found as Tally[], effects),
    )

    for (const effect of effects) {
      const { action } = effect
      const isRoot = roots.some((root) => root.node === node && root.action === action)
      if (!isRoot && !incoming.some((edge) => edge.effect === EFFECT_OF[action])) continue
      const condition = `first and fate = ${rankOf(action)}`
      this.#addSample(node, condition, samples, (found) => this.walk.samples.set(effect, found))
    }
    const affected = `select * from ${rows} where first and fate < ${BLOCKING}`
    if (marks(node)) this.#addStash(affected, (stash) => this.walk.marks.set(node, stash), MARK_COLUMNS)
    if (audits)
      this.#addStash(affected, (stash) => this.walk.audits.set(node, stash), { ...ADDRESS_COLUMNS, fate: 'int4' })

    // Rows that hang on a link from the config go in our own statement, before Postgres checks that link's key.
    const ours = incoming.some(({ link }) => link) || reach.orphanLinks.some((link) => graph.node(link.child) === node)
    if (!ours) return
    this.#addStash(`select rel, tid from ${rows} where first and fate = ${CASCADED}`, (stash) =>
      this.walk.ownDeletes.set(node, stash),
    )
  }

  #readTallies(tallies: readonly Tally[], effects: readonly Effect[]): void {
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
      const kind = fate <= CASCADED ? 'doomed' : 'surviving'
      rows[kind] += count
      if (edge.effect === 'block') rows.blocking[kind] += count
      if (effect && edge.effect === EFFECT_OF[effect.action]) effect.via.push(edge.name)
    }
    this.walk.effects.push(...effects.filter(({ count }) => count > 0))
  }

  #addEdge(edge: Edge): void {
    const { graph, reach, blockerSamples } = this.#request
    const node = graph.node(edge.child)
    const condition = `edge = ${reach.edges.indexOf(edge)}`
    const rows = this.#sql.affected(node)
    if (edge.link && edge.effect === 'null') {
      const survivors = `select rel, tid from ${rows} where ${condition} and fate > ${CASCADED}`
      this.#addStash(survivors, (stash) => this.walk.ownClears.set(edge, stash))
    }

    const { blocking } = this.walk.edges.get(edge) as EdgeRows
    const dangling = this.#sql.dangling(edge)
    if (!dangling && edge.effect !== 'block') return
    const refused = `${condition} and ${dangling ?? 'true'}`
    this.#addSample(node, refused, blockerSamples, (found) => Object.assign(blocking, { samples: found }))
    if (!dangling) return
    const counts = `count(*) filter (where fate > ${CASCADED}) as surviving, count(*) filter (where fate <= ${CASCADED}) as doomed`
    this.#add(`(select s from (select ${counts} from ${rows} where ${refused}) s)`, (found) =>
      Object.assign(blocking, found),
    )
  }

  #addOrphans(link: Link, name: string): void {
    const { graph, reach, keepsBereaved } = this.#request
    this.#sql.ctes.push(`${name} as materialized (${this.#sql.bereaved(link)})`)
    this.#add(`(select count(*) from ${name})`, (count) => this.#sizes.push(count))
    const reference = ({ sqlName }: Column): string => `b.${quote(`#${sqlName}`)}`
    if (keepsBereaved) {
      const keys = link.references.map((column, i) => `${reference(column)} as k${i}`)
      const types = link.references.map((column, i) => [`k${i}`, this.#statement.typeOf(link.parent, column)])
      const keep = (stash: Stash): unknown =>
        this.walk.bereaved.push({ link, filter: stash.filterOn(sqlNames(link.references)) })
      this.#addStash(`select ${keys.join(', ')} from ${name} b`, keep, Object.fromEntries(types))
      return
    }
    const children = `${tableSql(link.child)} t where ${linkSql(this.#statement, link, rowAt('t'), reference)}`
    const parent = graph.node(link.parent)
    const spared = reach.doomed.has(parent) ? ` except select rel, tid from ${this.#sql.doomed(parent)}` : ''
    const orphans = `select rel, tid from ${name} b where lost = (select count(*) from ${children})${spared}`
    this.#addStash(orphans, (stash) => this.walk.orphans.push({ link, stash }))
  }
}
