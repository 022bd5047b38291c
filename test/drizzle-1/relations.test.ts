import { defineRelations, defineRelationsPart, eq, sql } from 'drizzle-orm'
import * as pg from 'drizzle-orm/pg-core'
import { drizzle } from 'drizzle-orm/postgres-js'
import postgres from 'postgres'
import { describe, expect, test } from 'vitest'
import { buildModel } from '../../src/drizzle/build-model.ts'
import { createCascade } from '../../src/index.ts'
import { apiForTest, databaseForTest, useApi } from '../support/api.ts'

const { table } = pg.snakeCase
const id = () => pg.serial().primaryKey()
const to = (target) => pg.integer().references(() => target.id, { onDelete: 'cascade' })
const state = pg.pgEnum('state', ['draft', 'live'])
const blog = pg.snakeCase.schema('My Blog')

const users = table('users', { id: id(), name: pg.text(), city: pg.text(), isActive: pg.boolean() })
const posts = blog.table('posts', {
  id: id(),
  name: pg.text(),
  authorId: to(users),
  editorId: to(users),
  state: state(),
  writtenAt: pg.timestamp(),
  meta: pg.jsonb(),
  words: pg.text().array(),
})
const groups = table('groups', { id: id(), name: pg.text(), city: pg.text() })
const members = table('members', { userId: to(users).notNull(), groupId: to(groups).notNull() }, (t) => [
  pg.primaryKey({ columns: [t.userId, t.groupId] }),
])
// No foreign keys, and the same pair may come twice.
const visits = table('visits', { id: id(), userId: pg.integer(), groupId: pg.integer() })
const notes = table('notes', { id: id(), name: pg.text(), userId: pg.integer().notNull() })
const drafts = pg.snakeCase.view('drafts').as((q) => q.select().from(posts).where(eq(posts.state, sql`'draft'`)))
const tables = { users, posts, groups, members, visits, notes, drafts }

const main = defineRelations(tables, (r) => {
  const written = (where) => r.many.posts({ from: r.users.id, to: r.posts.authorId, alias: 'filtered', where })
  const joined = { from: r.users.id.through(r.members.userId), to: r.groups.id.through(r.members.groupId) }
  return {
    users: {
      written: r.many.posts({ alias: 'author' }),
      edited: r.many.posts({ from: r.users.id, to: r.posts.editorId, alias: 'editor' }),
      clubs: r.many.groups({ ...joined, alias: 'clubs' }),
      posts: written({ state: 'live' }),
      recent: written({ writtenAt: { gte: new Date('2026-01-02T00:00:00Z') } }),
      flagged: written({ meta: { eq: { flag: 1 } } }),
      quoted: written({ meta: 'text' }),
      worded: written({ words: { arrayContains: ['a,b'] } }),
      either: written({ OR: [{ name: 'p1' }, { name: 'p3' }] }),
      raw: written({ RAW: (post) => sql`${post.name} = ${'p2'} or ${post.name} = 'p3'` }),
      livePost: r.one.posts({ from: r.users.id, to: r.posts.authorId, alias: 'one', where: { state: 'live' } }),
      romanClubs: r.many.groups({ ...joined, alias: 'roman', where: { city: 'Rome' } }),
      visited: r.many.groups({
        from: r.users.id.through(r.visits.userId),
        to: r.groups.id.through(r.visits.groupId),
        alias: 'visited',
      }),
      nearby: r.many.groups({ from: r.users.city, to: r.groups.city, alias: 'nearby' }),
      unfinished: r.many.drafts({ from: r.users.id, to: r.drafts.authorId }),
      activeEdits: r.many.posts({ alias: 'active' }),
    },
    posts: {
      writer: r.one.users({ from: r.posts.authorId, to: r.users.id, alias: 'author' }),
      checker: r.one.users({ alias: 'editor' }),
      activeEditor: r.one.users({ from: r.posts.editorId, to: r.users.id, alias: 'active', where: { isActive: true } }),
    },
    groups: { people: r.many.users({ alias: 'clubs' }) },
  }
})
const part = defineRelationsPart(tables, (r) => ({
  users: { jottings: r.many.notes() },
  notes: { owner: r.one.users({ from: r.notes.userId, to: r.users.id, optional: false }) },
}))
const schema = { ...tables, state, blog, main, part }

const rows = `insert into users (name, city, is_active) values ('u1', 'Rome', true), ('u2', 'Oslo', false);
  insert into "My Blog".posts (name, author_id, editor_id, state, written_at, meta, words) values
    ('p1', 1, 2, 'draft', '2026-01-01', '{"flag": 1}', '{"a,b"}'), ('p2', 1, 1, 'live', '2026-01-02', '"text"', '{a,b}'),
    ('p3', 2, null, 'draft', '2026-01-03', null, null);
  insert into groups (name, city) values ('g1', 'Rome'), ('g2', 'Oslo'); insert into members values (1, 1), (1, 2), (2, 2);
  insert into visits (user_id, group_id) values (1, 2), (1, 2); insert into notes (name, user_id) values ('n1', 1), ('n2', 404)`

const names = (value) => [...new Set([value ?? []].flat().map(({ name }) => name))].sort().join(' ')
const fieldsOf = (api, type) => Object.keys(api.schema.getType(type).getFields())

describe('defineRelations', () => {
  let inHook
  const afterCreate = async (_, { db }) => {
    inHook = await db.query.users.findFirst({ where: { id: 1 }, with: { posts: true, jottings: true } })
  }
  const api = useApi({ schema, rows, tables: { groups: { hooks: { afterCreate } } } })

  test.each([
    ['users', 'written', ['p1 p2', 'p3']],
    ['users', 'edited', ['p2', 'p1']],
    ['users', 'clubs', ['g1 g2', 'g2']],
    ['users', 'posts', ['p2', '']],
    ['users', 'recent', ['p2', 'p3']],
    ['users', 'flagged', ['p1', '']],
    ['users', 'quoted', ['p2', '']],
    ['users', 'worded', ['p1', '']],
    ['users', 'either', ['p1', 'p3']],
    ['users', 'raw', ['p2', 'p3']],
    ['users', 'livePost', ['p2', '']],
    ['users', 'romanClubs', ['g1', '']],
    ['users', 'visited', ['g2', '']],
    ['users', 'nearby', ['g1', 'g2']],
    ['users', 'unfinished', ['p1', 'p3']],
    ['users', 'activeEdits', ['p2', '']],
    ['posts', 'writer', ['u1', 'u1', 'u2']],
    ['posts', 'checker', ['u2', 'u1', '']],
    ['posts', 'activeEditor', ['', 'u1', '']],
    ['groups', 'people', ['u1', 'u1 u2']],
  ])("%s.%s gives the rows that Drizzle's own query does", async (list, relation, expected) => {
    const answer = await api.ok(`{ ${list} { related: ${relation} { name } } }`)
    expect(answer[list].map(({ related }) => names(related))).toEqual(expected)
    await using client = postgres(api.database.url)
    const own = await drizzle({ client, relations: main }).query[list].findMany({
      with: { [relation]: true },
      orderBy: { id: 'asc' },
    })
    expect(own.map((row) => names(row[relation]))).toEqual(expected)
  })

  test('a declared relation takes the place of the derived one', () => {
    expect(fieldsOf(api, 'User').filter((name) => /^(postsBy|groups)/.test(name))).toEqual([])
    expect(fieldsOf(api, 'Post')).not.toContain('author')
  })

  test('a where holds in counts, pages and filters, and nothing is written through it', async () => {
    expect(
      await api.ok(`{ user(where: {id: 1}) { postsCount visitedCount postsConnection { totalCount nodes { name } } }
        users(where: {posts: {some: {name: {eq: "p1"}}}}) { name } }`),
    ).toEqual({
      user: { postsCount: 1, visitedCount: 1, postsConnection: { totalCount: 1, nodes: [{ name: 'p2' }] } },
      users: [],
    })
    const error = await api.refused(
      'mutation { updateUser(where: {id: 1}, data: {posts: {set: []}}) { record { id } } }',
    )
    expect(error.message).toMatch(/"posts" is not defined/)
  })

  test('one, many and through take nested writes, with a foreign key or without', async () => {
    await api.ok(`mutation {
      createUser(data: {
        name: "u3"
        written: {create: [{name: "p4", checker: {connect: {id: 1}}}]}
        clubs: {connect: [{id: 1}], create: [{name: "g3"}]}
        jottings: {create: [{name: "n3"}]}
      }) { record { id } }
      updateGroup(where: {id: 2}, data: {people: {disconnect: [{id: 1}]}}) { record { id } } }`)
    expect(await api.rows(`select author_id, editor_id from "My Blog".posts where name = 'p4'`)).toEqual([[3, 1]])
    const { members, notes } = await api.dump()
    expect(members).toEqual(['(1,1)', '(2,2)', '(3,1)', '(3,3)'])
    expect(notes.at(-1)).toBe('(3,n3,3)')
  })

  test('optional: false promises no row where no foreign key does', async () => {
    expect((await api.ok('{ notes { owner { name } } }')).notes).toEqual([{ owner: { name: 'u1' } }, { owner: null }])
  })

  test("a hook's db.query has the relations of every part", async () => {
    await api.ok('mutation { createGroup(data: {}) { record { id } } }')
    expect(inHook).toMatchObject({
      posts: [{ name: 'p2', writtenAt: new Date('2026-01-02T00:00:00Z'), meta: 'text' }],
      jottings: [{ name: 'n1' }],
    })
  })

  test('a where that Drizzle cannot follow is left out, with a warning', async () => {
    const bad = defineRelationsPart(tables, (r) => ({
      users: { bad: r.many.posts({ from: r.users.id, to: r.posts.authorId, where: { stat: 'live' } }) },
    }))
    const config = { schema: { ...schema, bad }, client: api.client }
    expect(buildModel(config.schema, {}).warnings.map(({ message }) => message)).toEqual([
      expect.stringMatching(/users\.bad.*"stat"/),
    ])
    const cascade = await createCascade({ ...config, tables: { users: { relations: { bad: false } } } })
    expect(fieldsOf(cascade, 'User')).not.toContain('bad')
    await cascade.close()
  })

  test('a relation with a where takes no rule for deletes', async () => {
    const config = { users: { relations: { posts: { onDelete: 'cascade' } } } }
    await expect(createCascade({ schema, client: api.client, tables: config })).rejects.toThrow(
      'tables.users.relations.posts is read-only',
    )
  })

  test('a relation does not give away a hidden key, or a junction that is left out or may not be read', async () => {
    const cascade = await createCascade({
      schema,
      client: api.client,
      tables: { posts: { hide: ['authorId'] }, members: { operations: ['create'] }, visits: false },
    })
    const fields = fieldsOf(cascade, 'User')
    expect(
      ['posts', 'written', 'clubs', 'romanClubs', 'visited', 'edited'].filter((name) => fields.includes(name)),
    ).toEqual(['edited'])
    await cascade.close()
  })
})

test('the unfiltered relation stays, under its long name', async () => {
  const pets = table('pets', { id: id(), userId: to(users), isAlive: pg.boolean() })
  const relations = defineRelations({ users, pets }, (r) => ({
    users: { pets: r.many.pets({ from: r.users.id, to: r.pets.userId, where: { isAlive: true } }) },
  }))
  const api = await apiForTest({ schema: { users, pets, default: relations } })
  const { createUser } = await api.ok(`mutation { createUser(data: {petsByUserId: {create: [{isAlive: true}, {}]}}) {
    record { petsCount petsByUserIdCount } } }`)
  expect(createUser.record).toEqual({ petsCount: 1, petsByUserIdCount: 2 })
  expect((await api.dump()).pets).toEqual(['(1,1,t)', '(2,1,)'])
})

test('a parent whose table is declared withRLS may be hidden, so the field is nullable', async () => {
  const vaults = table.withRLS('vaults', { id: id() })
  const keys = table('keys', { id: id(), vaultId: to(vaults).notNull(), userId: to(users).notNull() })
  const { vault, user } = (await apiForTest({ schema: { users, vaults, keys } })).schema.getType('Key').getFields()
  expect([String(vault.type), String(user.type)]).toEqual(['Vault', 'User!'])
})

test('a casing that the tables do not have stops start-up, with the mend', async () => {
  const plain = pg.pgTable('plain', { id: id(), bodyText: pg.text() })
  const { url } = await databaseForTest()
  await expect(createCascade({ schema: { plain }, casing: 'snake_case', databaseUrl: url })).rejects.toThrow(
    /"plain" "bodyText".*snakeCase\.table/,
  )
})
