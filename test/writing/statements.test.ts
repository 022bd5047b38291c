import { pgTable, primaryKey, text } from 'drizzle-orm/pg-core'
import { describe, expect, test } from 'vitest'
import { range, useApi, withoutSavepoints } from '../support/api.ts'
import { column, id, name, to } from './helpers.ts'

const common = () => ({ id: id(), name: name(), note: text() })
const blogs = pgTable('blogs', common())
const authors = pgTable('authors', common())
const tags = pgTable('tags', common())
const posts = pgTable('posts', { ...common(), blogId: to(() => blogs, 'cascade'), authorId: to(() => authors) })
const comments = pgTable('comments', { ...common(), postId: to(() => posts, 'cascade') })
const covers = pgTable('covers', { ...common(), postId: to(() => posts, 'cascade').unique() })
const postTags = pgTable(
  'post_tags',
  { postId: to(() => posts, 'cascade').notNull(), tagId: to(() => tags, 'cascade').notNull() },
  (t) => [primaryKey({ columns: [t.postId, t.tagId] })],
)

const api = useApi({
  schema: { blogs, authors, tags, posts, comments, covers, postTags },
  casing: 'snake_case',
  after:
    'create index on posts (blog_id); create index on posts (author_id); create index on comments (post_id); create index on post_tags (tag_id)',
})

/** One blog with n posts. Post i has the row `own<i>` in each relation, and `free<i>` belongs to nothing. */
const fill = (n) => {
  const each = (table, columns, values) =>
    `insert into ${table} (${columns}) select ${values} from generate_series(1, ${n}) i;`
  return api.sql.unsafe(`delete from blogs; delete from comments; delete from covers; delete from authors; delete from tags;
    insert into blogs (id, name) values (1, 'blog');
    ${['authors', 'tags'].map((table) => each(table, 'id, name', `-i, 'own' || i`)).join('')}
    ${each('posts', 'id, name, blog_id, author_id', `-i, 'post' || i, 1, -i`)}
    ${['comments', 'covers'].map((table) => each(table, 'name, post_id', `'own' || i, -i`)).join('')}
    ${each('post_tags', 'post_id, tag_id', '-i, -i')}
    ${['authors', 'tags', 'comments', 'covers'].map((table) => each(table, 'name', `'free' || i`)).join('')}`)
}
const UPDATE =
  'mutation($data: BlogUpdateInput!) { updateBlog(where: {id: 1}, data: $data) { impact { deletedCount } } }'
const eachPost = (n, data) => ({
  data: { posts: { update: range(n, (i) => ({ where: { id: -i - 1 }, data: data(i + 1) })) } },
})

const [own, free, fresh] = ['own', 'free', 'new'].map((word) => (i) => ({ name: `${word}${i}` }))
const note = (i) => ({ note: `*${i}` })
const either = (row) => (i) => ({ where: row(i), create: row(i) })
const upsert = (row) => (i) => ({ ...either(row)(i), update: note(i) })

// The operation, its input for post i, and what that post has afterwards. A star marks an updated row.
const TO_MANY = [
  ['create', fresh, 'new own'],
  ['connect', free, 'free own'],
  ['connectOrCreate', (i) => [either(free)(i), either(fresh)(i)], 'free new own'],
  ['update', (i) => ({ where: own(i), data: note(i) }), 'own*'],
  ['updateMany', (i) => ({ where: { name: { in: range(i % 4, String).concat(`own${i}`) } }, data: note(i) }), 'own*'],
  ['upsert', (i) => [upsert(own)(i), upsert(fresh)(i)], 'new own*'],
  ['set', free, 'free'],
  ['disconnect', own, ''],
  ['delete', own, ''],
  ['deleteMany', (i) => ({ name: { eq: `own${i}` } }), ''],
]
const TO_ONE = [
  ['create', fresh, 'new'],
  ['connect', free, 'free'],
  ['connectOrCreate', either(fresh), 'new'],
  ['update', note, 'own*'],
  ['upsert', (i) => ({ create: fresh(i), update: note(i) }), 'own*'],
  ['disconnect', () => true, ''],
  ['delete', () => true, ''],
]
const RELATED = {
  comments: [TO_MANY, 'comments r where post_id = p.id'],
  tags: [TO_MANY, 'tags r join post_tags on tag_id = r.id where post_id = p.id'],
  author: [TO_ONE, 'authors r where r.id = author_id'],
  cover: [TO_ONE, 'covers r where post_id = p.id'],
}

async function sameAtTwoSizes(run: (n: number) => Promise<unknown>, check: (n: number) => Promise<void>) {
  const lengths = []
  for (const n of [2, 60]) {
    await fill(n)
    lengths.push(withoutSavepoints(await api.statements(() => run(n))).length)
    await check(n)
  }
  expect(lengths[0]).toBeGreaterThan(0)
  expect(lengths[1]).toBe(lengths[0])
}

describe.each(Object.entries(RELATED))(
  'Post.%s takes as many statements for 60 parents as for 2',
  (relation, [operations, from]) => {
    test.each(operations)('in %s', (operation, input, expected) =>
      sameAtTwoSizes(
        (n) =>
          api.ok(
            UPDATE,
            eachPost(n, (i) => ({ ...note(i), [relation]: { [operation]: input(i) } })),
          ),
        async (n) => {
          const found = await column(
            api,
            `select note || array_to_string(array(select ' ' || concat(r.name, r.note) from ${from} order by 1), '') from posts p order by id desc`,
          )
          const line = (i) =>
            [
              `*${i}`,
              ...expected
                .split(' ')
                .filter(Boolean)
                .map((word) => word.replace(/[a-z]+|\*/g, `$&${i}`)),
            ].join(' ')
          expect(found).toEqual(range(n, (i) => line(i + 1)))
        },
      ),
    )
  },
)

describe('a root field takes as many statements for 60 rows as for 2', () => {
  const counted = (from) => async (n) => expect(await column(api, `select count(*)::int from ${from}`)).toEqual([n])

  test('in a bulk update with nested writes', () =>
    sameAtTwoSizes(
      () =>
        api.ok(
          `mutation { updatePosts(all: true, data: {note: "n", comments: {deleteMany: {}}, tags: {set: {name: "free1"}}}) { records { tags { name } } } }`,
        ),
      counted(`post_tags join tags on id = tag_id where name = 'free1'`),
    ))

  test.each([{}, { tags: { connect: { name: 'own1' } } }])('in a create that skips duplicates, with %j', (nested) =>
    sameAtTwoSizes(
      (n) =>
        api.ok('mutation($data: [PostCreateInput!]!) { createPosts(data: $data, skipDuplicates: true) { count } }', {
          data: range(2 * n, (i) => ({ name: `post${i + 1}`, blogId: 1, note: 'n', ...nested })),
        }),
      counted(`posts where note = 'n'`),
    ),
  )

  test('in updates that each set other columns', () =>
    sameAtTwoSizes(
      (n) =>
        api.ok(
          UPDATE,
          eachPost(n, (i) => [{ note: 'n' }, { name: `x${i}` }, { note: 'n', authorId: null }][i % 3]),
        ),
      counted(
        `posts where case -id % 3 when 0 then note = 'n' and author_id = id when 1 then name = 'x' || -id and note is null else author_id is null and name like 'post%' end`,
      ),
    ))
})

describe('at scale', () => {
  test('one create writes 50,000 rows under their own parents', async () => {
    const post = (p) => ({
      name: `p${p}`,
      comments: { create: range(49, (c) => ({ name: `p${p} c${c}`, note: 'n' })) },
    })
    const statements = await api.statements(() =>
      api.ok('mutation($data: BlogCreateInput!) { createBlog(data: $data) { record { id } } }', {
        data: { name: 'big', posts: { create: range(1000, post) } },
      }),
    )
    expect(statements.filter((text) => text.startsWith('insert'))).toHaveLength(3)
    expect(
      await column(
        api,
        `select count(*)::int from comments c join posts p on p.id = post_id and p.name = split_part(c.name, ' ', 1)`,
      ),
    ).toEqual([49_000])
  })

  test('one update looks up and writes more than 65,535 values', async () => {
    const n = 24_000
    await api.sql.unsafe(
      `insert into blogs (name) values ('blog'); insert into posts (id, name, blog_id) select -i, i, 1 from generate_series(1, ${n}) i`,
    )
    await api.ok(
      UPDATE,
      eachPost(n, (i) => ({ name: `x${i}`, note: `${i}` })),
    )
    expect(await column(api, `select count(*)::int from posts where name = 'x' || -id and note::int = -id`)).toEqual([
      n,
    ])
  })

  test('the one bad row among 5,000 is found', async () => {
    const data = range(5000, (i) => ({ name: `t${i === 3777 ? 12 : i}` }))
    expect(
      await api.refused('mutation($data: [TagCreateInput!]!) { createTags(data: $data) { count } }', { data }),
    ).toMatchObject({ code: 'UNIQUE_VIOLATION', inputPath: ['data', 3777, 'name'] })
  })
})
