import { getIntrospectionQuery } from 'graphql'
import { expect, test } from 'vitest'
import * as schema from '../../schema/index.ts'
import { databaseForTest, ddlOf, range } from '../support/api.ts'
import { TRACKER_ROWS } from '../support/api-tracker.ts'
import { startServer } from '../support/command.ts'
import { aliases, CREATE, nest, newTasks, past, WHERE } from './limit-requests.ts'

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
