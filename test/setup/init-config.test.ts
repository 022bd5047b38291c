import { integer, pgEnum, pgSchema, pgTable, serial, text } from 'drizzle-orm/pg-core'
import { describe, expect, test } from 'vitest'
import { schemaNames } from '../../src/cli/init/schemas.ts'
import { createCascade } from '../../src/index.ts'
import { serve } from '../support/api.ts'
import { configFor, fieldsOf, pulled } from './pulled.ts'

const id = () => ({ id: serial().primaryKey() })
const lists = ({ schema }) =>
  Object.keys(schema.getQueryType().getFields()).flatMap((name) => /(.*)Connection$/.exec(name)?.[1] ?? [])

describe('secrets', () => {
  test('are hidden and named, and rows can be created unless one is required', async () => {
    const { api, config, notes, source, warned } = await pulled(`
      create table logins (id int primary key, pw_crypt text, reset_token text not null default 'x', token_count int);
      create table users (id serial primary key, name text, password_hash text not null);
      create table sessions (token text primary key, user_id int references users on delete cascade);
      create table visits (id serial primary key, session text references sessions);
      create table salts (salt text);
      create view copies as select * from logins;
      insert into users values (1, 'a', 'h'); insert into sessions values ('t', 1)`)
    expect(warned).toBe('')
    expect(notes).toContain('copies.pwCrypt, copies.resetToken, logins.pwCrypt, logins.resetToken, salts.salt')
    expect(notes).toContain('Left out salts')
    for (const text of [notes, source]) {
      expect(text).toContain('Creating users needs a beforeCreate hook or a trigger that sets passwordHash.')
      expect(text).not.toContain('Creating logins')
    }
    expect(['Login', 'Copy', 'Session', 'Visit', 'Salt'].map((type) => fieldsOf(api.schema, type))).toEqual([
      ['id'],
      ['id'],
      ['user', 'userId'],
      ['id'],
      [],
    ])
    await api.ok('mutation { createLogin(data: {id: 1, tokenCount: 2}) { record { id } } }')
    expect(await api.rows('select * from logins')).toEqual([[1, null, 'x', 2]])
    expect(await api.ok('{ users { sessions { userId } } }')).toEqual({ users: [{ sessions: [{ userId: 1 }] }] })
    expect(await api.refused('mutation { createUser(data: {id: 2}) { record { id } } }')).toMatchObject({
      code: 'NOT_NULL_VIOLATION',
    })

    config.tables.users.hooks = { beforeCreate: ([{ data }]) => void Object.assign(data, { passwordHash: 'set' }) }
    const hooked = await serve(api.database, config)
    await hooked.ok('mutation { createUser(data: {id: 2}) { record { id } } }').finally(hooked.close)
    expect(await api.rows('select password_hash from users where id = 2')).toEqual([['set']])
  })

  test('a schema of nothing else is refused', () => {
    expect(() => configFor({ salts: pgTable('salts', { salt: text() }) })).toThrow(
      'leaves nothing to serve: salts.salt',
    )
  })
})

describe('names', () => {
  test('of a Drizzle schema are mended in the config alone', async () => {
    const keys = ['redis', 'postgres', 'sensorData', 'cachesTable', 'skus', 'users', 'statuses']
    const schema = Object.fromEntries(keys.map((key) => [key, pgTable(key.replace('Table', ''), id())]))
    const { config, source } = configFor(schema)
    expect(source).toBe(`tables: {
  cachesTable: { name: 'Cache' },
  postgres: { name: 'Postgres' },
  redis: { name: 'Redis' },
  sensorData: { name: 'SensorData' },
  skus: { name: 'Sku' },
},`)
    expect(lists(await createCascade(config))).toEqual(expect.arrayContaining(['caches', 'redisList', 'skus']))
    expect((await createCascade({ schema })).schema.getType('Redi')).toBeDefined()
  })

  test('that are taken are not given', () => {
    expect(configFor({ redis: pgTable('redis', { kind: pgEnum('redis', ['a'])() }) }).source).toBe('')
  })

  test('that collide are written down, so that nothing warns of them', async () => {
    const { api, warned } = await pulled(`
      create type status as enum ('a-b', 'a b'); create table statuses (id int primary key, status status);
      create table "user" (id int primary key); create table users (id int primary key, "_ref" text);
      create table page_info (id int primary key); create table posts (id int primary key references posts);
      create table posts_connection (id int primary key, user_id int references users, "userID" int references "user");
      create table sessions (token text primary key);
      create table visits (id int primary key, session_token text references sessions)`)
    expect(warned).toBe('')
    expect(api.schema.getType('StatusEnum').getValues()).toHaveLength(2)
    expect(lists(api)).toHaveLength(7)
  })

  const ORCHARD = `create schema orchard; create type orchard.ripeness as enum ('green');
    create table orchard.tree_kind (id int primary key);
    create table orchard.tree (id int primary key, tree_kind int references orchard.tree_kind, parent_id int references orchard.tree);
    create table orchard.harvest (id int primary key, tree_id int references orchard.tree, ripeness orchard.ripeness);
    create table farmers (id int primary key, tree_id int references orchard.tree)`

  test('do not repeat themselves', async () => {
    const { api } = await pulled(ORCHARD)
    expect(fieldsOf(api.schema, 'OrchardTree').join(' ')).toBe(
      'children farmers harvests id parent parentId treeKind treeKindId',
    )
    expect(fieldsOf(api.schema, 'OrchardTreeKind')).toEqual(['id', 'trees'])
  })

  test('lose the prefix of the one schema that is pulled', async () => {
    const { api } = await pulled(ORCHARD, ['orchard'])
    expect(lists(api)).toEqual(['harvests', 'trees', 'treeKinds'])
    expect(api.schema.getType('Ripeness')).toBeDefined()
    await api.ok(
      'mutation { createTree(data: {id: 1, treeKind: {create: {id: 2}}, harvests: {create: [{id: 3}]}}) { record { id } } }',
    )
    expect(
      await api.rows('select tree_kind, h.id from orchard.tree t join orchard.harvest h on tree_id = t.id'),
    ).toEqual([[2, 3]])
  })

  test("of Prisma's junctions say what they join", async () => {
    const junction = (name, a, b) =>
      `create table "${name}" ("A" int not null references "${a}", "B" int not null references "${b}", unique ("A", "B"))`
    const { api, warned } = await pulled(`
      create table "Book" (id int primary key); create table "Tag" (id int primary key);
      ${junction('_BookToTag', 'Book', 'Tag')}; ${junction('_Suggested', 'Book', 'Tag')}; ${junction('_Sequels', 'Book', 'Book')};
      ${junction('_TagBlocks', 'Tag', 'Tag')}`)
    expect(warned).toBe('')
    expect(fieldsOf(api.schema, 'Book').join(' ')).toBe(
      'bookToTags id sequelOf sequels suggesteds tags tagsViaSuggesteds',
    )
    expect(fieldsOf(api.schema, 'Tag')).toEqual(expect.arrayContaining(['blocks', 'blockedBy']))
    expect(fieldsOf(api.schema, 'BookToTag')).toEqual(['book', 'bookId', 'tag', 'tagId'])
    await api.ok(
      'mutation { createBook(data: {id: 1, sequels: {create: [{id: 2}]}, tags: {create: [{id: 3}]}}) { record { id } } }',
    )
    expect(await api.dump()).toMatchObject({ '"_Sequels"': ['(1,2)'], '"_BookToTag"': ['(1,3)'], '"_Suggested"': [] })
    expect(await api.ok('{ book(where: {id: 2}) { sequelOf { id } } }')).toEqual({ book: { sequelOf: [{ id: 1 }] } })
  })

  test.each([
    ['', ['readersViaClubBans', 'readersViaClubMembers']],
    ['role text not null,', ['readersViaClubBans']],
  ])('leave neither of two junctions the short one (%#)', async (more, names) => {
    const keys = 'club_id int references clubs, reader_id int references readers, primary key (club_id, reader_id)'
    const { api, warned } =
      await pulled(`create table readers (id int primary key); create table clubs (id int primary key);
      create table club_bans (${keys}); create table club_members (${more} ${keys})`)
    expect(warned).toBe('')
    expect(fieldsOf(api.schema, 'Club')).toEqual(['clubBans', 'clubMembers', 'id', ...names])
  })
})

describe('--schemas', () => {
  const shop = pgSchema('shop')
  const users = pgTable('users', id())
  const schema = {
    users,
    shopOrders: shop.table('orders', { ...id(), userId: integer().references(() => users.id) }),
    linesInShop: shop.table('lines', id()),
  }

  test("leaves out a Drizzle schema's other tables, and then the prefix", async () => {
    const { config, notes } = configFor(schema, ['shop'])
    expect(lists(await createCascade(config))).toEqual(['lines', 'orders'])
    expect(notes).toContain('Left out what is not in shop: users.')
    expect(configFor(schema, ['shop', 'public']).source).toBe('')
  })

  test('names a schema that is not there', async () => {
    expect(() => configFor(schema, ['shpo'])).toThrow(
      'no table in "shpo", which --schemas names. It has tables in: public, shop.',
    )
    await expect(pulled('create table a (id int)', ['b'])).rejects.toThrow(/no table in "b".*in: public/)
    expect(schemaNames(['a, b', 'c'])).toEqual(['a', 'b', 'c'])
    expect(() => schemaNames([' ,'])).toThrow('--schemas is empty')
  })
})
