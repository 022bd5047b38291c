import { integer, pgTable, serial, text } from 'drizzle-orm/pg-core'
import { describe, expect, test } from 'vitest'
import { DRIVER } from '../support/drivers.ts'
import { useCountedApi } from '../support/round-trips.ts'
import { TABLES } from './tables.ts'

/** postgres.js 3 waits for each statement's answer, so only its data is checked. */
const inOneTrip = (data) => ({ trips: DRIVER === 'postgres-3' ? expect.any(Number) : 1, data })

const ids = (...all) => all.map((id) => ({ id }))

describe('a query', () => {
  const api = useCountedApi(TABLES)

  test('reads a page with its count and two relations in one trip', async () => {
    const query = '{ page: projectsConnection(first: 1) { totalCount nodes { id tasks { id comments { id } } } } }'
    const tasks = [
      { id: 1, comments: ids(1, 2) },
      { id: 2, comments: ids(3, 4) },
    ]
    expect(await api.trips(query)).toEqual(inOneTrip({ page: { totalCount: 2, nodes: [{ id: 1, tasks }] } }))
  })

  test('reads a page between cursors in one trip, from either end', async () => {
    const { edges } = (await api.ok('{ page: tasksConnection { edges { cursor } } }')).page
    const [after, second, third, before] = edges.map(({ cursor }) => cursor)
    const query = `query ($first: Int, $last: Int, $after: String, $before: String) {
      page: tasksConnection(first: $first, last: $last, after: $after, before: $before) {
        pageInfo { hasPreviousPage hasNextPage startCursor }
        edges { cursor node { comments { id } } }
        nodes { project { name } }
      }
    }`
    const page = (cursor, comments, name) => ({
      pageInfo: { hasPreviousPage: true, hasNextPage: true, startCursor: cursor },
      edges: [{ cursor, node: { comments } }],
      nodes: [{ project: { name } }],
    })
    expect(await api.trips(query, { first: 1, after, before })).toEqual(
      inOneTrip({ page: page(second, ids(3, 4), 'p1') }),
    )
    expect(await api.trips(query, { last: 1, after, before })).toEqual(
      inOneTrip({ page: page(third, ids(5, 6), 'p2') }),
    )
  })

  test('reads pages within pages in one trip, empty ones too', async () => {
    const query = `{ projectsConnection { nodes {
      tasksConnection(last: 1, where: {id: {lt: 3}}) {
        totalCount pageInfo { hasPreviousPage }
        nodes { id commentsConnection(first: 1) { pageInfo { hasNextPage } nodes { id } } }
      }
      counted: tasksConnection { totalCount }
    } } }`
    const task = { id: 2, commentsConnection: { pageInfo: { hasNextPage: true }, nodes: ids(3) } }
    const nodes = [
      { totalCount: 2, pageInfo: { hasPreviousPage: true }, nodes: [task] },
      { totalCount: 0, pageInfo: { hasPreviousPage: false }, nodes: [] },
    ].map((tasksConnection) => ({ tasksConnection, counted: { totalCount: 2 } }))
    expect(await api.trips(query)).toEqual(inOneTrip({ projectsConnection: { nodes } }))
  })

  test('reads several root fields in one trip', async () => {
    const query = `{
      __typename
      project(where: {id: 2}) { tasks { id } }
      tasks(limit: 1) { comments { id } }
      commentsConnection(first: 1) { totalCount nodes { task { id } } }
      tasksAggregate { count }
    }`
    expect(await api.trips(query)).toEqual(
      inOneTrip({
        __typename: 'Query',
        project: { tasks: ids(3, 4) },
        tasks: [{ comments: ids(1, 2) }],
        commentsConnection: { totalCount: 8, nodes: [{ task: { id: 1 } }] },
        tasksAggregate: { count: 4 },
      }),
    )
  })

  test('keeps the answer of a root field when Postgres refuses a later one', async () => {
    const { data, errors } = await api.send(`{
      good: project(where: {id: 1}) { name }
      bad: project(where: {id: 1}) { tasks(where: {title: {like: "t\\\\"}}) { id } }
    }`)
    expect(data).toEqual({ good: { name: 'p1' }, bad: null })
    expect(errors).toMatchObject([{ path: ['bad'], extensions: { code: 'BAD_USER_INPUT' } }])
  })
})

describe('the row beyond a page', () => {
  const api = useCountedApi({ ...TABLES, limits: { rowsRead: 20 } })

  test('does not have its relations read', async () => {
    await api.sql`insert into comments (task_id, body) select 2, 'many' from generate_series(1, 50)`
    const page = 'tasksConnection(first: 1) { nodes { comments { id } } }'
    const [first, third] = [ids(1, 2), ids(5, 6)].map((comments) => ({ tasksConnection: { nodes: [{ comments }] } }))
    expect(await api.ok(`{ ${page} }`)).toEqual(first)
    expect(await api.ok(`{ projects { ${page} } }`)).toEqual({ projects: [first, third] })
  })
})

describe('a query under access rules', () => {
  const api = useCountedApi({
    ...TABLES,
    auth: { authenticate: (request) => ({ claims: { sub: request.headers.get('x-user') ?? 'nobody' } }) },
    access: {
      projects: ({ claims }) => ({ name: { eq: claims.sub } }),
      tasks: { via: 'project' },
      comments: { via: 'task', read: ({ claims }) => ({ body: { ne: claims.sub === 'p1' ? 'c1' : 'c8' } }) },
    },
  })

  test('takes one trip, and gives each caller their own rows', async () => {
    const query = `{
      projectsConnection(first: 5) { totalCount nodes { tasks { comments { id } } } }
      commentsConnection { totalCount }
    }`
    const answer = (...lists) => ({
      projectsConnection: { totalCount: 1, nodes: [{ tasks: lists.map((comments) => ({ comments })) }] },
      commentsConnection: { totalCount: 3 },
    })
    expect(await api.trips(query, {}, { 'x-user': 'p1' })).toEqual(inOneTrip(answer(ids(2), ids(3, 4))))
    expect(await api.trips(query, {}, { 'x-user': 'p2' })).toEqual(inOneTrip(answer(ids(5, 6), ids(7))))
  })

  test("does not ask a parent's rule again for the children that have only that", async () => {
    const run = async () =>
      expect(await api.ok('{ projects { tasks { id } } }', {}, { 'x-user': 'p2' })).toEqual({
        projects: [{ tasks: ids(3, 4) }],
      })
    const forTasks = (await api.statements(run)).filter((text) => text.includes('"tasks"'))
    expect(forTasks).toEqual([expect.not.stringContaining('"projects"')])
  })
})

describe('a child with two keys to one table', () => {
  const teams = pgTable('teams', { id: serial().primaryKey(), name: text().notNull() })
  const team = () => integer().references(() => teams.id)
  const games = pgTable('games', { id: serial().primaryKey(), hostId: team(), guestId: team() })
  const api = useCountedApi({
    schema: { teams, games },
    rows: `insert into teams (name) values ('shown'), ('hidden');
      insert into games ("hostId", "guestId") values (1, 2), (2, 1), (1, 1)`,
    access: { teams: () => ({ name: { eq: 'shown' } }), games: { via: 'host' } },
  })

  test('is held to the rule of its via parent when it is reached from the other', async () => {
    expect(await api.trips('{ teams { gamesByHost { id } gamesByGuest { id } } }')).toEqual(
      inOneTrip({ teams: [{ gamesByHost: ids(1, 3), gamesByGuest: ids(3) }] }),
    )
  })
})
