import { sql } from 'drizzle-orm'
import { check, integer, primaryKey } from 'drizzle-orm/pg-core'
import { describe, expect, test } from 'vitest'
import { snakeTable } from '../schemas/versions.ts'
import { counts, useApi } from '../support/api.ts'
import { column, id, name, to } from './helpers.ts'

const named = (table) => snakeTable(table, { id: id(), name: name() })
const end = (table) => to(() => table, 'cascade').notNull()
const keyed =
  (...keys) =>
  (t) => [primaryKey({ columns: keys.map((key) => t[key]) })]
const [users, roles, devices, items, clubs] = ['users', 'roles', 'devices', 'items', 'clubs'].map(named)
const userRoles = snakeTable('user_roles', { userId: end(users), roleId: end(roles) }, keyed('userId', 'roleId'))
const bids = snakeTable(
  'bids',
  { userId: end(users), itemId: end(items), amount: integer().notNull() },
  keyed('userId', 'itemId'),
)
const grants = snakeTable(
  'grants',
  { userId: end(users), deviceId: end(devices), roleId: end(roles) },
  keyed('userId', 'deviceId', 'roleId'),
)
const follows = snakeTable(
  'follows',
  { followerId: end(users), followeeId: end(users) },
  keyed('followerId', 'followeeId'),
)
const friendships = snakeTable('friendships', { lowId: end(users), highId: end(users) }, (t) => [
  ...keyed('lowId', 'highId')(t),
  check('in_order', sql`${t.lowId} < ${t.highId}`),
])
// No key of its own, and foreign keys that do not cascade.
const memberships = snakeTable('memberships', { userId: to(() => users), clubId: to(() => clubs) })

const api = useApi({
  schema: { users, roles, devices, items, clubs, userRoles, bids, grants, follows, friendships, memberships },
  casing: 'snake_case',
  rows: `insert into users (name) values ('u1'), ('u2'), ('u3'); insert into roles (name) values ('read'), ('write'), ('admin');
    insert into items (name) values ('lamp'); insert into user_roles values (1, 1), (1, 2), (2, 1)`,
})
const updateUser = (user, data, fields = 'id') =>
  `mutation { updateUser(where: {id: ${user}}, data: ${data}) { record { ${fields} } } }`
const names = (records) => records.map((record) => record.name)

describe('a plain junction (P5)', () => {
  test.each([
    ['User', 'users', 'roles'],
    ['Role', 'roles', 'users'],
  ])('loses its links to a deleted %s, and the other side stays', async (type, table, other) => {
    const { result } = await api.ok(
      `mutation { result: delete${type}(where: {id: 1}) { impact { effects { table action count } } } }`,
    )
    expect(counts(result.impact)).toEqual({ [`${table} DELETED`]: 1, 'user_roles CASCADED': 2 })
    expect(await column(api, `select id from ${other} order by id`)).toEqual([1, 2, 3])
  })

  test("shows a deleted record's relations as they were", async () => {
    const { deleteUser } = await api.ok(
      'mutation { deleteUser(where: {id: 1}) { record { roles { name usersCount } } } }',
    )
    expect(deleteUser.record.roles).toEqual([
      { name: 'read', usersCount: 2 },
      { name: 'write', usersCount: 1 },
    ])
    expect(await api.rows('select * from user_roles')).toEqual([[2, 1]])
  })

  test('gets one row for a pair that is asked for from both ends', async () => {
    await api.ok(updateUser(3, '{roles: {create: {name: "new", users: {connect: {id: 3}}}}}'))
    expect(await column(api, 'select role_id from user_roles where user_id = 3')).toEqual([4])
  })

  test('works with no key and no cascade', async () => {
    await api.ok(updateUser(1, '{clubs: {create: [{name: "a"}, {name: "b"}, {name: "c"}]}}'))
    await api.ok(updateUser(1, '{clubs: {connect: {name: "a"}, disconnect: {name: "b"}, delete: {name: "c"}}}'))
    expect(await api.rows('select * from memberships')).toEqual([[1, 1]])
    expect(await column(api, 'select name from clubs order by id')).toEqual(['a', 'b'])
  })

  test('answers who holds all of these roles, in a read and in a bulk update (P20)', async () => {
    const where = '{AND: [{roles: {some: {name: {eq: "read"}}}}, {roles: {some: {name: {eq: "write"}}}}]}'
    expect(names((await api.ok(`{ users(where: ${where}) { name } }`)).users)).toEqual(['u1'])
    await api.ok(`mutation { updateUsers(where: ${where}, data: {roles: {connect: {name: "admin"}}}) { count } }`)
    expect(await column(api, 'select user_id from user_roles where role_id = 3')).toEqual([1])
  })
})

describe('a junction with columns of its own (P6)', () => {
  test('is written as one row, and addressed by the other side alone', async () => {
    await api.ok(
      updateUser(
        1,
        '{bids: {create: [{amount: 5, item: {connect: {name: "lamp"}}}, {amount: 7, item: {create: {name: "desk"}}}]}}',
      ),
    )
    const upsert = '{bids: {upsert: {where: {itemId: 1}, create: {amount: 1}, update: {amount: 9}}}}'
    await api.ok(updateUser(1, upsert))
    await api.ok(updateUser(2, upsert))
    expect(await api.rows('select * from bids order by 1, 2')).toEqual([
      [1, 1, 9],
      [1, 2, 7],
      [2, 1, 1],
    ])
  })

  test('keeps them through a set, and says what is missing for a bare connect', async () => {
    await api.sql`insert into bids values (1, 1, 5)`
    await api.ok(updateUser(1, '{items: {set: {id: 1}}}'))
    expect(await api.rows('select * from bids')).toEqual([[1, 1, 5]])
    expect(await api.refused(updateUser(2, '{items: {connect: {id: 1}}}'))).toMatchObject({
      code: 'NOT_NULL_VIOLATION',
      table: 'bids',
      fields: ['amount'],
      inputPath: ['data', 'items', 'connect', 0],
    })
  })

  test('takes a connect or a create on each of three sides', async () => {
    const { createGrant } =
      await api.ok(`mutation { createGrant(data: {user: {connect: {name: "u2"}}, device: {create: {name: "door"}},
      role: {connectOrCreate: {where: {name: "open"}, create: {name: "open"}}}}) { record { user { name } device { name } role { name } } } }`)
    expect(names(Object.values(createGrant.record))).toEqual(['u2', 'door', 'open'])
    expect(await api.rows('select * from grants')).toEqual([[2, 1, 4]])
  })
})

describe('a junction within one table (P7)', () => {
  test("names both directions, and a deleted user's links count once", async () => {
    const {
      updateUser: { record },
    } = await api.ok(
      updateUser(
        1,
        '{followees: {connect: [{id: 1}, {id: 2}]}, followers: {connect: [{id: 1}, {id: 2}], create: {name: "fan"}}}',
        'followees { name } followers { name }',
      ),
    )
    expect([names(record.followees), names(record.followers)]).toEqual([
      ['u1', 'u2'],
      ['u1', 'u2', 'fan'],
    ])
    await api.ok(updateUser(1, '{followers: {disconnect: {id: 2}}}'))
    expect(await api.rows('select * from follows order by 1, 2')).toEqual([
      [1, 1],
      [1, 2],
      [4, 1],
    ])
    const { deleteUser } = await api.ok(
      'mutation { deleteUser(where: {id: 1}) { impact { effects { table action count } } } }',
    )
    expect(counts(deleteUser.impact)['follows CASCADED']).toBe(3)
    expect(await api.rows('select * from follows')).toEqual([])
  })

  test('explains a CHECK on the order of the pair', async () => {
    expect(await api.refused(updateUser(2, '{highs: {connect: [{id: 3}, {id: 1}]}}'))).toMatchObject({
      code: 'CHECK_VIOLATION',
      constraint: 'in_order',
      table: 'friendships',
      fields: ['lowId', 'highId'],
      inputPath: ['data', 'highs', 'connect', 1],
    })
  })
})
