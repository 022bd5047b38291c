import type { CatalogTable } from '../../db/catalog-types.ts'
import type { Session } from '../../db/session.ts'
import type { ForeignKey, Table } from '../../model/model.ts'
import type { RuledStatement } from '../../read/filter-sql.ts'
import { type Constraint, changesRows } from '../constraint.ts'
import { sqlNames } from '../graph.ts'
import { ACTIONS, type Action, BLOCKING, CASCADED, type Effect, newEffect, rankOf } from '../impact.ts'
import type { ConstraintRows, FoundRows, Located, Search } from './found-rows.ts'
import { orphansSql, parentColumn, possibleOrphansSql } from './orphans-sql.ts'
import { ADDRESS_COLUMNS, COUNTED_COLUMNS, RowSet } from './row-set.ts'
import { allowedSql, searchStatement } from './ruled-rows.ts'
import { located, type Sampling, sampleSql } from './sample-sql.ts'
import type { Step } from './search-plan.ts'
import { searchUntilComplete } from './search-rounds.ts'
import { SearchSql, type SearchState } from './search-sql.ts'

const STORED_COLUMNS = { ...ADDRESS_COLUMNS, via: 'int4', own: 'int4' }

type Tally = [fate: number, constraint: number, rows: number, firsts: number, hash: string | null]

const EFFECT_OF: Partial<Record<Action, Constraint['effect']>> = {
  CASCADED: 'delete',
  SET_NULL: 'null',
  SET_DEFAULT: 'default',
}

interface Part {
  readonly text: string
  readonly read: (value: unknown) => unknown
  /** What of its value must be the same in two runs, for the second to have found no new row. */
  readonly size?: (value: unknown) => unknown
}

/** One statement of a search. It is made of parts, each a JSON value with the code that enters it into `foundRows`. */
export class SearchQuery {
  readonly foundRows: FoundRows
  /** How many tables and constraints it covers so far. */
  weight = 0
  readonly #session: Session
  readonly #statement: RuledStatement
  readonly #request: Search
  readonly #state: SearchState
  readonly #sql: SearchSql
  readonly #parts: Part[] = []

  constructor(session: Session, foundRows: FoundRows, state: SearchState) {
    this.foundRows = foundRows
    this.#session = session
    this.#request = foundRows.request
    this.#state = state
    this.#statement = searchStatement(session)
    this.#sql = new SearchSql(this.#statement, this.#request, state)
  }

  /** A step that can have no rows adds nothing. */
  add(step: Exclude<Step, { kind: 'levels' }>): void {
    const size = (): number => this.#sql.ctes.length + this.#parts.length
    const before = size()
    if (step.kind === 'gather') this.#sql.addGathering(step.gathering)
    else if (step.kind === 'delete') this.#sql.addToDelete(step.group, step.inner)
    else if (step.kind === 'constraint') this.#addConstraint(step.constraint)
    else if (step.kind === 'orphans') this.#addOrphans(step.foreignKey, `b${before}`)
    else if (this.#sql.addAffected(step.node)) this.#addTable(step.node)
    if (size() > before) this.weight += step.weight
  }

  /** Finds and locks the rows, and stores the CTEs that a later statement needs. */
  async run(isNeededLater: (cte: string) => boolean, keepsPlan: boolean): Promise<void> {
    for (const [name, node] of this.#sql.made) if (isNeededLater(name)) this.#addStored(name, node)
    if (this.#parts.length === 0) return
    const results = await searchUntilComplete(this.#session, {
      statement: this.#statement,
      ctes: this.#sql.ctes,
      values: this.#parts.map(({ text }) => text),
      keepsPlan,
      sizesOf: (values) => this.#parts.map(({ size }, i) => size?.(values[i])),
    })
    for (const [i, { read }] of this.#parts.entries()) read(results[i])
  }

  #add(text: string, read: Part['read'], size?: Part['size']): void {
    this.#parts.push({ text, read, size })
  }

  #addSize(rows: string): void {
    this.#add(`(select count(*) from ${rows})`, () => {}, Number)
  }

  #addStored(name: string, node: CatalogTable): void {
    const keep = (rowSet: RowSet): unknown => this.#state.stored.set(name, { node, rowSet, rows: rowSet.rows })
    this.#addRowSet(`select * from ${name}`, keep, STORED_COLUMNS)
    // Rows that only block are not locked, and may come and go for ever.
    this.#addSize(`${name} where own < ${BLOCKING}`)
  }

  #addSample(sampling: Sampling, keep: (rows: Located[]) => unknown): void {
    if (sampling.limit === 0 || !this.#request.graph.exposed(sampling.node)) return
    this.#add(sampleSql(this.#statement, this.#request, this.#sql, sampling), (rows) => keep(located(rows)))
  }

  #addRowSet(source: string, keep: (rowSet: RowSet) => unknown, columns = ADDRESS_COLUMNS): void {
    const rowSet = new RowSet(this.#session, columns)
    this.#add(rowSet.fill(source), (count) => (count ? keep(rowSet) : rowSet.release()))
  }

  #addTable(node: CatalogTable): void {
    const { graph, reach, samples, counted, addresses, hashed } = this.#request
    const rows = this.#sql.affected(node)
    const incoming = reach.into(node)
    const effects = ACTIONS.map((action) => newEffect(graph, node, action, 0))
    // A short key can be guessed from its hash, so a fingerprint has only the count of the rows that a rule hides.
    const readable = hashed ? allowedSql(this.#statement, node, 'a', 'read') : 'true'
    const tallies = `select fate, via, count(*) as n, count(*) filter (where first) as firsts,
      (sum(hash) filter (where first and ${readable}))::text as hash from ${rows} a group by fate, via order by fate, via`
    this.#add(
      `array(select json_build_array(fate, via, n, firsts, hash) from (${tallies}) s)`,
      (found) => this.#readTallies(found as Tally[], effects),
      (found) =>
        (found as Tally[]).flatMap(([fate, via, n]) =>
          reach.constraints[via]?.effect === 'block' ? [] : [fate, via, n],
        ),
    )

    for (const effect of effects) {
      const { action } = effect
      const isRoot = this.#state.rootsAt.get(node)?.some((root) => root.action === action)
      if (!isRoot && !incoming.some((constraint) => constraint.effect === EFFECT_OF[action])) continue
      const condition = `first and fate = ${rankOf(action)}`
      this.#addSample({ node, condition, limit: samples(action) }, (found) => this.foundRows.samples.set(effect, found))
    }
    const affected = `select * from ${rows} where first and fate < ${BLOCKING}`
    if (counted(node)) this.#addRowSet(affected, (rowSet) => this.foundRows.counted.set(node, rowSet), COUNTED_COLUMNS)
    if (addresses)
      this.#addRowSet(affected, (rowSet) => this.foundRows.addresses.set(node, rowSet), {
        ...ADDRESS_COLUMNS,
        fate: 'int4',
      })

    if (!reach.isOursToDelete(node)) return
    this.#addRowSet(`select rel, tid from ${rows} where first and fate = ${CASCADED}`, (rowSet) =>
      this.foundRows.ownDeletes.set(node, rowSet),
    )
  }

  #readTallies(tallies: readonly Tally[], effects: readonly Effect[]): void {
    for (const [fate, index, count, firsts, hash] of tallies) {
      const constraint = this.#request.reach.constraints[index]
      const effect = effects[fate]
      if (effect) {
        effect.count += firsts
        effect.hash += BigInt(hash ?? 0)
      }
      if (!constraint) continue
      const rows = this.foundRows.constraints.get(constraint) as ConstraintRows
      const kind = fate <= CASCADED ? 'toDelete' : 'surviving'
      rows[kind] += count
      if (constraint.effect === 'block') rows.blocking[kind] += count
      if (effect && constraint.effect === EFFECT_OF[effect.action]) effect.via.push(constraint.name)
      if (effect && kind === 'surviving' && changesRows(constraint)) effect.sets.push(...constraint.sets)
    }
    this.foundRows.effects.push(...effects.filter(({ count }) => count > 0))
  }

  #addConstraint(constraint: Constraint): void {
    const { graph, reach, blockerSamples } = this.#request
    const node = graph.node(constraint.child)
    const { plan } = this.#state
    if (!this.#sql.has(plan.source(constraint))) return
    const isOurs = constraint.foreignKey || (constraint.effect === 'delete' && reach.isOursToDelete(node))
    if (isOurs && this.#request.addresses) this.#addOwnParents(constraint)
    if (constraint.effect === 'delete' || !this.#sql.has(plan.affected(node))) return
    const condition = `via = ${reach.indexOf(constraint)}`
    const rows = this.#sql.affected(node)
    if (constraint.foreignKey && constraint.effect === 'null') {
      const survivors = `select rel, tid from ${rows} where ${condition} and fate > ${CASCADED}`
      this.#addRowSet(survivors, (rowSet) => this.foundRows.ownClears.set(constraint, rowSet))
    }

    const { blocking } = this.foundRows.constraints.get(constraint) as ConstraintRows
    const dangling = this.#sql.dangling(constraint)
    if (!dangling && constraint.effect !== 'block') return
    const refused = `${condition} and ${dangling ?? 'true'}`
    const sampling = { node, condition: refused, limit: blockerSamples, leading: `fate <= ${CASCADED}` }
    this.#addSample(sampling, (found) => Object.assign(blocking, { samples: found }))
    if (!dangling) return
    const counts = `count(*) filter (where fate > ${CASCADED}) as surviving, count(*) filter (where fate <= ${CASCADED}) as "toDelete"`
    this.#add(`(select s from (select ${counts} from ${rows} where ${refused}) s)`, (found) =>
      Object.assign(blocking, found),
    )
  }

  #addOwnParents(constraint: Constraint): void {
    const { parent, references } = constraint
    const node = this.#request.graph.node(parent)
    const keys = references.map((name, i) => `p.${this.#sql.carried(node, name)} as k${i}`)
    const types = references.map((name, i) => [`k${i}`, parent.columns.get(name)?.type])
    const keep = (rowSet: RowSet): unknown => this.foundRows.ownParents.set(constraint, rowSet)
    this.#addRowSet(
      `select distinct ${keys.join(', ')} from ${this.#sql.pairs(constraint)}`,
      keep,
      Object.fromEntries(types),
    )
  }

  #addOrphans(foreignKey: ForeignKey, name: string): void {
    const { graph, keepsPossibleOrphans } = this.#request
    const loses = (table: Table): boolean => this.#sql.has(this.#state.plan.toDelete(graph.node(table)))
    if (!loses(foreignKey.child)) return
    this.#sql.ctes.push(
      `${name} as materialized (${possibleOrphansSql(this.#statement, this.#request, this.#sql, foreignKey)})`,
    )
    this.#addSize(name)
    if (keepsPossibleOrphans) {
      const keys = foreignKey.references.map((column, i) => `${parentColumn(column)} as k${i}`)
      const types = foreignKey.references.map((column, i) => [
        `k${i}`,
        this.#statement.typeOf(foreignKey.parent, column),
      ])
      const keep = (rowSet: RowSet): unknown =>
        this.foundRows.possibleOrphans.push({
          foreignKey,
          rowSet,
          filter: rowSet.filterOn(sqlNames(foreignKey.references)),
        })
      this.#addRowSet(`select ${keys.join(', ')} from ${name} b`, keep, Object.fromEntries(types))
      return
    }
    const parent = graph.node(foreignKey.parent)
    const spared = loses(foreignKey.parent) ? ` except select rel, tid from ${this.#sql.toDelete(parent)}` : ''
    const deletable = allowedSql(this.#statement, parent, 'b', 'delete')
    const orphans = `${orphansSql(this.#statement, foreignKey, name)} and ${deletable}${spared}`
    this.#addRowSet(orphans, (rowSet) => this.foundRows.orphans.push({ foreignKey, rowSet }))
  }
}
