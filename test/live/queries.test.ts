import { request } from 'node:http'
import { createRequire } from 'node:module'
import { mergeSchemas } from '@graphql-tools/schema'
import { jsonb, pgTable } from 'drizzle-orm/pg-core'
import { GraphQLError, printSchema } from 'graphql'
import { createYoga } from 'graphql-yoga'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { WebSocket } from 'ws'
import * as schema from '../../schema/index.ts'
import { buildModel } from '../../src/drizzle/build-model.ts'
import { printSdl } from '../../src/graphql/schema/build-schema.ts'
import { createCascade } from '../../src/index.ts'
import { EXAMPLE_APP } from '../support/api-tracker.ts'
import { readSections } from '../support/doc-examples.ts'
import { DRIVERS, drizzleOver } from '../support/drivers.ts'
import { JSON_TYPE } from '../support/http.ts'
import { FIRST_LABELS, LABELS, labels, liveApi, TRANSPORTS, until, useDatabase } from './support.ts'

// graphql-shield's ES module imports what newer releases of Node no longer have.
const require = createRequire(import.meta.url)
const { applyMiddleware } = require('graphql-middleware')
const { deny, shield } = require('graphql-shield')

const database = useDatabase()

describe.each(TRANSPORTS)('over %s', (transport) => {
  test('a cascade from outside shows, and a commit that changes nothing sends nothing', async () => {
    const api = await liveApi(database)
    const tasks = api.subscribe(
      transport,
      `subscription ($name: String) { ...Root }
       fragment Root on Subscription { mine: tasks(where: {project: {name: {eq: $name}}}) { title commentsCount } }`,
      { name: 'Beta' },
    )
    await tasks.shows({
      mine: [
        { title: 'b1 50%_', commentsCount: 1 },
        { title: 'b2 50ab', commentsCount: 0 },
      ],
    })
    const runs = api.count('"tasks"')
    await database.sql`insert into labels (name) values ('other')`
    await until(() => api.count('"tasks"')).toBeGreaterThan(runs)
    await database.sql`delete from projects where name = 'Beta'`
    await tasks.shows({ mine: [] })
    expect(tasks.results).toHaveLength(2)
  })

  test('bad variables end the stream, and an error in the answer does not', async () => {
    const api = await liveApi(database, { limits: { rowsRead: 3 } })
    const bad = api.subscribe(transport, 'subscription ($n: Int) { labels(limit: $n) { id } }', { n: 'x' })
    expect(await bad.error()).toMatchObject({ code: 'BAD_USER_INPUT' })
    await until(() => bad.isComplete || Boolean(bad.failure)).toBe(true)

    const all = api.subscribe(transport, LABELS)
    await all.shows(FIRST_LABELS)
    await database.sql`insert into labels (name) values ('fourth')`
    expect(await all.error()).toMatchObject({ code: 'LIMIT_EXCEEDED', limit: 'rowsRead' })
    await database.sql`delete from labels where id < 4`
    await all.shows(labels('fourth'))
  })

  test('numbers in JSON keep their digits, in variables and in answers', async () => {
    await database.sql.unsafe(`create table if not exists facts as select '[9007199254740993]'::jsonb as value`)
    const api = await liveApi(database, { schema: { facts: pgTable('facts', { value: jsonb() }) } })
    const query = 'subscription ($v: JSON) { facts(where: {value: {eq: $v}}) { value } }'
    const payload = `{"query":"${query}","variables":{"v":[9007199254740993]}}`
    let text = ''
    if (transport === 'sse') {
      const read = (response) => response.on('data', (data) => (text += data))
      request(api.url, { method: 'POST', headers: JSON_TYPE }, read).end(payload)
    } else {
      const socket = new WebSocket(api.url, 'graphql-transport-ws').on('message', (data) => (text += data))
      socket.on('open', () => {
        socket.send('{"type":"connection_init"}')
        socket.send(`{"type":"subscribe","id":"1","payload":${payload}}`)
      })
    }
    await until(() => text).toContain('{"facts":[{"value":[9007199254740993]}]}')
  })
})

test.each([...DRIVERS.map((driver) => [driver, { driver }]), ['a Drizzle db', { wrap: drizzleOver }]])(
  'it works on %s, with a pool of one connection',
  async (_, options) => {
    const api = await liveApi(database, { ...options, pool: { max: 1 } })
    const all = api.subscribe('sse', LABELS)
    await all.shows(FIRST_LABELS)
    await api.execute('mutation { deleteLabel(where: {id: 1}) { impact { deletedCount } } }')
    await all.shows(labels('ui', 'unused'))
  },
)

test('transactions that were open when the query ran show once they commit, in either order', async () => {
  const api = await liveApi(database)
  const [older, newer] = [await database.sql.reserve(), await database.sql.reserve()]
  await older.unsafe(`begin; update labels set name = 'older' where id = 1`)
  await database.sql`update labels set name = 'between' where id = 2`
  await newer.unsafe(`begin; update labels set name = 'newer' where id = 3`)
  const all = api.subscribe('sse', LABELS)
  await all.shows(labels('bug', 'between', 'unused'))
  await newer`commit`
  await all.shows(labels('bug', 'between', 'newer'))
  await older`commit`
  await all.shows(labels('older', 'between', 'newer'))
  for (const connection of [older, newer]) connection.release()
})

test('a commit during a run shows, though none follows it', async () => {
  let during = async () => {}
  const extend = (builder) =>
    builder.queryField('names', (t) =>
      t.stringList({
        async resolve(_, __, { db }) {
          const rows = await db.select().from(schema.labels).orderBy(schema.labels.id)
          await during()
          return rows.map(({ name }) => name)
        },
      }),
    )
  const api = await liveApi(database, { extend })
  during = async () => {
    during = async () => {}
    await database.sql`delete from labels where id > 1`
    await api.polls()
  }
  await api.subscribe('sse', 'subscription { names }').shows({ names: ['bug'] })
})

test('a newcomer to a shared query gets an answer that has what they have just written', async () => {
  const api = await liveApi(database, { live: { pollMs: 3_600_000 } })
  await api.subscribe('sse', LABELS).shows(FIRST_LABELS)
  await database.sql`delete from labels where id > 1`
  const late = api.subscribe('sse', LABELS)
  await late.shows(labels('bug'))
  expect(late.results).toHaveLength(1)
})

test('a failure is masked, logged and tried again', async () => {
  const [lines, state] = [[], { isBroken: true }]
  const resolve = () => {
    if (state.isBroken) throw new Error('a secret')
    return 1
  }
  const extend = (builder) => builder.queryField('one', (t) => t.int({ resolve }))
  const api = await liveApi(database, { extend, log: { stream: { write: (line) => lines.push(line) } } })
  const one = api.subscribe('ws', 'subscription { one }')
  expect(await one.error()).toEqual({ message: 'Unexpected error.', code: 'INTERNAL_SERVER_ERROR' })
  expect(lines.join()).toContain('a secret')
  state.isBroken = false
  await one.shows({ one: 1 })
})

describe('the schema', () => {
  test('Subscription has the fields of Query, and only with live', async () => {
    const config = { schema, relay: true, trash: true }
    const [off, on] = [await createCascade(config), await createCascade({ ...config, live: true })]
    expect(off.schema.getSubscriptionType()).toBeUndefined()
    const names = Object.keys(on.schema.getSubscriptionType().getFields())
    expect(names).toEqual(Object.keys(off.schema.getQueryType().getFields()))
    expect(names).toEqual(expect.arrayContaining(['node', 'deletions', 'tasksAggregate']))
    expect(printSdl(buildModel(schema, config), undefined, true)).toBe(printSchema(on.schema))
  })

  test('aggregates and previews are live', async () => {
    const api = await liveApi(database)
    const count = api.subscribe('sse', 'subscription { tasksAggregate { count } }')
    const preview = api.subscribe(
      'ws',
      'subscription { previewDeleteLabel(where: {id: 1}) { impact { deletedCount } } }',
    )
    await count.shows({ tasksAggregate: { count: 5 } })
    await preview.shows({ previewDeleteLabel: { impact: { deletedCount: 3 } } })
    await database.sql`delete from projects where id = 2`
    await count.shows({ tasksAggregate: { count: 3 } })
    await preview.shows({ previewDeleteLabel: { impact: { deletedCount: 2 } } })
  })

  test("a user's own subscription keeps its name and its behaviour", async () => {
    const warn = vi.spyOn(console, 'warn').mockImplementation(() => {})
    onTestFinished(() => warn.mockRestore())
    const subscribe = async function* () {
      yield 1
    }
    const extend = (builder) =>
      builder.subscriptionType({ fields: (t) => ({ labels: t.int({ subscribe, resolve: (n) => n }) }) })
    const [off, on] = [await liveApi(database, { extend, live: false }), await liveApi(database, { extend })]
    const [before, after] = [off, on].map((api) => api.subscribe('sse', 'subscription { labels }'))
    await until(() => before.isComplete && after.isComplete).toBe(true)
    expect(after.results).toEqual(before.results)
    expect(warn.mock.calls.join()).toContain('the live query is labels_')
    await on.subscribe('sse', 'subscription { labels_ { name } }').shows({ labels_: FIRST_LABELS.labels })
  })
})

describe('plugins', () => {
  test("graphql-shield's rules on Query and on Subscription both hold", async () => {
    const rules = shield(
      { Query: { users: deny }, Subscription: { tasks: deny } },
      { fallbackError: new GraphQLError('No.') },
    )
    const guarded = new WeakSet()
    const onSchemaChange = ({ schema, replaceSchema }) => {
      if (guarded.has(schema)) return
      const next = applyMiddleware(schema, rules)
      guarded.add(next)
      replaceSchema(next)
    }
    const api = await liveApi(database, { plugins: [{ onSchemaChange }] })
    for (const field of ['users', 'tasks'])
      expect(await api.subscribe('sse', `subscription { ${field} { id } }`).error()).toMatchObject({ message: 'No.' })
    await api.subscribe('sse', LABELS).shows(FIRST_LABELS)
  })

  test.each(TRANSPORTS)("over %s, each run passes onExecute with the subscriber's own request", async (transport) => {
    const onExecute = ({ args }) => ({
      onExecuteDone: ({ result, setResult }) =>
        setResult({ ...result, extensions: { for: args.contextValue.request.headers.get('x-name') } }),
    })
    const api = await liveApi(database, { plugins: [{ onExecute }] })
    const both = ['a', 'b'].map((name) => api.subscribe(transport, LABELS, {}, { headers: { 'x-name': name } }))
    await until(() => both.map(({ results }) => results[0]?.extensions.for)).toEqual(['a', 'b'])
  })
})

test('api.execute, api.plugin and a batch refuse a live query, and say why', async () => {
  const api = await liveApi(database, { batching: true })
  expect((await api.execute(LABELS)).errors[0].message).toContain('runs no subscription')
  // Yoga's Request writes the length of the body into the headers that it is given.
  const post = (body) => ({ method: 'POST', headers: { ...JSON_TYPE }, body: JSON.stringify(body) })
  const host = createYoga({ schema: mergeSchemas({ schemas: [api.schema] }), plugins: [api.plugin], logging: false })
  const hosted = await host.fetch('http://localhost/graphql', post({ query: LABELS }))
  expect(await hosted.text()).toContain('Live queries are served by api.yoga')
  const batch = await fetch(api.url, post([{ query: LABELS }]))
  expect(await batch.text()).toContain('cannot be part of a batch')
})

test('the example in docs/live.md works as shown', async () => {
  const [{ blocks }] = readSections('docs/live.md')
  const [config, query, answer] = blocks.map(({ code }) => code)
  expect(config).toContain('live: true')
  await database.sql.unsafe(`truncate users, projects, labels cascade; ${EXAMPLE_APP.rows}`)
  await (await liveApi(database)).subscribe('sse', query).shows(JSON.parse(answer))
})
