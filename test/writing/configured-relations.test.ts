import { and, desc, eq, gte, inArray, or, sql } from 'drizzle-orm'
import { boolean, integer, jsonb, pgEnum, text, timestamp } from 'drizzle-orm/pg-core'
import { describe, expect, test } from 'vitest'
import { createCascade } from '../../src/index.ts'
import { snakeTable } from '../schemas/versions.ts'
import { useApi } from '../support/api.ts'
import { id, name, to } from './helpers.ts'

const mood = pgEnum('mood', ['calm', 'loud'])
const users = snakeTable('users', { id: id(), name: name(), path: text() })
const teams = snakeTable('teams', { id: id(), name: name() })
const seats = snakeTable('seats', { id: id(), userId: to(() => users), teamId: to(() => teams), active: boolean() })
const messages = snakeTable('messages', {
  id: id(),
  name: name(),
  fromId: integer(),
  toId: integer(),
  sentAt: timestamp(),
  read: boolean(),
  mood: mood(),
  meta: jsonb(),
})
const events = snakeTable('events', { id: id(), name: name(), subject: text(), kind: text() })
const schema = { mood, users, teams, seats, messages, events }

const sent = (user, message) => eq(message.fromId, user.id)
const sentAnd = (condition) => ({ to: 'messages', on: (user, message) => and(sent(user, message), condition(message)) })
const newestFirst = (message) => desc(message.sentAt)
const relations = {
  mentions: { to: 'events', on: (user, event) => sql`${event.subject} = ${user.id}::text` },
  events: { to: 'events', fields: ['id'], references: ['subject'], match: { kind: 'user' } },
  activeTeams: {
    to: 'teams',
    on: (user, team) =>
      sql`exists (select from ${seats} where ${and(eq(seats.userId, user.id), eq(seats.teamId, team.id), eq(seats.active, true))})`,
  },
  latest: { to: 'messages', on: sent, orderBy: newestFirst, one: true },
  lastTwo: { to: 'messages', on: sent, orderBy: newestFirst, limit: 2 },
  longestName: {
    to: 'messages',
    on: sent,
    orderBy: (message) => [sql`${message.read} = ${true} desc`, desc(sql`length(${message.name}) + ${1}`)],
    one: true,
  },
  mail: { to: 'messages', on: (user, message) => or(sent(user, message), eq(message.toId, user.id)) },
  below: { to: 'users', on: (user, other) => sql`${other.path} like ${user.path} || '/%'` },
  read: sentAnd((message) => eq(message.read, true)),
  recent: sentAnd((message) => gte(message.sentAt, new Date('2026-01-02T00:00:00Z'))),
  loud: sentAnd((message) => inArray(message.mood, ['loud'])),
  flagged: sentAnd((message) => eq(message.meta, { flag: 1 })),
  containing: sentAnd((message) => sql`${message.meta} @> ${{ flag: 1 }} and ${message.meta} @> ${'{}'}::jsonb`),
}

const api = useApi({
  schema,
  casing: 'snake_case',
  tables: { users: { relations } },
  rows: `insert into users (name, path) values ('u1', 'a'), ('u2', 'a/b'), ('u3', 'a/b/c');
    insert into teams (name) values ('t1'), ('t2'); insert into seats (user_id, team_id, active) values (1, 1, true), (1, 2, false), (2, 2, true), (2, 2, true);
    insert into messages (name, from_id, to_id, sent_at, read, mood, meta) values
      ('m1', 1, 2, '2026-01-02', true, 'calm', '{"flag": 1}'), ('m2', 1, 3, '2026-01-03', false, 'loud', null),
      ('m3!', 1, 1, '2026-01-01', true, 'calm', null), ('m4', 2, 1, '2026-01-01', false, 'loud', '{}');
    insert into events (name, subject, kind) values ('e1', '1', 'user'), ('e2', 'not a number', 'user'), ('e3', '1', 'team')`,
})
const names = (value) =>
  [value ?? []]
    .flat()
    .map((record) => record.name)
    .join(' ')

describe('a relation that the config declares (P18)', () => {
  test.each([
    ['mentions', ['e1 e3', '', '']],
    ['events', ['e1', '', '']],
    ['activeTeams', ['t1', 't2', '']],
    ['latest', ['m2', 'm4', '']],
    ['lastTwo', ['m2 m1', 'm4', '']],
    ['longestName', ['m3!', 'm4', '']],
    ['mail', ['m1 m2 m3! m4', 'm1 m4', 'm2']],
    ['below', ['u2 u3', 'u3', '']],
    ['read', ['m1 m3!', '', '']],
    ['recent', ['m1 m2', '', '']],
    ['loud', ['m2', 'm4', '']],
    ['flagged', ['m1', '', '']],
    ['containing', ['m1', '', '']],
  ])('%s is read for all parents in one statement', async (relation, expected) => {
    let answer
    const statements = await api.statements(async () => {
      answer = await api.ok(`{ users { related: ${relation} { name } } }`)
    })
    expect(answer.users.map(({ related }) => names(related))).toEqual(expected)
    expect(statements.filter((text) => text.includes('"users"') || text.includes('unnest('))).toHaveLength(2)
  })

  test.each([
    ['{latest: {name: {eq: "m2"}}}', 'u1'],
    ['{latest: {name: {eq: "m1"}}}', ''],
    ['{NOT: {latest: {}}}', 'u3'],
    ['{lastTwo: {some: {name: {eq: "m3!"}}}}', ''],
    ['{activeTeams: {some: {name: {eq: "t2"}}}}', 'u2'],
    ['{below: {some: {below: {none: {}}}}, mail: {every: {name: {ne: "m2"}}}}', 'u2'],
  ])('filters by %s', async (where, expected) => {
    expect(names((await api.ok(`{ users(where: ${where}) { name } }`)).users)).toBe(expected)
  })

  test("applies the client's filter, order and page within its own limit", async () => {
    const { user } =
      await api.ok(`{ user(where: {id: 1}) { lastTwoCount filtered: lastTwo(where: {read: {eq: true}}) { name }
      sorted: lastTwo(orderBy: {name: ASC}) { name } skipped: mail(limit: 2, offset: 1) { name } } }`)
    expect([user.lastTwoCount, ...[user.filtered, user.sorted, user.skipped].map(names)]).toEqual([
      2,
      'm1',
      'm1 m2',
      'm2 m3!',
    ])
  })

  test('is paged by cursor in its own order', async () => {
    const page = async (after) =>
      (
        await api.ok(
          `query($after: String) { user(where: {id: 1}) { lastTwoConnection(first: 1, after: $after) {
      totalCount nodes { name } pageInfo { endCursor hasNextPage } } } }`,
          { after },
        )
      ).user.lastTwoConnection
    const first = await page(undefined)
    const second = await page(first.pageInfo.endCursor)
    expect(
      [first, second].map(({ nodes, pageInfo, totalCount }) => [names(nodes), pageInfo.hasNextPage, totalCount]),
    ).toEqual([
      ['m2', true, 2],
      ['m1', false, 2],
    ])
  })

  test('by a condition cannot be written to, but picks the rows of a write and shows in its answer', async () => {
    expect(
      (await api.refused('mutation { updateUser(where: {id: 1}, data: {mail: {deleteMany: {}}}) { record { id } } }'))
        .message,
    ).toMatch(/"mail" is not defined/)
    const { updateUsers } = await api.ok(
      'mutation { updateUsers(where: {read: {some: {}}}, data: {path: "a/b"}) { records { name below { name } } } }',
    )
    expect(updateUsers.records).toEqual([{ name: 'u1', below: [{ name: 'u3' }] }])
  })

  test('by fields and references takes nested writes, which fill in and clear what it matches', async () => {
    await api.ok(`mutation { createUser(data: {name: "u4", events: {create: {name: "e4"}, connect: {name: "e3"}}}) { record { id } }
      updateUser(where: {id: 1}, data: {events: {set: {name: "e2"}}}) { record { id } } }`)
    expect(await api.rows('select name, subject, kind from events order by id')).toEqual([
      ['e1', null, null],
      ['e2', '1', 'user'],
      ['e3', '4', 'user'],
      ['e4', '4', 'user'],
    ])
  })

  test.each([
    [{ to: 'mesages', on: sent }, /relations\.bad\.to is "mesages"/],
    [{ to: 'messages', on: () => undefined }, /relations\.bad\.on must return/],
    [{ to: 'messages', on: (user, message) => eq(message.formId, user.id) }, /relations\.bad.*"formId"/],
    [{ to: 'messages', on: sent, orderBy: (message) => desc(message.when) }, /relations\.bad.*"when"/],
    [{ to: 'messages', fields: ['id'], references: ['formId'] }, /relations\.bad.*"formId"/],
  ])('stops start-up when it is wrong: %#', async (bad, message) => {
    await expect(
      createCascade({ schema, client: api.client, tables: { users: { relations: { bad } } } }),
    ).rejects.toThrow(message)
  })
})
