import { badInput } from '../../base/errors.ts'
import type { ForeignKey, Relation } from '../../model/model.ts'
import { and, compare } from '../../read/filter.ts'
import { notFound } from '../../read/unique.ts'
import type { RelationInput } from '../input/row-input.ts'
import type { Probe } from './locate.ts'
import { givesUp, Intentions, type PendingKeys } from './pending-keys.ts'
import type { Lookup, Pair, Plan } from './plan.ts'
import { knownKey, type Row } from './row.ts'

/** Enters the operations that a create and an update have in common. */
export function planAttachments(plan: Plan, owner: Row, input: RelationInput): void {
  const { relation } = input
  for (const data of input.create) plan.attach({ owner, relation }, plan.create(data), data.path, false)
  for (const connect of input.connect) plan.lookups.push({ owner, relation, ...connect })
  for (const reference of input.connectRef) plan.references.push({ owner, relation, ...reference })
  // A bulk update repeats its input for each row.
  plan.session.budget.check('inputSize', plan.lookups.length)
}

/** Resolves `connect` and `connectOrCreate`. Returns the connects that nothing answers so far. */
export async function resolveLookups(plan: Plan, lookups: readonly Lookup[], pending: PendingKeys): Promise<Lookup[]> {
  const probes = lookups.map(
    ({ where, relation }): Probe => ({ table: where.table, filter: where.filter, lock: relation.kind === 'children' }),
  )
  const found = await plan.locate(probes)
  const stored = lookups.map(({ where }, i) => found[i]?.find((row) => !givesUp(row, where)))
  if (stored.includes(undefined)) pending.refresh(plan.rows())
  const intentions = new Intentions()
  return lookups.filter((lookup, i) => {
    const { where, create } = lookup
    const existing = stored[i] ?? pending.find(where)
    if (existing) {
      if (create) plan.name(existing, create)
      plan.attach(lookup, existing, where.path, true)
    } else if (create) {
      const row = plan.createMissing(create, probes[i] as Probe, where, found[i])
      plan.attach(lookup, row, create.path, false)
      pending.add(row, where.values)
      pending.add(row, new Map([...intentions.of(row), ...create.values]))
    }
    return !existing && !create
  })
}

/** A connect that missed gets a last chance: at the rows that were only planned after it was looked up. */
export function resolveLateLookups(plan: Plan, lookups: readonly Lookup[], pending: PendingKeys): void {
  pending.refresh(plan.rows())
  for (const lookup of lookups) {
    const row = pending.find(lookup.where)
    if (!row) throw notFound(lookup.where)
    plan.attach(lookup, row, lookup.where.path, true)
  }
}

export function resolveReferences(plan: Plan): void {
  for (const reference of plan.references.splice(0)) {
    const { name, path, relation } = reference
    const row = plan.named(name)
    if (!row) throw badInput(path, `no row that this mutation field makes has the _ref "${name}"`)
    if (row.table !== relation.target) {
      throw badInput(path, `expected a ${relation.target.names.type}, but "${name}" names a ${row.table.names.type}`)
    }
    plan.attach(reference, row, path, true)
  }
}

export type Junction = Extract<Relation, { kind: 'junction' }>

/** A foreign key as a relation in one direction, whether or not the schema exposes it. */
export function foreignKeyRelation(kind: 'parent' | 'children', foreignKey: ForeignKey): Relation {
  const name = `#${kind}${foreignKey.child.foreignKeys.indexOf(foreignKey)}`
  return kind === 'parent'
    ? {
        kind,
        foreignKey,
        name,
        many: false,
        source: foreignKey.child,
        target: foreignKey.parent,
        sourceColumns: foreignKey.columns,
      }
    : {
        kind,
        foreignKey,
        name,
        many: true,
        source: foreignKey.parent,
        target: foreignKey.child,
        sourceColumns: foreignKey.references,
      }
}

function junctionProbe({ owner, relation, target }: Pair): Probe {
  const { near, far } = relation as Junction
  const key = knownKey(target, far.references)
  const filter = and(far.columns.map((column, i) => compare(column, '=', key[i] ?? null)))
  return { table: near.child, filter, within: { relation: foreignKeyRelation('children', near), owner }, lock: false }
}

/** Gives each pair of a many-to-many its junction row, unless it has one. */
export class JunctionRows {
  readonly #seen = new Map<ForeignKey, Map<Row, Set<Row>>>()

  #isNew(foreignKey: ForeignKey, from: Row, to: Row): boolean {
    const byRow = this.#seen.get(foreignKey) ?? new Map<Row, Set<Row>>()
    const others = byRow.get(from) ?? new Set<Row>()
    this.#seen.set(foreignKey, byRow.set(from, others))
    return others.size < others.add(to).size
  }

  async resolve(plan: Plan): Promise<void> {
    const pairs = plan.pairs.splice(0).filter(({ owner, relation, target }) => {
      const { near, far } = relation as Junction
      // The same pair may also be asked for from its other end.
      this.#isNew(far, target, owner)
      return this.#isNew(near, owner, target)
    })
    const probes = new Map(
      pairs.flatMap((pair) =>
        pair.owner.state === 'stored' && pair.target.state === 'stored' ? [[pair, junctionProbe(pair)] as const] : [],
      ),
    )
    const found = await plan.locate([...probes.values()])
    const existing = new Map([...probes.keys()].map((pair, i) => [pair, found[i]?.[0]]))

    for (const pair of pairs) {
      const { owner, target, path, named } = pair
      const { near, far } = pair.relation as Junction
      const probe = probes.get(pair)
      const input = {
        table: near.child,
        path,
        ref: undefined,
        values: new Map(),
        relations: [],
        source: {},
        place: { creating: true },
      }
      const row = existing.get(pair) ?? (probe ? plan.createMissing(input, probe) : plan.create(input))
      row.implied = row.state === 'new'
      plan.assign(row, near, { parent: owner, path, named: false })
      plan.assign(row, far, { parent: target, path, named })
    }
  }
}
