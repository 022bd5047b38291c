import { sql } from 'drizzle-orm'
import { describe, expect, test } from 'vitest'
import * as schema from '../../schema/index.ts'
import { createCascade } from '../../src/index.ts'
import { apiForTest, range } from '../support/api.ts'
import { TRACKER_ROWS } from '../support/api-tracker.ts'
import { aliases, CREATE, nest, newTasks, past, WHERE } from './limit-requests.ts'

const limited = (limits, options = {}) => apiForTest({ schema, after: TRACKER_ROWS, limits, ...options })

describe('a limit lets through what reaches it, and refuses one more', () => {
  test.each([
    ['bodyBytes', 1000, 1000, (n) => [`{ __typename }${' '.repeat(n - 26)}`]],
    ['queryTokens', 10, 10, (n) => [`{ ${'__typename '.repeat(n - 2)}}`]],
    ['queryDepth', 4, 4, (n) => [`{ tasks { ${nest(n - 2, 'parent { ', 'id', ' }')} } }`]],
    ['queryCost', 30, 10, (n) => [`{ tasks { ${aliases(n, 'id')} } }`]],
    ['inputDepth', 5, 5, (n) => [`{ tasks(where: ${nest(n - 1, '{NOT: ', '{}', '}')}) { id } }`]],
    ['inputDepth', 5, 5, (n) => [WHERE, { where: JSON.parse(nest(n - 1, '{"NOT":', '{}', '}')) }]],
    ['inputSize', 5, 5, (n) => [WHERE, { where: { OR: range(n - 2, () => ({})) } }]],
    ['rowsWritten', 3, 3, (n) => [CREATE, newTasks(n)]],
    ['rowsWritten', 3, 3, (n) => [`mutation { updateTasks(where: {id: {lte: ${n}}}, data: {title: "x"}) { count } }`]],
    [
      'rowsWritten',
      3,
      3,
      (n) => [`mutation { updateTasks(where: {id: {lte: ${n}}}, data: {labels: {}}) { records { id } } }`],
    ],
    ['rowsWritten', 3, 3, (n) => [`mutation { deleteComments(where: {id: {lte: ${n}}}) { count } }`]],
    ['rowsRead', 4, 4, (n) => [`{ tasks(where: {id: {lte: ${n}}}) { id } }`]],
    ['rowsRead', 4, 2, (n) => [`{ tasksConnection(first: ${n}) { nodes { project { id } } } }`]],
    [
      'rowsRead',
      8,
      2,
      (n) => [`{ previewDeleteComments(all: true) { impact { effects { ${aliases(n - 1, 'keys')} } } } }`],
    ],
    ['responseBytes', 200, 3, (n) => [`{ tasks(limit: 4) { ${aliases(n, 'title')} } }`]],
  ])('%s of %i', async (limit, max, edge, request) => {
    const api = await limited({ [limit]: max })
    expect(await api.refused(...request(edge + 1))).toMatchObject({ ...past(limit), max })
    await api.ok(...request(edge))
  })
})

describe('time', () => {
  const sleeping = (seconds, times) => ({
    labels: {
      hooks: {
        async afterCreate(_, { db }) {
          for (let i = 0; i < times; i++) await db.execute(sql`select pg_sleep(${seconds})`)
        },
      },
    },
  })
  const CREATE_LABEL = 'mutation { createLabel(data: {name: "new"}) { record { id } } }'
  const busy = (api) =>
    api.rows(
      `select query from pg_stat_activity where datname = current_database() and state <> 'idle' and pid <> pg_backend_pid() and backend_type = 'client backend'`,
    )

  test.each([
    ['statementMs', 'one long statement', sleeping(1000, 1)],
    ['transactionMs', 'many short statements', sleeping(0.01, 1e5)],
    ['transactionMs', 'a hook that never returns', { labels: { hooks: { afterCreate: () => new Promise(() => {}) } } }],
  ])('%s ends %s, in the database too', async (limit, _, tables) => {
    const api = await limited({ [limit]: 700 }, { tables })
    expect(await api.refused(CREATE_LABEL)).toMatchObject(past(limit))
    await expect.poll(() => busy(api)).toEqual([])
  })

  test('statementMs holds for each statement of a round trip, and not for their sum', async () => {
    const after = `create function slow() returns trigger language plpgsql as 'begin perform pg_sleep(new.name::float); return null; end';
      create function half() returns trigger language plpgsql as 'begin perform pg_sleep(1); return null; end';
      create trigger slow after insert on projects for each row execute function slow();
      create trigger half after insert on tasks for each row execute function half()`
    const api = await limited({ statementMs: 1800 }, { after })
    const create = (seconds) =>
      `mutation { createProject(data: {name: "${seconds}", tasks: {create: {title: "t"}}}) { record { name } } }`
    expect(await api.ok(create(1))).toEqual({ createProject: { record: { name: '1' } } })
    expect(await api.refused(create(1000))).toMatchObject(past('statementMs'))
    await expect.poll(() => busy(api)).toEqual([])
  })

  test('statementMs ends a commit that a deferred trigger holds up', async () => {
    const after = `create function slow() returns trigger language plpgsql as 'begin perform pg_sleep(1000); return null; end';
      create constraint trigger slow after insert on labels initially deferred for each row execute function slow()`
    expect(await (await limited({ statementMs: 700 }, { after })).refused(CREATE_LABEL)).toMatchObject(
      past('statementMs'),
    )
  })

  test("the database's own time limit is a TIMEOUT", async () => {
    const api = await limited(
      {},
      { tables: sleeping(1000, 1), clientOptions: { connection: { statement_timeout: 700 } } },
    )
    expect(await api.refused(CREATE_LABEL)).toMatchObject({ code: 'TIMEOUT' })
  })
})

test('requestsWaiting turns away what would only queue, and the queue is then served', async () => {
  const api = await limited({ requestsWaiting: 2 }, { clientOptions: { max: 1 } })
  const holder = await api.sql.reserve()
  await holder.unsafe('begin; lock labels')
  // One request has the connection and two wait for it, so whichever comes fourth is the first to be answered.
  const requests = range(4, () => api.send('{ labels { id } }'))
  expect((await Promise.race(requests)).errors[0].extensions).toMatchObject({
    code: 'LIMIT_EXCEEDED',
    limit: 'requestsWaiting',
  })
  await holder`rollback`
  holder.release()
  expect((await Promise.all(requests)).flatMap(({ data }) => data?.labels.length ?? [])).toEqual([3, 3, 3])
})

test.each([
  [{ rowsRead: 0 }, 'limits.rowsRead: expected a whole number above 0'],
  [{ rows: 5 }, '"rows"'],
])('a mistake in limits stops start-up: %j', async (limits, message) => {
  await expect(createCascade({ schema, limits })).rejects.toThrow(message)
})
