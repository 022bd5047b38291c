import { createRequire } from 'node:module'
import { integer, pgEnum, pgTable, serial, text } from 'drizzle-orm/pg-core'
import { defaultFieldResolver, execute, GraphQLError, parse, validate } from 'graphql'
import { describe, expect, test } from 'vitest'
import { apiForTest, range, useApi } from '../support/api.ts'
import { roleName } from '../support/tenants.ts'

// Loaded as Node loads them, so that they share our copy of graphql.
const require = createRequire(import.meta.url)
const { useEngine } = require('@envelop/core')
const { useGraphQLMiddleware } = require('@envelop/graphql-middleware')
const { useOpenTelemetry } = require('@envelop/opentelemetry')
const { EnvelopArmorPlugin } = require('@escape.tech/graphql-armor')
const { BasicTracerProvider, InMemorySpanExporter, SimpleSpanProcessor } = require('@opentelemetry/sdk-trace-base')
const { deny, rule, shield } = require('graphql-shield')

const mood = pgEnum('mood', ['so so', 'fine'])
const users = pgTable('users', { id: serial().primaryKey(), email: text().unique(), age: integer(), mood: mood() })
const posts = pgTable('posts', {
  id: serial().primaryKey(),
  userId: integer()
    .notNull()
    .references(() => users.id, { onDelete: 'cascade' }),
  title: text().notNull(),
})
const schema = { mood, users, posts }
const rows = `insert into users (email, age, mood) values ('ann@example.com', 30, 'so so'), ('bob@example.com', 1, null);
  insert into posts ("userId", title) values (1, 'a1'), (1, 'a2'), (2, 'b1')`

/** The first insert into posts fails as a deadlock would, so that the request runs again. */
const CONFLICT = `create sequence tries;
  create function conflict() returns trigger language plpgsql as $$ begin
    if new.title = 'twice' and nextval('tries') % 2 = 1 then raise exception using errcode = '40001'; end if;
    return new;
  end $$;
  create trigger conflict before insert on posts for each row execute function conflict()`
const TWICE = 'mutation { createPost(data: {userId: 1, title: "twice"}) { record { title user { id } } } }'
const HALF = `mutation { deletePost(where: {id: 1}) { __typename } createUser(data: {email: "ann@example.com"}) { __typename } }`

describe('graphql-shield', () => {
  const own = rule({ cache: 'strict' })((user, _, { request }) => user.id === Number(request.headers.get('x-user')))
  const rules = {
    Query: { usersConnection: deny },
    Mutation: { deleteUser: deny },
    User: { email: own, postsCount: deny },
    CascadeEffect: { keys: deny },
  }
  const fallbackError = new GraphQLError('Denied.', { extensions: { code: 'FORBIDDEN' } })
  const api = useApi({
    schema,
    rows,
    after: CONFLICT,
    plugins: [useGraphQLMiddleware([shield(rules, { fallbackError })])],
  })
  const ANN = { 'x-user': '1' }

  test.each([
    '{ users { email } }',
    '{ users { id: age email } }',
    '{ posts { user { ... on User { mail: email } } } }',
    '{ postsConnection { edges { node { user { email } } } } }',
    '{ previewDeleteUsers(all: true) { impact { effects { records { ... on User { email } } } } } }',
  ])('shows a caller only their own email in %s', async (query) => {
    const answer = await api.send(query, {}, ANN)
    expect(JSON.stringify(answer)).toContain('ann@')
    expect(JSON.stringify(answer)).not.toContain('bob@')
    expect(answer.errors.map(({ message }) => message)).toEqual(['Denied.'])
  })

  test.each([
    '{ usersConnection { totalCount } }',
    '{ users { postsCount } }',
    'mutation { deleteUser(where: {id: 1}) { __typename } }',
    'mutation { deletePost(where: {id: 1}) { __typename } deleteUser(where: {id: 1}) { __typename } }',
    'mutation { updateUser(where: {id: 2}, data: {age: 2}) { record { email } } }',
    'mutation { deletePost(where: {id: 1}) { impact { effects { keys } } } }',
  ])('denies %s, and nothing is committed', async (query) => {
    expect(await api.refused(query, {}, ANN)).toMatchObject({ code: 'FORBIDDEN' })
  })

  test('hides our errors, and a conflict is retried all the same', async () => {
    expect(await api.send(HALF)).toMatchObject({ data: null, errors: [{ message: 'Denied.' }] })
    await api.ok(TWICE)
    expect(await api.rows('select title from posts order by id')).toEqual([['a1'], ['a2'], ['b1'], ['twice']])
  })
})

describe('a wrapper that is put in place for each request', () => {
  let wrappers = {}
  let contexts = []
  const plugin = {
    onExecute({ args }) {
      contexts.push(args.contextValue)
      const undo = Object.entries(wrappers).map(([coordinate, wrapper]) => {
        const [type, name] = coordinate.split('.')
        const field = args.schema.getType(type).getFields()[name]
        const { resolve } = field
        field.resolve = (parent, given, context, info) => {
          contexts.push(context)
          const next = (changed = given) => (resolve ?? defaultFieldResolver)(parent, changed, context, info)
          return wrapper(next, given, parent)
        }
        return () => Object.assign(field, { resolve })
      })
      return { onExecuteDone: () => void undo.map((one) => one()) }
    },
  }
  const extend = (builder, types) => {
    builder.objectField(types.users, 'eldest', (t) =>
      t.field({
        type: types.users,
        resolve: (_, __, context) => {
          contexts.push(context)
          return context.load('users', { id: 1 })
        },
      }),
    )
  }
  const limits = { responseBytes: 5000 }
  const api = useApi({ schema, rows, after: CONFLICT, plugins: [plugin], extend, limits })
  const using = async (given, run) => {
    ;[wrappers, contexts] = [given, []]
    return run().finally(() => {
      wrappers = {}
    })
  }
  const pass = (next) => next()

  test.each([
    `{ users { id: age n: id mood a: posts(limit: 1) { title } posts { t: title user { mood } } postsCount __typename
       postsConnection(first: 1) { totalCount a: nodes { id } b: nodes { id: title } pageInfo { hasNextPage }
         edges { cursor n: node { user { eldest { postsConnection { nodes { id } } } } } } } } }`,
    `mutation @dryRun { deleteUsers(all: true) { count a: records { posts { id } } records { posts { title }
       page: postsConnection { edges { node { id } } } postsCount }
       impact { deletedCount why: caveats { reason } effects { table one: keys(limit: 1) keys
         records(limit: 2) { __typename ... on Post { id: title user { email } } } } } } }`,
  ])('changes no answer by passing on: %#', async (query) => {
    const plain = JSON.stringify(await api.ok(query))
    const all = { 'Query.users': pass, 'Mutation.deleteUsers': pass }
    expect(JSON.stringify(await using(all, () => api.ok(query)))).toBe(plain)
    expect(contexts.length).toBeGreaterThan(1)
  })

  test('runs for a query that the fast path has run before, with one statement for a relation', async () => {
    const query = '{ users { posts { title } } }'
    const titles = async () => (await api.ok(query)).users.flatMap((user) => user.posts.map(({ title }) => title))
    expect(await titles()).toEqual(['a1', 'a2', 'b1'])
    const statements = await api.statements(async () => {
      expect(await using({ 'Post.title': (next) => next().toUpperCase() }, titles)).toEqual(['A1', 'A2', 'B1'])
    })
    expect(statements.filter((sql) => sql.includes('"title"'))).toHaveLength(1)
    expect(await titles()).toEqual(['a1', 'a2', 'b1'])
  })

  test('gets the context that plugins see, in each try, as do our own fields', async () => {
    const query = TWICE.replace('user { id }', 'user { eldest { id } }')
    await using({ 'Mutation.createPost': pass, 'Post.title': pass }, () => api.ok(query))
    expect([contexts.length, new Set(contexts).size]).toEqual([5, 1])
  })

  test('changes the arguments of root and nested fields', async () => {
    const narrowing = {
      'Query.users': (next) => next({ where: { id: { eq: 1 } } }),
      'User.posts': (next, args, user) => next({ ...args, where: { title: { ne: `a${user.id}` } } }),
      'Mutation.updateUsers': (next, args) => next({ ...args, where: { id: { eq: 1 } } }),
    }
    const expected = [{ posts: [{ title: 'a2' }] }]
    expect(await using(narrowing, () => api.ok('{ users { posts { title } } }'))).toEqual({ users: expected })
    const update = 'mutation { updateUsers(all: true, data: {age: 5}) { records { posts { title } } } }'
    expect(await using(narrowing, () => api.ok(update))).toEqual({ updateUsers: { records: expected } })
    expect(await api.rows('select age from users order by id')).toEqual([[5], [1]])
  })

  test('changes results by name, whatever the aliases', async () => {
    const masking = {
      'Query.usersConnection': async (next) => {
        const page = await next()
        return { ...page, nodes: page.nodes.filter(({ age }) => age > 18).map((user) => ({ ...user, email: '*' })) }
      },
      'Query.user': () => ({ id: 2, email: 'made up' }),
    }
    const query = `{ usersConnection { a: nodes { e: email } b: nodes { postsCount } }
      user(where: {id: 1}) { e: email posts { title } } }`
    expect(await using(masking, () => api.ok(query))).toEqual({
      usersConnection: { a: [{ e: '*' }], b: [{ postsCount: 2 }] },
      user: { e: 'made up', posts: [{ title: 'b1' }] },
    })
  })

  test.each([
    ['catches', (next) => next().catch(() => ({}))],
    ['does not wait for', (next) => next() && {}],
  ])('cannot commit a write whose failure it %s', async (_, wrapper) => {
    const error = await using({ 'Mutation.createUser': wrapper }, () => api.refused(HALF))
    expect(error).toMatchObject({ code: 'UNIQUE_VIOLATION' })
  })

  test('may throw for a later row while an earlier one is still being read', async () => {
    const refuse = () => {
      throw new GraphQLError('No.')
    }
    const throwing = { 'User.id': (next) => (next() === 2 ? refuse() : 1), 'Post.title': refuse }
    const answer = await using(throwing, () => api.send('{ users { id posts { title } } }'))
    expect(answer).toMatchObject({ data: null, errors: [{ message: 'No.' }] })
  })

  test.each([
    `{ users { ${range(200, (i) => `a${i}: email`)} } }`,
    `{ users { ${'x'.repeat(3000)}: posts { id } } }`,
    `{ usersConnection { ${range(200, (i) => `a${i}: nodes { email }`)} } }`,
  ])('leaves responseBytes in force for aliases: %#', async (query) => {
    const error = await using({ 'Query.users': pass, 'Query.usersConnection': pass }, () => api.refused(query))
    expect(error).toMatchObject({ code: 'LIMIT_EXCEEDED', limit: 'responseBytes' })
  })
})

describe('graphql-armor', () => {
  const armor = EnvelopArmorPlugin({ maxTokens: { n: 60 }, maxAliases: { n: 2 }, maxDepth: { n: 20 } })
  const limits = { queryDepth: 3, inputDepth: 3, bodyBytes: 1000 }
  const api = useApi({ schema, rows, plugins: [armor], limits })

  test.each([
    ['limits.queryDepth', '{ users { posts { user { posts { id } } } } }'],
    ['limits.inputDepth', '{ users(where: {NOT: {NOT: {NOT: {NOT: {}}}}}) { id } }'],
    ['limits.bodyBytes', 'query ($t: String) { users(where: {email: {eq: $t, ne: $t}}) { id } }'],
    ['Token limit of 60', `{ users { ${'id '.repeat(60)} } }`],
    ['Aliases limit of 2', '{ users { a: id b: id c: id } }'],
  ])('%s holds, also for a query that is known', async (message, query) => {
    for (const _ of range(2)) expect((await api.refused(query, { t: 'x'.repeat(600) })).message).toContain(message)
  })

  test('lets other queries through', async () => {
    expect(await api.ok('{ user(where: {id: 2}) { posts { id } } }')).toEqual({ user: { posts: [{ id: 3 }] } })
  })
})

test('OpenTelemetry gets a span for each resolver, under the one span of its operation', async () => {
  const exporter = new InMemorySpanExporter()
  const provider = new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] })
  const plugins = [useOpenTelemetry({ resolvers: true }, provider)]
  const api = await apiForTest({ schema, after: `${rows}; ${CONFLICT}`, plugins })
  await api.ok('query Mine { user(where: {id: 1}) { posts { title } } }')
  await provider.forceFlush()
  const spans = exporter.getFinishedSpans()
  expect(spans.map(({ name }) => name)).toEqual(['Query.user', 'User.posts', 'Post.title', 'Post.title', 'query.Mine'])
  expect(new Set(spans.slice(0, -1).map((span) => span.parentSpanId))).toEqual(new Set([spans[4].spanContext().spanId]))
  expect(await api.refused(HALF)).toMatchObject({ code: 'UNIQUE_VIOLATION' })
  await api.ok(TWICE)
  expect(await api.rows(`select from posts where title = 'twice'`)).toHaveLength(1)
})

describe('functions that plugins set', () => {
  const seen = []
  const wrapper = (name) => ({
    onExecute: ({ executeFn, setExecuteFn }) =>
      setExecuteFn(async (args) => {
        const result = await executeFn(args)
        seen.push([name, result.errors?.[0].extensions.code])
        return result
      }),
  })
  const engine = useEngine({
    parse,
    validate: (...args) =>
      args[1].loc.source.body.includes('age') ? [new GraphQLError('Not age.')] : validate(...args),
    execute: (args) => {
      seen.push(['engine'])
      return execute({ schema: args.schema, document: args.document, contextValue: args.contextValue })
    },
  })
  const stored = {
    onParse({ params, setParsedDocument }) {
      if (params.source === 'stored') setParsedDocument(parse('{ users { posts { user { posts { id } } } } }'))
    },
  }
  const options = { schema, rows, after: CONFLICT, limits: { queryDepth: 3, rowsWritten: 2 } }

  describe.each([
    ['an executor of its own', [engine, stored], [['engine'], ['engine'], ['engine']]],
    [
      'two wrappers of ours',
      [stored, wrapper('inner'), wrapper('outer')],
      [
        ['inner', 'UNIQUE_VIOLATION'],
        ['outer', 'UNIQUE_VIOLATION'],
        ['inner', undefined],
        ['outer', undefined],
      ],
    ],
  ])('%s', (_, plugins, calls) => {
    const api = useApi({ ...options, plugins })

    test('runs in one transaction, which is retried', async () => {
      seen.length = 0
      expect(await api.refused(HALF)).toMatchObject({ code: 'UNIQUE_VIOLATION' })
      await api.ok(TWICE.replace(' user { id }', ''))
      expect(seen).toEqual(calls)
      await api.ok('mutation @dryRun { deletePosts(where: {id: {eq: 1}}) { count } }')
      expect(await api.rows('select title from posts order by id')).toEqual([['a1'], ['a2'], ['b1'], ['twice']])
    })

    test('keeps the limits', async () => {
      expect(await api.refused('stored')).toMatchObject({ limit: 'queryDepth' })
      expect(await api.refused('{ users { posts { user { posts { id } } } } }')).toMatchObject({ limit: 'queryDepth' })
      expect(await api.refused('mutation { updatePosts(all: true, data: {title: ""}) { count } }')).toMatchObject({
        limit: 'rowsWritten',
      })
      if (plugins.includes(engine))
        expect(await api.refused('{ users { age } }')).toMatchObject({ message: 'Not age.' })
    })
  })
})

test('operations that a plugin batches each have their own transaction, even with one context', async () => {
  const batching = {
    onExecute: ({ executeFn, setExecuteFn }) =>
      setExecuteFn(async (args) => {
        const results = await Promise.all(['A', 'B'].map((operationName) => executeFn({ ...args, operationName })))
        return { data: { failed: results.map(({ errors }) => errors !== undefined) } }
      }),
  }
  const extend = (builder) =>
    builder.mutationField('write', (t) =>
      t.boolean({
        args: { title: t.arg.string() },
        resolve: async (_, { title }, { writer }) => Boolean(await writer.create('posts', { userId: 1, title })),
      }),
    )
  const named = { onParams: ({ params, setParams }) => setParams({ ...params, operationName: 'A' }) }
  const api = await apiForTest({ schema, after: rows, extend, plugins: [named, batching] })
  const query = `mutation A { a: write(title: "kept") b: write(title: "kept") }
    mutation B { a: write(title: "lost") b: write(title: "lost") deleteUser(where: {id: 9}) { __typename } }`
  expect(await api.ok(query)).toEqual({ failed: [false, true] })
  expect(await api.rows('select title from posts where id > 3')).toEqual([['kept'], ['kept']])
})

test('a wrapper gets the caller, and the columns that their role may read', async () => {
  const role = roleName('some_columns')
  const seen = []
  const watch = (resolve, parent, args, context, info) => {
    seen.push([context.caller.role, Object.keys(parent).sort()])
    return resolve(parent, args, context, info)
  }
  const api = await apiForTest({
    schema,
    after: `${rows}; create role ${role}; grant select (id, age) on users to ${role}`,
    auth: { roles: [role], authenticate: () => ({ role }) },
    plugins: [useGraphQLMiddleware([{ User: watch }])],
  })
  expect(await api.ok('{ user(where: {id: 1}) { age } }')).toEqual({ user: { age: 30 } })
  expect(seen).toEqual([[role, ['age', 'id']]])
  expect(await api.refused('{ users { email } }')).toMatchObject({ code: 'FORBIDDEN' })
})
