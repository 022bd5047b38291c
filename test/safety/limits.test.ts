import { sql } from 'drizzle-orm'
import { getIntrospectionQuery } from 'graphql'
import { describe, expect, test } from 'vitest'
import * as schema from '../../schema/index.ts'
import { createCascade } from '../../src/index.ts'
import { apiForTest, databaseForTest, ddlOf, range } from '../support/api.ts'
import { TRACKER_ROWS } from '../support/api-tracker.ts'
import { startServer } from '../support/command.ts'

const limited = (limits, options = {}) => apiForTest({ schema, after: TRACKER_ROWS, limits, ...options })
const past = (limit) => ({ code: 'LIMIT_EXCEEDED', limit, message: expect.stringContaining(`limits.${limit}`) })
const nest = (depth, open, inner, close) => open.repeat(depth) + inner + close.repeat(depth)
const aliases = (count, field) => range(count, (i) => `a${i}: ${field}`).join(' ')
const WHERE = 'query($where: TaskWhereInput) { tasks(where: $where) { id } }'
const CREATE = 'mutation($data: [TaskCreateInput!]!) { createTasks(data: $data) { count } }'
const newTasks = (count) => ({ data: range(count, () => ({ title: 't', projectId: 1 })) })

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
  const held = await api.client.reserve()
  const waiting = range(2, () => api.ok('{ labels { id } }'))
  await expect.poll(() => api.client.stats.waiting).toBe(2)
  expect(await api.refused('{ labels { id } }')).toMatchObject(past('requestsWaiting'))
  held.release()
  expect((await Promise.all(waiting)).map(({ labels }) => labels.length)).toEqual([3, 3])
})

test('with the defaults and 512 MB of heap, real use works and each excess is turned away', async () => {
  const database = await databaseForTest(`${await ddlOf(schema)}; ${TRACKER_ROWS}`)
  const env = { DATABASE_URL: database.url, NODE_OPTIONS: '--max-old-space-size=512' }
  const server = await startServer(['--log-level', 'silent'], { env })
  const post = async (body) => {
    const response = await fetch(server.url, {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body,
      duplex: 'half',
    })
    const { errors: [{ message, extensions }] = [{}] } = await response.json()
    return { message, ...extensions }
  }
  const query = (text, variables?) => JSON.stringify({ query: text, variables })

  await server.ok(getIntrospectionQuery({ descriptions: true, specifiedByUrl: true, inputValueDeprecation: true }))
  const tasks = range(5000, (i) => ({
    title: `task ${i}`,
    comments: { create: range(9, () => ({ body: 'x'.repeat(100) })) },
  }))
  const created = await server.ok(
    'mutation($data: ProjectCreateInput!) { createProject(data: $data) { record { tasks { id comments { id body } } } } }',
    { data: { name: 'big', tasks: { create: tasks } } },
  )
  expect(created.createProject.record.tasks.flatMap(({ comments }) => comments)).toHaveLength(45_000)
  await server.ok(`mutation { createComments(data: [${'{taskId: 1, body: "inline"} '.repeat(50_000)}]) { count } }`)
  await database.sql`insert into attachments (comment_id, file_name) select 1, 'f' from generate_series(1, 300000)`
  await database.sql`update documents set title = repeat('x', 1000000)`

  const doubling = range(
    40,
    (i) => `fragment f${i} on Task { a: parent { ...f${i + 1} } b: parent { ...f${i + 1} } }`,
  ).join(' ')
  const manyTimes = `query($w: TaskWhereInput) { ${aliases(500, 'tasks(where: $w) { id }')} }`
  for (const [limit, body] of [
    ['bodyBytes', () => query(' '.repeat(17 * 2 ** 20))],
    ['bodyBytes', () => new Blob([' '.repeat(17 * 2 ** 20)]).stream()],
    ['bodyBytes', () => query(manyTimes, { w: { id: { in: range(100_000) } } })],
    [
      'inputDepth',
      () => `{"query":${JSON.stringify(WHERE)},"variables":{"where":${nest(100_000, '{"NOT":', '{}', '}')}}}`,
    ],
    ['inputDepth', () => query(`{ tasks(where: ${nest(100_000, '{NOT:', '{}', '}')}) { id } }`)],
    ['inputDepth', () => '['.repeat(16_000_000)],
    ['inputSize', () => `{"query":${JSON.stringify(CREATE)},"variables":{"data":[${'{},'.repeat(5_000_000)}{}]}}`],
    ['queryTokens', () => query(`{ tasks(where: {id: {in: [${'1 '.repeat(8_000_000)}]}}) { id } }`)],
    ['queryTokens', () => query(`${'#\n'.repeat(5_000_000)}{ __typename }`)],
    ['queryDepth', () => query(`{ tasks { ${nest(100_000, 'parent{', 'id', '}')} } }`)],
    ['queryDepth', () => query(`{ tasks { ...f0 } } ${doubling}`)],
    ['queryCost', () => query(`{ tasks { ...f20 } } ${doubling}`)],
    ['queryCost', () => query(`{ tasks { ${'id '.repeat(9000)} } }`)],
    ['queryCost', () => query(`{ __schema { ${aliases(100, 'types { fields { name } }')} } }`)],
    ['rowsRead', () => query(`{ projects { ${nest(10, 'tasks { project { ', 'id', ' } }')} } }`)],
    ['rowsRead', () => query('{ attachments { id } }')],
    ['rowsRead', () => query(`{ ${aliases(500, 'attachments(limit: 200000) { id }')} }`)],
    [
      'rowsRead',
      () => query('{ previewDeleteComments(all: true) { impact { effects { keys(limit: 2000000000) } } } }'),
    ],
    ['responseBytes', () => query(`{ documents { ${aliases(5000, 'title')} } }`)],
    ['responseBytes', () => query(`{ tasks { ${'x'.repeat(1_000_000)}: id } }`)],
    ['rowsWritten', () => query(CREATE, newTasks(499_000))],
    [
      'rowsWritten',
      () =>
        query(
          'mutation($c: [CommentCreateInput!]) { updateTasks(all: true, data: {comments: {create: $c}}) { count } }',
          { c: range(5000, () => ({ body: '' })) },
        ),
    ],
    [
      'rowsWritten',
      () => query('mutation { updateAttachments(all: true, data: {comment: {connect: {id: 2}}}) { count } }'),
    ],
  ]) {
    expect(await post(body()).catch((error) => `${error.cause} ${server.output.stderr}`), String(body)).toMatchObject(
      past(limit),
    )
  }
  expect(await post(query('{ tasks { ...f } } fragment f on Task { parent { ...f } }'))).toMatchObject({
    message: expect.stringContaining('within itself'),
  })
  expect(await server.ok('{ tasksConnection { totalCount } }')).toEqual({ tasksConnection: { totalCount: 5005 } })
}, 300_000)

test.each([
  [{ rowsRead: 0 }, 'limits.rowsRead: expected a whole number above 0'],
  [{ rows: 5 }, '"rows"'],
])('a mistake in limits stops start-up: %j', async (limits, message) => {
  await expect(createCascade({ schema, limits })).rejects.toThrow(message)
})
