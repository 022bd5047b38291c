import { integer, pgTable, serial, text, uuid } from 'drizzle-orm/pg-core'
import { describe, expect, test } from 'vitest'
import { counts, range, useApi } from '../support/api.ts'
import { column, id, name, to } from './helpers.ts'

const KEYS = {
  serial: [() => serial().primaryKey(), integer],
  'identity, always': [() => integer().primaryKey().generatedAlwaysAsIdentity(), integer],
  'a random uuid': [() => uuid().primaryKey().defaultRandom(), uuid],
  $defaultFn: [
    () =>
      text()
        .primaryKey()
        .$defaultFn(() => crypto.randomUUID()),
    text,
  ],
}

function programsWith([key, type], required) {
  const pointer = (table) => type().references(() => table().id, { onDelete: 'cascade', onUpdate: 'cascade' })
  const current = pointer(() => versions)
  const programs = pgTable('programs', { id: key(), name: name(), currentId: required ? current.notNull() : current })
  const versions = pgTable('versions', { id: key(), name: name(), programId: pointer(() => programs).notNull() })
  return { schema: { programs, versions }, casing: 'snake_case' }
}
const CURRENT =
  'select p.name, v.name from programs p join versions v on v.id = current_id and program_id = p.id order by 1'

describe.each([...Object.keys(KEYS).map((key) => [key, true]), ['serial', false]])(
  'rows that need each other (P8), keyed by %s, required: %s',
  (key, required) => {
    const api = useApi(programsWith(KEYS[key], required))

    test('are created in one mutation, from either end, and deleted in one', async () => {
      const program = (p) =>
        `{name: "${p}", versions: {create: [{name: "${p}1"}, {name: "${p}2", _ref: "${p}"}]}, current: {connectRef: "${p}"}}`
      const { createPrograms } = await api.ok(`mutation {
      createPrograms(data: [${program('a')}, ${program('b')}]) { records { current { name } versionsCount } }
      createVersion(data: {_ref: "v", name: "c1", program: {create: {name: "c", current: {connectRef: "v"}}}}) { record { id } } }`)
      expect(createPrograms.records).toEqual(
        ['a2', 'b2'].map((version) => ({ current: { name: version }, versionsCount: 2 })),
      )
      expect(await api.rows(CURRENT)).toEqual([
        ['a', 'a2'],
        ['b', 'b2'],
        ['c', 'c1'],
      ])

      const { deleteProgram } = await api.ok(
        'mutation { deleteProgram(where: {name: "a"}) { impact { effects { table action count } } } }',
      )
      expect(counts(deleteProgram.impact)).toEqual({ 'programs DELETED': 1, 'versions CASCADED': 2 })
      expect(await column(api, 'select name from versions order by 1')).toEqual(['b1', 'b2', 'c1'])
    })
  },
)

describe('rows that need each other, with explicit ids (P8)', () => {
  const { schema, casing } = programsWith([() => integer().primaryKey(), integer], true)
  const tickets = pgTable('tickets', { id: id(), nextId: to(() => tickets) })
  const api = useApi({ schema: { ...schema, tickets }, casing, after: 'alter table tickets alter id drop identity' })
  const CREATE =
    'mutation($data: [ProgramCreateInput!]!, $skip: Boolean) { createPrograms(data: $data, skipDuplicates: $skip) { count } }'
  const program = (i) => ({
    id: i,
    name: `p${i}`,
    currentId: 100 + i,
    versions: { create: [{ id: 100 + i, name: `v${i}` }] },
  })

  test('need no _ref', async () => {
    await api.ok(CREATE, { data: range(2, program) })
    expect(await api.rows(CURRENT)).toEqual([
      ['p0', 'v0'],
      ['p1', 'v1'],
    ])
  })

  test('get an error that points at the one bad element', async () => {
    const broken = async (change) => {
      const data = range(9, program)
      change(data[5])
      return api.refused(CREATE, { data })
    }
    expect(await broken((row) => Object.assign(row, { currentId: 7 }))).toMatchObject({
      code: 'FOREIGN_KEY_VIOLATION',
      inputPath: ['data', 5, 'currentId'],
    })
    expect(await broken((row) => Object.assign(row.versions.create[0], { name: 'v1' }))).toMatchObject({
      code: 'UNIQUE_VIOLATION',
      inputPath: ['data', 5, 'versions', 'create', 0, 'name'],
    })
  })

  test('skip duplicates, also those that only an expression index knows', async () => {
    await api.ok(CREATE, { data: [program(1)] })
    await api.sql`create unique index any_case on programs (lower(name))`
    const answer = await api.ok(CREATE, { data: [program(1), { ...program(2), name: 'P1' }, program(3)], skip: true })
    await api.sql`drop index any_case`
    expect(answer.createPrograms.count).toBe(1)
    expect(await column(api, 'select name from versions order by 1')).toEqual(['v1', 'v3'])
  })

  test('are refused with the reason where a key is neither given nor has a default', async () => {
    const error = await api.refused(
      'mutation { createTicket(data: {_ref: "t", next: {connectRef: "t"}}) { record { id } } }',
    )
    expect(error).toMatchObject({
      code: 'BAD_USER_INPUT',
      inputPath: ['data'],
      message: expect.stringContaining('Give their keys'),
    })
  })

  test('get a new key and a new current version at once', async () => {
    await api.ok(CREATE, { data: [program(1)] })
    await api.ok(
      `mutation { updateProgram(where: {id: 1}, data: {id: 2, versions: {create: {_ref: "v", id: 7, name: "next"}}, current: {connectRef: "v"}}) { record { id } } }`,
    )
    expect(await api.rows(CURRENT)).toEqual([['p1', 'next']])
    expect(await column(api, 'select program_id from versions')).toEqual([2, 2])
  })
})

describe('a table that refers to itself (P10)', () => {
  const nodes = pgTable('nodes', {
    id: id(),
    name: name(),
    parentId: to(() => nodes, 'cascade'),
    partnerId: to(() => nodes, 'set null').unique(),
  })
  const api = useApi({ schema: { nodes }, casing: 'snake_case', after: 'create index on nodes (parent_id)' })
  const CREATE =
    'mutation($data: [NodeCreateInput!]!, $skip: Boolean) { createNodes(data: $data, skipDuplicates: $skip) { count } }'
  const PARENTS = 'select n.name, p.name from nodes n left join nodes p on p.id = n.parent_id order by 1'
  const remove = async (root) =>
    counts(
      (await api.ok(`mutation { deleteNode(where: {name: "${root}"}) { impact { effects { table action count } } } }`))
        .deleteNode.impact,
    )

  test('holds a tree, made downwards and upwards', async () => {
    await api.ok(CREATE, {
      data: {
        name: 'b',
        parent: { create: { name: 'a' } },
        nodesByParent: { create: [{ name: 'c', nodesByParent: { create: { name: 'e' } } }, { name: 'd' }] },
      },
    })
    expect(await api.rows(PARENTS)).toEqual([
      ['a', null],
      ['b', 'a'],
      ['c', 'b'],
      ['d', 'b'],
      ['e', 'c'],
    ])
    expect(await remove('b')).toEqual({ 'nodes DELETED': 1, 'nodes CASCADED': 3 })
  })

  test('holds two partners, and a row that is its own parent', async () => {
    await api.ok(CREATE, {
      data: {
        _ref: 'a',
        name: 'a',
        parent: { connectRef: 'a' },
        partner: { create: { name: 'b', partner: { connectRef: 'a' } } },
      },
    })
    expect(await api.rows('select name, parent_id, partner_id from nodes order by id')).toEqual([
      ['a', 1, 2],
      ['b', null, 1],
    ])
    expect(await remove('a')).toEqual({ 'nodes DELETED': 1, 'nodes SET_NULL': 1 })
  })

  test.each([
    ['a chain', (i) => i > 0 && i - 1, 9999],
    ['a ring', (i, n) => (i + 1) % n, 10_000],
  ])('holds %s of 10,000, in as many statements as one of 3', async (_, parentOf, links) => {
    const data = (n, prefix) =>
      range(n, (i) => ({
        _ref: `${i}`,
        name: `${prefix}${i}`,
        ...(parentOf(i, n) !== false && { parent: { connectRef: `${parentOf(i, n)}` } }),
      }))
    const small = await api.statements(() => api.ok(CREATE, { data: data(3, 's') }))
    await remove('s0')
    expect(await api.statements(() => api.ok(CREATE, { data: data(10_000, '') }))).toHaveLength(small.length)
    const pairs = (await api.rows(PARENTS)).filter(([own, parent]) => parent === `${parentOf(Number(own), 10_000)}`)
    expect(pairs).toHaveLength(links)
    expect(await remove('0')).toEqual({ 'nodes DELETED': 1, 'nodes CASCADED': 9999 })
    expect(await api.rows('select * from nodes')).toEqual([])
  })

  test('connects by a unique key to a row that comes later in the list', async () => {
    await api.ok(CREATE, {
      data: [
        { name: 'a', parent: { connect: { name: 'b' } } },
        { name: 'b', parent: { connect: { name: 'a' } } },
      ],
    })
    expect(await api.rows(PARENTS)).toEqual([
      ['a', 'b'],
      ['b', 'a'],
    ])
  })

  test('skips duplicates among rows that give each other as ids', async () => {
    const data = [
      { id: 1, name: 'a' },
      { id: 2, name: 'b', parentId: 1 },
    ]
    await api.ok(CREATE, { data })
    const answer = await api.ok(CREATE, {
      data: [...data, { id: 3, name: 'c', parentId: 4 }, { id: 4, name: 'd', parentId: 2 }],
      skip: true,
    })
    expect(answer.createNodes.count).toBe(2)
    expect(await api.rows(PARENTS)).toEqual([
      ['a', null],
      ['b', 'a'],
      ['c', 'd'],
      ['d', 'b'],
    ])
  })

  test('lets a new parent take the name that its child gives up', async () => {
    await api.ok(CREATE, { data: { name: 'root' } })
    await api.ok(
      'mutation { updateNode(where: {name: "root"}, data: {name: "old", parent: {create: {name: "root"}}}) { record { id } } }',
    )
    expect(await api.rows(PARENTS)).toEqual([
      ['old', 'root'],
      ['root', null],
    ])
  })
})
