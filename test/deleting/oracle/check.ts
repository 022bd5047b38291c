import { expect } from 'vitest'
import { counts } from '../../support/api.ts'
import { type Expected, expectedOf } from './reference.ts'
import {
  type KeySpec,
  type Random,
  type Row,
  type Rows,
  randomRows,
  type Scenario,
  type TableSpec,
} from './scenario.ts'
import { columnsOf, dumpSql, fillSql, listName } from './tables.ts'

const typeName = ({ key }: TableSpec) => key[0].toUpperCase() + key.slice(1)
const byNumber = (rows: Row[]) => rows.toSorted((a, b) => a.n - b.n)
const byText = (items) => items.toSorted((a, b) => (JSON.stringify(a) < JSON.stringify(b) ? -1 : 1))
const keyName = ({ action, name, child, columns }: KeySpec) => (action ? name : `${child.label}(${columns.join(', ')})`)

/** Every way that a case can go, for the run to show that it met them all. */
export type Verdict = 'deleted' | 'blocked' | 'blocked by order' | 'left open'

function keysOf(scenario: Scenario, table: TableSpec, rows: Row[]) {
  const names = { id: ['id'], composite: ['tenant', 'id'] }[table.shape]
  const shown = names ?? columnsOf(scenario, table).map(({ name }) => name)
  const keys = rows.map((row) => Object.fromEntries(shown.map((name) => [name, row[name]])))
  return table.exposure === 'exposed' ? byText(keys) : []
}

/** The effects that a report must list, given the rows that are left. */
function effectsOf(scenario: Scenario, before: Rows, after: Row[][], { actions, via }: Expected) {
  return scenario.tables.flatMap((table, i) => {
    const differs = (row: Row) => !after[i].some((left) => Object.keys(row).every((name) => row[name] === left[name]))
    const touched = before.get(table).filter(differs)
    return [...new Set(touched.map((row) => actions.get(row)))].map((action) => {
      const rows = touched.filter((row) => actions.get(row) === action)
      return {
        table: table.label,
        action,
        count: rows.length,
        via: [...new Set(rows.flatMap((row) => via.get(row).map(keyName)))].sort(),
        keys: keysOf(scenario, table, rows),
        records: table.exposure === 'exposed' ? byNumber(rows) : [],
      }
    })
  })
}

function tidy(effects) {
  return byText(
    effects.map(({ table, action, count, via, keys, records }) => ({
      table,
      action,
      count,
      via,
      keys: byText(keys),
      records: byNumber(records.map((record) => Object.fromEntries(Object.entries(record).map(unalias)))),
    })),
  )
}

/** Members of a union may not give one name two types, so each table's fields have aliases of their own. */
const unalias = ([alias, value]) => [alias.split('_')[1], value]

function fullImpact(scenario: Scenario): string {
  const fragments = scenario.tables
    .filter(({ exposure }) => exposure === 'exposed')
    .map((table) => {
      const fields = columnsOf(scenario, table).map(({ name }) => `${table.key}_${name}: ${name}`)
      return `... on ${typeName(table)} { ${fields.join(' ')} }`
    })
  return `impact { deletedCount exact fingerprint effects { table action count via keys records { ${fragments.join(' ')} } } }`
}

const COUNTS = 'impact { deletedCount exact effects { table action count } }'
const COUNTS_AND_VIA = 'impact { deletedCount exact effects { table action count via } }'

/** One set of rows and one delete: previewed, then run once for counts alone and once for keys and records. */
export async function checkCase(api, scenario: Scenario, random: Random): Promise<Verdict> {
  const rows = randomRows(random, scenario)
  const table = random.pick(scenario.tables.filter(({ exposure }) => exposure === 'exposed'))
  const roots = rows.get(table).slice(0, random.pick([1, 1, 1, 2, 3, 8]))
  const expected = expectedOf(scenario, rows, roots)
  const noun = `${typeName(table)}s`
  const signature = '($where: WHERE, $max: Int, $expect: String)'
  const whereType = api.schema.getQueryType().getFields()[listName(table)].args[0].type
  const where = { n: { in: roots.map(({ n }) => n) } }
  const dump = async () => (await api.rows(dumpSql(scenario)))[0]
  const inOrder = (all: Rows) => scenario.tables.map((it) => byNumber(all.get(it)))
  const remove = (fields: string, guards: object) =>
    api.send(
      `mutation ${signature.replace('WHERE', whereType)} {
        done: delete${noun}(where: $where, maxAffected: $max, expect: $expect) { count ${fields} } }`,
      { where, ...guards },
    )

  await api.sql.unsafe(fillSql(scenario, rows))
  const { preview, brief } = await api.ok(
    `query ($where: ${whereType}) {
      preview: previewDelete${noun}(where: $where) { allowed blockers { table constraint count keys } ${fullImpact(scenario)} }
      brief: previewDelete${noun}(where: $where) { allowed ${COUNTS} } }`,
    { where },
  )
  expect([brief.allowed, brief.impact.exact]).toEqual([preview.allowed, preview.impact.exact])
  expect(counts(brief.impact)).toEqual(counts(preview.impact))
  if (!expected.delicate) expect(preview.impact.exact || movesRows(scenario), 'the preview is exact').toBe(true)
  const blockers = [...expected.blockers].map(([key, blocking]) => ({
    table: key.child.label,
    constraint: key.name,
    count: blocking.length,
    keys: keysOf(scenario, key.child, blocking),
  }))
  const listed = (found) => byText(found.map((blocker) => ({ ...blocker, keys: byText(blocker.keys) })))
  if (blockers.length > 0 || !expected.delicate) expect(listed(preview.blockers)).toEqual(byText(blockers))
  expect(preview.allowed).toBe(preview.blockers.length === 0)

  const size = expected.actions.size
  if (preview.allowed && preview.impact.exact && random.chance(0.3)) {
    const { errors } = await remove('', { max: size - 1 })
    expect(errors?.[0].extensions.code).toBe('IMPACT_EXCEEDED')
  }
  const paths = [
    [random.pick([COUNTS, COUNTS_AND_VIA]), {}],
    [fullImpact(scenario), { expect: preview.impact.fingerprint, max: preview.allowed ? size : null }],
  ] as const
  for (const [fields, guards] of paths) {
    const { data, errors } = await remove(fields, guards)
    const after = await dump()
    if (preview.impact.exact || blockers.length > 0) expect(!errors, JSON.stringify(errors)).toBe(preview.allowed)
    if (errors) {
      expect(errors[0].extensions, errors[0].message).toMatchObject({ code: 'DELETE_BLOCKED' })
      expect(errors[0].extensions.blockers.length).toBeGreaterThan(0)
      if (!expected.delicate) expect(blockers).toEqual(expect.arrayContaining(listed(errors[0].extensions.blockers)))
      expect(after).toEqual(inOrder(rows))
      continue
    }
    expect(after).toEqual(inOrder(expected.after))
    const effects = effectsOf(scenario, rows, after, expected)
    const { count, impact } = data.done
    const deletedCount = [...rows.values()].flat().length - after.flat().length
    expect({ count, ...impact }).toMatchObject({ count: roots.length, deletedCount, exact: true })
    expect(counts(impact)).toEqual(counts({ effects }))
    expect(tidy(preview.impact.effects)).toEqual(byText(effects))
    const ways = (all) => byText(all.map(({ table, action, via }) => ({ table, action, via })))
    if (fields !== COUNTS) expect(ways(impact.effects)).toEqual(ways(effects))
    if (impact.fingerprint) {
      expect(tidy(impact.effects)).toEqual(byText(effects))
      expect(impact.fingerprint).toBe(preview.impact.fingerprint)
    } else await api.sql.unsafe(fillSql(scenario, rows))
  }
  if (blockers.length > 0) return 'blocked'
  return preview.impact.exact ? (preview.allowed ? 'deleted' : 'blocked by order') : 'left open'
}

/** A preview cannot tell whether there is a partition for a row whose key changes. */
function movesRows({ keys }: Scenario): boolean {
  return keys.some(({ child, columns }) => columns.includes(child.partitionedBy))
}
