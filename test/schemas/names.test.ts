import { boolean, foreignKey, integer, pgEnum, pgTable, primaryKey, serial, text } from 'drizzle-orm/pg-core'
import { validateSchema } from 'graphql'
import { describe, expect, test } from 'vitest'
import { createCascade } from '../../src/index.ts'
import { apiForTest } from '../support/api.ts'
import { relations } from './versions.ts'

const id = () => serial().primaryKey()
const to = (table) => integer().references(() => table.id, { onDelete: 'cascade' })

async function build(schema, config = {}) {
  const built = (await createCascade({ schema, ...config })).schema
  expect(validateSchema(built)).toEqual([])
  return built
}

/** A type's fields that lead to other tables, as `name: Type`. */
function relationsOf(schema, type) {
  const fields = Object.values(schema.getType(type).getFields())
  return fields
    .filter((field) => field.description && !/(Connection|Count)$/.test(field.name))
    .map(({ name, type }) => `${name}: ${type}`)
    .sort()
}

describe('a table', () => {
  test.each([
    ['projects', 'Project', 'project', 'projects'],
    ['project', 'Project', 'project', 'projects'],
    ['invoice_lines', 'InvoiceLine', 'invoiceLine', 'invoiceLines'],
    ['usersTable', 'User', 'user', 'users'],
    ['people', 'Person', 'person', 'people'],
    ['APIKeys', 'ApiKey', 'apiKey', 'apiKeys'],
    ['status', 'Status', 'status', 'statuses'],
    ['series', 'Series', 'series', 'seriesList'],
    ['subscriptions', 'SubscriptionRecord', 'subscription', 'subscriptions'],
    ['queries', 'QueryRecord', 'query', 'queries'],
    ['mutations', 'MutationRecord', 'mutation', 'mutations'],
    ['dates', 'DateRecord', 'date', 'dates'],
  ])('exported as %s is the type %s, and is read by %s and %s', async (key, type, single, list) => {
    const api = await apiForTest({ schema: { [key]: pgTable('t', { id: id() }) } })
    const upper = (name) => name[0].toUpperCase() + name.slice(1)
    await api.ok(
      `mutation { create${upper(single)}(data: {}) { record { id } } create${upper(list)}(data: [{}]) { count } }`,
    )
    expect(await api.ok(`{ one: ${single}(where: {id: 2}) { __typename } all: ${list} { id } }`)).toEqual({
      one: { __typename: type },
      all: [{ id: 1 }, { id: 2 }],
    })
    expect(api.schema.getSubscriptionType()).toBeUndefined()
  })

  test('gives the same SDL whatever the order of the exports', async () => {
    const users = pgTable('users', { id: id() })
    const [a, b] = ['a', 'b'].map((name) => pgTable(name, { id: id(), userId: to(users) }))
    const order = async (schema) => Object.keys((await build(schema)).getType('User').getFields())
    expect(await order({ users, apples: a, boats: b })).toEqual(await order({ boats: b, apples: a, users }))
  })

  test('may have columns named like an operator, a relation or a property of every object', async () => {
    const teams = pgTable('teams', { id: id(), name: text() })
    const odd = { AND: boolean(), constructor: text(), toString: text(), 'first name': text(), '2fa': boolean() }
    const players = pgTable('players', { id: id(), team: text(), teamId: to(teams), ...odd })
    const api = await apiForTest({ schema: { teams, players } })
    const data = { team: 'text', AND: true, first_name: 'x', _2fa: false, teamRelation: { create: { name: 'row' } } }
    await api.ok('mutation($data: [PlayerCreateInput!]!) { createPlayers(data: $data) { count } }', {
      data: [data, {}],
    })
    const read = `{ players(where: {AND: [{AND_: {eq: true}}]}) { AND team teamRelation { name } first_name _2fa constructor toString } }`
    expect((await api.ok(read)).players).toEqual([
      { ...data, teamRelation: { name: 'row' }, constructor: null, toString: null },
    ])
  })
})

describe('relations', () => {
  const users = pgTable('users', { id: id() })
  const projects = pgTable('projects', { id: id() })
  const tasks = pgTable('tasks', { id: id(), projectId: to(projects).notNull(), assigneeId: to(users) })
  const profiles = pgTable('profiles', { id: id(), userId: to(users).unique() })
  const labels = pgTable('labels', { id: id() })
  const taskLabels = pgTable('task_labels', { taskId: to(tasks), labelId: to(labels) }, (t) => [
    primaryKey({ columns: [t.taskId, t.labelId] }),
  ])
  const tables = { users, projects, tasks, profiles, labels, taskLabels }

  test('come from the foreign keys alone', async () => {
    const schema = await build(tables)
    expect(relationsOf(schema, 'Task')).toEqual([
      'assignee: User',
      'labels: [Label!]!',
      'project: Project!',
      'taskLabels: [TaskLabel!]!',
    ])
    expect(relationsOf(schema, 'User')).toEqual(['profile: Profile', 'tasksByAssignee: [Task!]!'])
    expect(relationsOf(schema, 'Project')).toEqual(['tasks: [Task!]!'])
    expect(relationsOf(schema, 'Label')).toEqual(['taskLabels: [TaskLabel!]!', 'tasks: [Task!]!'])
  })

  test('keep their names when a key is added', async () => {
    const before = await build({ users, posts: pgTable('posts', { id: id(), userId: to(users) }) })
    const after = await build({ users, posts: pgTable('posts', { id: id(), userId: to(users), editorId: to(users) }) })
    expect(relationsOf(before, 'User')).toEqual(['posts: [Post!]!'])
    expect(relationsOf(after, 'User')).toEqual(['posts: [Post!]!', 'postsByEditor: [Post!]!'])
  })

  test('keep a declared name, on one side or in several calls, and get the sides that were left out', async () => {
    const api = await apiForTest({
      schema: {
        ...tables,
        a: relations(tasks, ({ one }) => ({
          doer: one(users, { fields: [tasks.assigneeId], references: [users.id] }),
        })),
        b: relations(tasks, ({ many }) => ({ links: many(taskLabels) })),
        c: relations(projects, ({ many }) => ({ work: many(tasks) })),
        d: relations(users, ({ one }) => ({ about: one(profiles) })),
      },
    })
    expect(relationsOf(api.schema, 'Task').map((field) => field.split(':')[0])).toEqual([
      'doer',
      'labels',
      'links',
      'project',
    ])
    const { createProject } = await api.ok(`mutation {
      createProject(data: {work: {create: {doer: {create: {about: {create: {}}}}}}}) {
        record { work { project { id } doer { about { user { id } } tasksByAssigneeCount } } }
      } }`)
    expect(createProject.record.work).toEqual([
      { project: { id: 1 }, doer: { about: { user: { id: 1 } }, tasksByAssigneeCount: 1 } },
    ])
  })

  test('work where they are declared with no foreign key', async () => {
    const posts = pgTable('posts', { id: id(), by: integer() })
    const api = await apiForTest({
      schema: {
        users,
        posts,
        a: relations(posts, ({ one }) => ({ author: one(users, { fields: [posts.by], references: [users.id] }) })),
        b: relations(users, ({ many }) => ({ posts: many(posts) })),
      },
      after: 'insert into posts values (9, 404)',
    })
    await api.ok('mutation { createUser(data: {posts: {create: [{}]}}) { record { id } } }')
    expect((await api.ok('{ posts { author { postsCount } } }')).posts).toEqual([
      { author: { postsCount: 1 } },
      { author: null },
    ])
  })

  test('follow a composite key, and keep apart rows that share a part of it', async () => {
    const boards = pgTable('boards', { orgId: integer(), slug: text() }, (t) => [
      primaryKey({ columns: [t.orgId, t.slug] }),
    ])
    const cards = pgTable('cards', { id: id(), orgId: integer(), boardSlug: text() }, (t) => [
      foreignKey({ columns: [t.orgId, t.boardSlug], foreignColumns: [boards.orgId, boards.slug] }),
    ])
    const api = await apiForTest({
      schema: { boards, cards },
      after: `insert into boards values (1, 'a'), (1, 'b'), (2, 'a');
        insert into cards values (1, 1, 'a'), (2, 2, 'a'), (3, 1, 'a'), (4, 1, null)`,
    })
    expect(
      await api.ok(
        '{ boards { cards { id } } cards { board { orgId } } board(where: {orgId: 2, slug: "a"}) { cardsCount } }',
      ),
    ).toEqual({
      boards: [{ cards: [{ id: 1 }, { id: 3 }] }, { cards: [] }, { cards: [{ id: 2 }] }],
      cards: [{ board: { orgId: 1 } }, { board: { orgId: 2 } }, { board: { orgId: 1 } }, { board: null }],
      board: { cardsCount: 1 },
    })
  })
})

test('enum labels that GraphQL forbids get a legal name, in one enum that tables and arrays share', async () => {
  const kind = pgEnum('file_kind', ['image/png', 'read:all', '2fa', 'plain', 'true', 'a "b", c'])
  const files = pgTable('files', { id: id(), kind: kind().notNull() })
  const rules = pgTable('rules', { id: id(), kinds: kind().array() })
  const api = await apiForTest({ schema: { kind, files, rules } })
  const names = ['image_png', 'read_all', '_2fa', 'plain', '_true', 'a__b___c']
  expect(
    api.schema
      .getType('FileKind')
      .getValues()
      .map(({ name }) => name),
  ).toEqual(names)
  await api.ok(`mutation {
    createFiles(data: [{kind: _2fa}, {kind: image_png}]) { count }
    createRule(data: {kinds: [${names}, null]}) { record { id } } }`)
  expect(await api.rows('select array_to_json(kinds) from rules')).toEqual([[[...kind.enumValues, null]]])
  expect(
    await api.ok('{ files(where: {kind: {in: [_2fa, image_png]}}, orderBy: {kind: ASC}) { kind } rules { kinds } }'),
  ).toEqual({
    files: [{ kind: 'image_png' }, { kind: '_2fa' }],
    rules: [{ kinds: [...names, null] }],
  })
})
