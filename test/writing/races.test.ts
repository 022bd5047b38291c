import { integer, pgTable, primaryKey, text } from 'drizzle-orm/pg-core'
import { describe, expect, test } from 'vitest'
import { range, useApi } from '../support/api.ts'
import { column, id, name, to } from './helpers.ts'

const posts = pgTable('posts', { id: id(), title: text() })
const tags = pgTable('tags', { id: id(), name: name(), uses: integer().notNull().default(0), maker: text() })
const aliases = pgTable('aliases', { id: id(), tagId: to(() => tags, 'cascade').notNull(), text: text() })
const covers = pgTable('covers', {
  id: id(),
  postId: to(() => posts)
    .notNull()
    .unique(),
  text: text(),
})
const postTags = pgTable(
  'post_tags',
  { postId: to(() => posts, 'cascade').notNull(), tagId: to(() => tags, 'cascade').notNull() },
  (t) => [primaryKey({ columns: [t.postId, t.tagId] })],
)

const api = useApi({
  schema: { posts, tags, aliases, covers, postTags },
  casing: 'snake_case',
  clientOptions: { max: 20 },
})

const CREATE = 'mutation($data: [PostCreateInput!]!) { createPosts(data: $data) { records { tags { id } } } }'
const UPSERT =
  'mutation($create: TagCreateInput!, $update: TagUpdateInput!) { upsertTag(where: {name: "new"}, create: $create, update: $update) { record { id } } }'
const tag = (tagName, maker) => ({ name: tagName, maker, aliases: { create: [{ text: maker }] } })
const tagged = (tagNames, maker) => ({
  tags: { connectOrCreate: tagNames.map((own) => ({ where: { name: own }, create: tag(own, maker) })) },
})
const ALIASES = 'select name, text = maker from aliases join tags t on t.id = tag_id order by 1'

/** Runs `statement` in a transaction, and commits that only once all the requests are waiting for a lock. */
async function behind(statement: string, requests: (() => Promise<unknown>)[]) {
  const waiting = () =>
    column(
      api,
      `select count(*)::int from pg_stat_activity where datname = current_database() and wait_event_type = 'Lock'`,
    )
  let answers
  await api.sql.begin(async (sql) => {
    await sql.unsafe(statement)
    answers = Promise.all(requests.map((request) => request()))
    await expect.poll(waiting).toEqual([requests.length])
  })
  return answers
}

/** Lets every request look for its tags and miss, before any may insert one. */
const together = (count, request) =>
  behind(
    'lock tags in share mode',
    range(count, (i) => () => request(i)),
  )

describe('one new tag (P14)', () => {
  test('asked for twice in a request is one row, with the children of the first', async () => {
    await api.ok(CREATE, { data: [tagged(['new', 'new'], 'first'), tagged(['new'], 'second')] })
    expect(await api.rows('select * from post_tags order by 1')).toEqual([
      [1, 1],
      [2, 1],
    ])
    expect(await column(api, 'select text from aliases')).toEqual(['first'])
  })

  test('asked for by 20 requests at once is one row, and the losers create none of its children', async () => {
    const answers = await together(20, (i) => api.ok(CREATE, { data: tagged(['new'], `r${i}`) }))
    const [winner] = await column(api, 'select id from tags')
    expect(answers).toEqual(range(20, () => ({ createPosts: { records: [{ tags: [{ id: winner }] }] } })))
    expect(await api.rows(ALIASES)).toEqual([['new', true]])
    expect(await column(api, 'select count(*)::int from posts left join post_tags on post_id = id')).toEqual([20])
  })

  test('upserted by 20 requests at once is created once and updated 19 times', async () => {
    await together(20, (i) =>
      api.ok(UPSERT, { create: tag('new', `r${i}`), update: { aliases: { create: { text: 'update' } } } }),
    )
    expect(
      await api.rows(
        `select text = maker, text = 'update', count(*)::int from aliases join tags t on t.id = tag_id group by 1, 2 order by 3`,
      ),
    ).toEqual([
      [true, false, 1],
      [false, true, 19],
    ])
  })

  test('created with skipDuplicates by 10 requests at once is counted once', async () => {
    const answers = await together(10, (i) =>
      api.ok('mutation($data: [TagCreateInput!]!) { createTags(data: $data, skipDuplicates: true) { count } }', {
        data: tag('new', `r${i}`),
      }),
    )
    expect(answers.map(({ createTags }) => createTags.count).filter(Boolean)).toEqual([1])
    expect(await api.rows(ALIASES)).toEqual([['new', true]])
  })
})

describe('requests at once', () => {
  test('that name overlapping tags in different orders all succeed', async () => {
    const wanted = (i) => range(6, (n) => `t${(i + (i % 2 ? n : 6 - n)) % 9}`)
    await together(20, (i) => api.ok(CREATE, { data: tagged(wanted(i), `r${i}`) }))
    expect(await api.rows(ALIASES)).toEqual(range(9, (i) => [`t${i}`, true]))
    expect(await column(api, 'select count(*)::int from post_tags')).toEqual([120])
  })

  test('make a tag anew if it is deleted between the look-up and the link', async () => {
    await api.sql`insert into tags (name) values ('old')`
    await behind('delete from tags', [() => api.ok(CREATE, { data: tagged(['old'], 'again') })])
    expect(await api.rows('select maker from post_tags join tags on id = tag_id')).toEqual([['again']])
  })

  test('link one pair from both ends', async () => {
    await api.sql.unsafe(`insert into posts default values; insert into tags (name) values ('t')`)
    const link = (type, other) => () =>
      api.ok(`mutation { update${type}(where: {id: 1}, data: {${other}: {connect: {id: 1}}}) { record { id } } }`)
    await behind('lock post_tags in share mode', [link('Post', 'tags'), link('Tag', 'posts')])
    expect(await api.rows('select * from post_tags')).toEqual([[1, 1]])
  })

  test('upsert a nested to-one that another transaction is inserting', async () => {
    await api.sql`insert into posts default values`
    await behind(
      'insert into covers (post_id) values (1)',
      range(
        3,
        () => () =>
          api.ok(
            'mutation { updatePost(where: {id: 1}, data: {cover: {upsert: {create: {text: "made"}, update: {text: "updated"}}}}) { record { id } } }',
          ),
      ),
    )
    expect(await api.rows('select id, text from covers')).toEqual([[1, 'updated']])
  })

  test('set one relation in turn, and do not mix their lists', async () => {
    await api.sql.unsafe(
      `insert into posts default values; insert into tags (name) select i from generate_series(1, 10) i`,
    )
    await behind(
      'select from posts for update',
      range(
        10,
        (i) => () =>
          api.ok(`mutation { updatePost(where: {id: 1}, data: {tags: {set: {id: ${i + 1}}}}) { record { id } } }`),
      ),
    )
    expect(await api.rows('select * from post_tags')).toHaveLength(1)
  })

  test('lose no increment', async () => {
    await api.sql`insert into tags (name) values ('t')`
    const data = (i) => (i % 2 ? '{}' : '{aliases: {create: {}}}')
    await together(20, (i) =>
      api.ok(`mutation { updateTag(where: {id: 1}, data: ${data(i)}, increment: {uses: 1}) { record { id } } }`),
    )
    expect(await column(api, 'select uses from tags')).toEqual([20])
  })

  test('of a plain create still give one winner and a violation', async () => {
    const answers = await together(2, () => api.send('mutation { createTag(data: {name: "new"}) { record { id } } }'))
    expect(answers.map(({ errors }) => errors?.[0].extensions.code).sort()).toEqual(['UNIQUE_VIOLATION', undefined])
    expect(await column(api, 'select name from tags')).toEqual(['new'])
  })
})
