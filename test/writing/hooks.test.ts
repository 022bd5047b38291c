import { eq, inArray, sql } from 'drizzle-orm'
import { boolean, integer, jsonb, primaryKey, text, timestamp } from 'drizzle-orm/pg-core'
import { beforeEach, describe, expect, test } from 'vitest'
import { HOOK_NAMES } from '../../src/config/hooks.ts'
import { snakeTable } from '../schemas/versions.ts'
import { range, useApi } from '../support/api.ts'
import { column, id, name, to } from './helpers.ts'

const users = snakeTable('users', {
  id: id(),
  name: name(),
  credit: integer().default(0),
  seenAt: timestamp({ withTimezone: true }),
  extra: jsonb(),
  active: boolean(),
  nicks: text().array(),
})
const profiles = snakeTable('profiles', {
  id: id(),
  userId: to(() => users, 'cascade')
    .notNull()
    .unique(),
  bio: text(),
})
const posts = snakeTable('posts', {
  id: id(),
  name: name(),
  userId: to(() => users, 'cascade'),
  revision: integer()
    .notNull()
    .default(1)
    .$onUpdate(() => sql`revision + 1`),
})
const notes = snakeTable('notes', { id: id(), name: name(), postId: to(() => posts, 'cascade').notNull() })
const tags = snakeTable('tags', { id: id(), name: name(), vocabulary: text() })
const postTags = snakeTable(
  'post_tags',
  { postId: to(() => posts, 'cascade').notNull(), tagId: to(() => tags, 'cascade').notNull() },
  (t) => [primaryKey({ columns: [t.postId, t.tagId] })],
)
const schema = { users, profiles, posts, notes, tags, postTags }

/** Each test sets the hooks that it needs, as `on['users.beforeCreate']`. All calls are noted. */
let on: Record<string, (rows, context) => unknown>
let calls: string[]
beforeEach(() => {
  on = {}
  calls = []
})
const hooksOf = (table) =>
  Object.fromEntries(
    HOOK_NAMES.map((hook) => [
      hook,
      (rows, context) => {
        calls.push(`${table}.${hook} ${rows.length ?? Object.values(rows).map(({ length }) => length)}`)
        return on[`${table}.${hook}`]?.(rows, context)
      },
    ]),
  )
const tables = Object.fromEntries(Object.keys(schema).map((table) => [table, { hooks: hooksOf(table) }]))
tables.posts.relations = { notes: { orphans: 'delete' } }

const api = useApi({
  schema,
  tables,
  casing: 'snake_case',
  rows: `insert into users (name) values ('u1'); insert into posts (name, user_id) values ('p1', 1), ('p2', 1), ('p3', null);
    insert into notes (name, post_id) values ('n1', 1), ('n2', 1), ('n3', 2);
    insert into tags (name, vocabulary) values ('red', 'colour'), ('blue', 'colour'), ('big', 'size'); insert into post_tags values (1, 1)`,
})
const update = (type, data, fields = 'id') =>
  `mutation { update${type}(where: {id: 1}, data: ${data}) { record { ${fields} } } }`
const CREATE = 'mutation($data: [UserCreateInput!]!) { createUsers(data: $data) { records { name profile { bio } } } }'

describe('hooks are called with whole batches', () => {
  test('in a nested create, junction rows included', async () => {
    const post = (u) => (p) => ({ name: `${u} ${p}`, tags: { connect: { id: 1 } } })
    await api.ok(CREATE, { data: range(3, (u) => ({ name: `${u}`, posts: { create: range(10, post(u)) } })) })
    expect(calls).toEqual([
      'users.beforeCreate 3',
      'posts.beforeCreate 30',
      'postTags.beforeCreate 30',
      'users.afterCreate 3',
      'posts.afterCreate 30',
      'postTags.afterCreate 30',
      'users.beforeCommit 3,0,0',
      'posts.beforeCommit 30,0,0',
      'postTags.beforeCommit 30,0,0',
    ])
  })

  test('for the children whose key a connect or a disconnect changes, and not for one that stays', async () => {
    const seen = []
    on['posts.beforeUpdate'] = (rows) =>
      seen.push(...rows.map(({ record, data }) => [record.name, record.userId, data]))
    await api.ok(update('User', '{posts: {set: [{id: 1}, {id: 3}]}}'))
    expect(seen).toEqual([
      ['p3', null, { userId: 1 }],
      ['p2', 1, { userId: null }],
    ])
    expect(calls).toContain('posts.afterUpdate 2')
  })

  test('for deleted rows, links and orphans, and not for what the database cascades', async () => {
    await api.ok(
      update('User', '{posts: {delete: {id: 2}, update: {where: {id: 1}, data: {notes: {set: []}, tags: {set: []}}}}}'),
    )
    expect(calls.filter((call) => call.includes('Delete'))).toEqual([
      'posts.beforeDelete 1',
      'notes.beforeDelete 2',
      'postTags.beforeDelete 1',
      'posts.afterDelete 1',
      'notes.afterDelete 2',
      'postTags.afterDelete 1',
    ])
    expect(await api.rows('select * from notes')).toEqual([])
  })

  test('at the root, for updates and deletes by filter', async () => {
    await api.ok(
      `mutation { updateTags(all: true, data: {vocabulary: "x"}) { count } deleteUsers(all: true) { count } }`,
    )
    expect(calls).toEqual([
      'tags.beforeUpdate 3',
      'tags.afterUpdate 3',
      'users.beforeDelete 1',
      'users.afterDelete 1',
      'tags.beforeCommit 0,3,0',
      'users.beforeCommit 0,0,1',
    ])
  })

  test('for the branch of an upsert that runs, and not for a skipped duplicate', async () => {
    const upsert = (tag) =>
      `${tag}: upsertTag(where: {name: "${tag}"}, create: {name: "${tag}"}, update: {vocabulary: "x"}) { record { id } }`
    await api.ok(
      `mutation { ${upsert('red')} ${upsert('green')} createTags(data: {name: "big"}, skipDuplicates: true) { count } }`,
    )
    expect(calls).toEqual([
      'tags.beforeUpdate 1',
      'tags.afterUpdate 1',
      'tags.beforeCreate 1',
      'tags.afterCreate 1',
      'tags.beforeCommit 1,1,0',
    ])
  })
})

describe('a hook before a write', () => {
  test('gives each new user a profile, unless the input has one (P16)', async () => {
    on['users.beforeCreate'] = (rows) => {
      for (const { data, relations } of rows) relations.profile ??= { create: { bio: `about ${data.name}` } }
    }
    const { createUsers } = await api.ok(CREATE, {
      data: [{ name: 'a' }, { name: 'b', profile: { create: { bio: 'own' } } }],
    })
    expect(createUsers.records.map(({ profile }) => profile.bio)).toEqual(['about a', 'own'])
    await api.ok(update('Post', '{user: {create: {name: "nested"}}}'))
    expect(await column(api, 'select bio from profiles order by user_id')).toEqual(['about a', 'own', 'about nested'])
    expect(calls).toContain('profiles.afterCreate 2')
  })

  test("sets, replaces and drops values, in Drizzle's forms", async () => {
    on['users.beforeCreate'] = ([row]) => {
      const { credit: _, ...data } = row.data
      row.data = {
        ...data,
        name: sql`upper(${data.name})`,
        seenAt: new Date(data.seenAt.getTime() + 1000),
        extra: { was: data.extra },
        active: true,
        nicks: ['a,b'],
      }
    }
    await api.ok(CREATE, { data: { name: 'a', credit: 5, seenAt: '2026-03-04T10:00:00Z', extra: '10.5' } })
    expect(
      await api.rows(
        `select name, credit, seen_at = '2026-03-04T10:00:01Z', extra::text, active, nicks[1] from users where id = 2`,
      ),
    ).toEqual([['A', 0, true, '{"was": "10.5"}', true, 'a,b']])
  })

  test('costs no digit of a value that it leaves alone', async () => {
    const seenAt = '2026-03-04T10:00:00.123456Z'
    expect(await api.ok(update('User', `{seenAt: "${seenAt}"}`, 'seenAt'))).toEqual({
      updateUser: { record: { seenAt } },
    })
  })

  test('gets its own copy of the data for each row of a bulk update', async () => {
    on['posts.beforeUpdate'] = (rows) => {
      for (const { record, data, relations } of rows) {
        data.name += record.id
        relations.notes.create[0].name += record.id
      }
    }
    await api.ok('mutation { updatePosts(all: true, data: {name: "x", notes: {create: {name: "y"}}}) { count } }')
    expect(
      await api.rows('select p.name, n.name from posts p join notes n on post_id = p.id and n.id > 3 order by 1'),
    ).toEqual(range(3, (i) => [`x${i + 1}`, `y${i + 1}`]))
  })

  test('sees an increment, and the hook after it sees the sum', async () => {
    const seen = []
    on['users.beforeUpdate'] = ([{ data, increment }]) => seen.push(data, increment)
    on['users.afterUpdate'] = ([{ record, previous }]) => seen.push(previous.credit, record.credit)
    await api.ok('mutation { updateUser(where: {id: 1}, increment: {credit: 4}) { record { id } } }')
    expect(seen).toEqual([{}, { credit: 4 }, 0, 4])
    expect(await column(api, 'select credit from users')).toEqual([4])
  })

  test.each([
    ['a column', ({ data }) => Object.assign(data, { nmae: 'x' })],
    ['a relation', ({ relations }) => Object.assign(relations, { porfile: { create: {} } })],
  ])('that misspells %s fails the request, and not as the fault of the client', async (_, change) => {
    on['users.beforeCreate'] = ([row]) => change(row)
    expect((await api.refused(CREATE, { data: { name: 'a' } })).code).toBe('INTERNAL_SERVER_ERROR')
  })

  test('that nests without end is stopped', async () => {
    on['posts.beforeUpdate'] = ([{ relations }]) => Object.assign(relations, { user: { update: {} } })
    on['users.beforeUpdate'] = ([{ relations }]) =>
      Object.assign(relations, { posts: { update: { where: { id: 1 }, data: {} } } })
    expect(await api.refused(update('Post', '{name: "x"}'))).toMatchObject({
      code: 'LIMIT_EXCEEDED',
      message: expect.stringContaining('hook'),
    })
  })
})

describe("a hook's db", () => {
  const touchPosts = (rows, { db }) =>
    db
      .update(posts)
      .set({ name: sql`${posts.name} || '!'` })
      .where(
        inArray(
          posts.id,
          rows.map(({ record }) => record.postId),
        ),
      )

  test('touches the parent of an edited child, with $onUpdate, and the answer shows it (P16)', async () => {
    on['notes.afterUpdate'] = touchPosts
    expect(await api.ok(update('Note', '{name: "x"}', 'post { name revision }'))).toEqual({
      updateNote: { record: { post: { name: 'p1!', revision: 2 } } },
    })
    expect(await column(api, 'select revision from posts order by id')).toEqual([2, 1, 1])
    expect(calls.filter((call) => call.startsWith('posts'))).toEqual([])
  })

  test('is rolled back with the request, and with a dry run', async () => {
    on['notes.afterUpdate'] = touchPosts
    const before = await api.dump()
    await api.ok(update('Note', '{name: "x"}').replace('mutation', 'mutation @dryRun'))
    expect(calls).toContain('notes.beforeCommit 0,1,0')
    await api.refused(
      'mutation { updateNote(where: {id: 1}, data: {name: "x"}) { record { id } } createTag(data: {name: "red"}) { record { id } } }',
    )
    expect(await api.dump()).toEqual(before)
  })

  test('writes and reads the values that Drizzle does, and records look the same', async () => {
    const values = {
      name: 'a',
      credit: 1,
      seenAt: new Date('2026-03-04T10:00:00.123Z'),
      extra: { a: [1] },
      active: true,
      nicks: ['x', 'y,z'],
    }
    const seen = []
    on['tags.afterUpdate'] = async (_, { db }) => {
      await db.update(users).set(values).where(eq(users.id, 1))
      seen.push(await db.query.users.findFirst(), ...(await db.select().from(users).where(eq(users.active, true))))
    }
    on['users.beforeDelete'] = (rows) => seen.push(...rows)
    await api.ok('mutation { updateTag(where: {id: 1}) { record { id } } deleteUsers(all: true) { count } }')
    expect(seen).toEqual(range(3, () => ({ id: 1, ...values })))
  })

  test("gives a constraint's error without its SQL", async () => {
    on['notes.afterUpdate'] = (_, { db }) => db.insert(tags).values({ name: 'red' })
    const error = await api.refused(update('Note', '{name: "x"}'))
    expect(error).toMatchObject({ code: 'UNIQUE_VIOLATION', table: 'tags', fields: ['name'] })
    expect(error.message).not.toMatch(/insert/i)
  })

  test('cannot hide a failed statement from the commit', async () => {
    on['notes.beforeCommit'] = (_, { db }) =>
      db
        .insert(tags)
        .values({ name: 'red' })
        .catch(() => {})
    expect((await api.refused(update('Note', '{name: "x"}'))).code).toBe('UNIQUE_VIOLATION')
  })
})

describe('a hook refuses', () => {
  const NESTED = update(
    'Post',
    `{notes: {create: [{name: "a"}, {name: "b"}], update: {where: {id: 2}, data: {name: "c"}}, delete: {id: 1}}}`,
  )

  test.each([
    ['beforeCreate', ['create', 1]],
    ['afterCreate', ['create', 1]],
    ['beforeUpdate', ['update', 0, 'data']],
    ['afterUpdate', ['update', 0, 'data']],
    ['beforeDelete', ['delete', 0]],
    ['afterDelete', ['delete', 0]],
    ['beforeCommit', ['create', 1]],
  ])('in %s with its own message and code, and points at the row', async (hook, path) => {
    on[`notes.${hook}`] = (rows, { refuse, request }) =>
      refuse(`Not for ${request.headers.get('x-plan')}.`, { code: 'PLAN_LIMIT', row: (rows.created ?? rows).at(-1) })
    expect(await api.refused(NESTED, undefined, { 'x-plan': 'free' })).toEqual({
      message: 'Not for free.',
      code: 'PLAN_LIMIT',
      table: 'notes',
      inputPath: ['data', 'notes', ...path],
    })
  })

  test.each(['afterCreate', 'beforeCommit'])('but any other error from %s is masked', async (hook) => {
    on[`notes.${hook}`] = () => Promise.reject(new Error('secret'))
    expect(await api.refused(NESTED)).toEqual({ message: 'Unexpected error.', code: 'INTERNAL_SERVER_ERROR' })
  })
})

describe('beforeCommit sees the final state (P15)', () => {
  beforeEach(() => {
    on['postTags.beforeCommit'] = async ({ created }, { db, refuse }) => {
      const doubles = await db
        .select({ postId: postTags.postId })
        .from(postTags)
        .innerJoin(tags, eq(tags.id, postTags.tagId))
        .where(
          inArray(
            postTags.postId,
            created.map(({ postId }) => postId),
          ),
        )
        .groupBy(postTags.postId, tags.vocabulary)
        .having(sql`count(*) > 1`)
      if (doubles.length > 0) refuse('One tag of each vocabulary.')
    }
  })
  const field = (alias, input) => `${alias}: updatePost(where: {id: 1}, data: {tags: {${input}}}) { record { id } }`

  test('so swapping a tag passes, even in two fields with the new one first', async () => {
    await api.ok(
      `mutation { ${field('a', 'connect: [{name: "blue"}, {name: "big"}]')} ${field('b', 'disconnect: {name: "red"}')} }`,
    )
    expect(await column(api, 'select tag_id from post_tags order by 1')).toEqual([2, 3])
    expect(calls.filter((call) => call.includes('Commit'))).toEqual([
      'postTags.beforeCommit 2,0,1',
      'posts.beforeCommit 0,1,0',
    ])
  })

  test('and a second tag rolls all back', async () => {
    const error = await api.refused(
      `mutation { createTag(data: {name: "x"}) { record { id } } ${field('a', 'connect: {name: "blue"}')} }`,
    )
    expect(error).toMatchObject({ message: 'One tag of each vocabulary.', code: 'BAD_USER_INPUT' })
  })

  test('of each row once, as later fields have left it', async () => {
    let seen
    on['tags.beforeCommit'] = (rows) => {
      seen = Object.values(rows).map((list) => list.map((row) => `${row.name} ${row.vocabulary}`))
    }
    await api.ok(`mutation { createTags(data: [{name: "x"}, {name: "y"}]) { count }
      updateTags(where: {name: {in: ["x", "big"]}}, data: {vocabulary: "v"}) { count } deleteTag(where: {name: "y"}) { record { id } } }`)
    expect(seen).toEqual([['x v'], ['big v'], ['y null']])
  })
})
