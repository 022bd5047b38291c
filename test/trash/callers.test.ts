import { sql } from 'drizzle-orm'
import { integer, pgSchema, pgTable, text } from 'drizzle-orm/pg-core'
import postgres from 'postgres'
import { describe, expect, onTestFinished, test } from 'vitest'
import { createCascade } from '../../src/index.ts'
import { access, as, auth, rows, schema } from '../access/support.ts'
import { apiForTest, counts, databaseForTest, serve, useApi } from '../support/api.ts'
import { EXAMPLE_APP } from '../support/api-tracker.ts'
import { testExamples } from '../support/doc-examples.ts'
import { PGBOUNCER, pgBouncer } from '../support/servers.ts'
import { roleName } from '../support/tenants.ts'
import { deletionOf, installSql, RESTORE, restore, userRows, withTrash } from './support.ts'

const LIST = '{ deletions { id effects { table action count keys } } }'
const PURGE = 'mutation($id: ID!) { purgeDeletion(id: $id) }'
const keysOf = ({ effects }) => Object.fromEntries(effects.map(({ table, keys }) => [table, keys]))

testExamples('docs/undo.md', EXAMPLE_APP)

test("the trash's own tables are never served, even where a pulled schema exports them", async () => {
  const own = pgSchema('cascadeql')
  const names = ['deletions', 'deletion_parts', 'deletion_values', 'idempotency_answers', 'idempotency_keys', 'formats']
  const pulled = Object.fromEntries(names.map((name) => [name, own.table(name, { id: integer().primaryKey() })]))
  const api = await createCascade({ schema: { ...pulled, own, notes: pgTable('notes', { id: integer() }) } })
  const fields = Object.keys(api.schema.getQueryType().getFields())
  expect(fields).toContain('notes')
  expect(fields.filter((name) => !/note/i.test(name))).toEqual([])
})

describe('under access rules', () => {
  const api = useApi(withTrash({ schema, auth, access, rows, trash: { admin: ({ claims }) => claims.sub === '2' } }))
  const codeOf = async (query, id, user) => (await api.refused(query, { id }, as(user))).code

  test('hidden rows return, counted and never named', async () => {
    const before = await userRows(api)
    const id = await deletionOf(api, 'deleteProject(where: {id: 1})', as(1))
    const [deletion] = (await api.ok(LIST, {}, as(1))).deletions
    expect(counts(deletion)).toMatchObject({ 'notes CASCADED': 3 })
    expect(keysOf(deletion)).toMatchObject({ projects: [{ id: 1 }], tasks: [{ id: 1 }], notes: [{ id: 2 }] })
    expect((await restore(api, id, as(1))).restoredCount).toBe(8)
    expect(await userRows(api)).toEqual(before)
  })

  test("another's deletion does not exist, but to an admin, who must be allowed its roots", async () => {
    const theirs = await deletionOf(api, 'deleteTask(where: {id: 2})', as(2))
    const mine = await deletionOf(api, 'deleteTask(where: {id: 1})', as(1))
    expect((await api.ok(LIST, {}, as(1))).deletions.map(({ id }) => id)).toEqual([mine])
    expect([await codeOf(RESTORE, theirs, 1), await codeOf(PURGE, theirs, 1)]).toEqual(['NOT_FOUND', 'NOT_FOUND'])
    expect((await api.ok(LIST)).deletions).toEqual([])

    const { deletions } = await api.ok(LIST, {}, as(2))
    expect(deletions.map((one) => keysOf(one).tasks)).toEqual([[], [{ id: 2 }]])
    expect([await codeOf(RESTORE, mine, 2), await codeOf(PURGE, mine, 2)]).toEqual(['FORBIDDEN', 'FORBIDDEN'])
    await api.sql`insert into members ("projectId", "userId") values (1, 2)`
    await restore(api, mine, as(2))
  })

  test('a caller who has lost the roots cannot restore, not even the row that would entitle them', async () => {
    const task = await deletionOf(api, 'deleteTask(where: {id: 1})', as(1))
    const membership = await deletionOf(api, 'deleteMember(where: {id: 1})', as(1))
    expect([await codeOf(RESTORE, task, 1), await codeOf(RESTORE, membership, 1)]).toEqual(['FORBIDDEN', 'FORBIDDEN'])
  })

  test("a blocker does not name another's deletion", async () => {
    await api.sql`insert into members ("projectId", "userId") values (1, 2)`
    const note = await deletionOf(api, 'deleteNote(where: {id: 2})', as(1))
    await deletionOf(api, 'deleteTask(where: {id: 1})', as(2))
    const { blockers } = await api.refused(RESTORE, { id: note }, as(1))
    expect(blockers).toEqual([{ table: 'notes', constraint: expect.any(String), count: 1, keys: [{ id: 2 }] }])
  })
})

const boards = pgTable('boards', { id: integer().primaryKey(), owner: text() })
const cards = pgTable('cards', {
  id: integer().primaryKey(),
  boardId: integer('board_id').references(() => boards.id, { onDelete: 'cascade' }),
  owner: text(),
})
const BOARDS = `create table boards (id int primary key, owner text);
  create table cards (id int primary key, board_id int references boards on delete cascade, owner text);
  insert into boards values (1, '1'), (2, '2'); insert into cards values (1, 1, '1'), (2, 1, '2')`
const small = { schema: { boards, cards }, ddl: BOARDS }
const DELETE = 'deleteBoard(where: {id: 1})'

describe('under policies, installed and served by no superuser', () => {
  async function setUp() {
    const [owner, user] = [roleName('owner'), roleName('user')]
    const database = await databaseForTest()
    await database.sql.unsafe(`create role ${user}; create role ${owner} login password 'secret'; grant ${user} to ${owner};
      grant create on database ${database.name} to ${owner}; grant create on schema public to ${owner}`)
    const url = Object.assign(new URL(database.url), { username: owner, password: 'secret' }).href
    const own = postgres(url, { max: 1, onnotice: () => {} })
    onTestFinished(() => own.end())
    const mine = `owner = current_setting('request.jwt.claims', true)::json ->> 'sub' and not exists (select from banned)`
    await own.unsafe(`${BOARDS}; create table banned (); grant all on all tables in schema public to ${user};
      ${['boards', 'cards'].map((table) => `alter table ${table} enable row level security; create policy own on ${table} using (${mine});`).join('')}
      ${installSql({ schema: small.schema, trash: true })}`)
    const authenticate = (request) => ({ role: user, claims: { sub: request.headers.get('x-user') } })
    const api = await serve(
      { ...database, url },
      { schema: small.schema, trash: true, auth: { authenticate, roles: [user] } },
    )
    onTestFinished(api.close)
    return { api, own, user }
  }

  test('hidden rows return, and only the roots are named', async () => {
    const { api } = await setUp()
    const before = await userRows(api)
    const id = await deletionOf(api, DELETE, as(1))
    const [deletion] = (await api.ok(LIST, {}, as(1))).deletions
    expect([counts(deletion)['cards CASCADED'], keysOf(deletion)]).toEqual([2, { boards: [{ id: 1 }], cards: [] }])
    await api.sql`insert into banned default values`
    for (const query of [RESTORE, PURGE]) expect((await api.refused(query, { id }, as(1))).code).toBe('FORBIDDEN')
    await api.sql`delete from banned`
    await restore(api, id, as(1))
    expect(await userRows(api)).toEqual(before)
    await api.ok(PURGE, { id: await deletionOf(api, DELETE, as(1)) }, as(1))
    expect(await api.dump()).toMatchObject({ cards: [], 'cascadeql.deletions': [] })
  })

  test("the callers' role can neither read what is kept, nor call our functions, nor add to a deletion", async () => {
    const { api, own, user } = await setUp()
    const id = await deletionOf(api, DELETE, as(1))
    const asUser = (text) =>
      own.begin((tx) => tx.unsafe(`set local role ${user}; set local request.jwt.claims = '{"sub": "2"}'; ${text}`))
    for (const text of ['select from cascadeql.deletion_values', `select cascadeql.remove_deletion('${id}', true)`]) {
      await expect(asUser(text)).rejects.toMatchObject({ code: '42501' })
    }
    await expect(asUser(`set local cascadeql.deletion = '${id}'; delete from boards`)).rejects.toThrow(
      'another transaction',
    )
    const open = `select proname from pg_proc where pronamespace = 'cascadeql'::regnamespace and has_function_privilege('${user}', oid, 'execute')`
    expect(await api.rows(open)).toEqual([])
  })
})

test("what the user's triggers delete is kept, also at the commit, and they can tell a restore", async () => {
  const after = `create table stars (board_id int); create table late (board_id int); create table heard (restoring bool);
    insert into stars values (1); insert into late values (1);
    create function unstar() returns trigger language plpgsql as $$ begin execute format('delete from %I', tg_argv[0]); return null; end $$;
    create trigger a after delete on boards for each row execute function unstar('stars');
    create constraint trigger b after delete on boards initially deferred for each row execute function unstar('late');
    create function hear() returns trigger language plpgsql as $$ begin
      insert into heard values (current_setting('cascadeql.restoring', true) <> ''); return new; end $$;
    create trigger c before insert on boards for each row execute function hear()`
  const api = await apiForTest(withTrash({ ...small, after }))
  const before = await userRows(api)
  await restore(api, await deletionOf(api, DELETE))
  expect(await userRows(api)).toEqual({ ...before, heard: ['(t)'] })
  expect(await deletionOf(api, 'deleteBoard(where: {id: 1}, permanent: true)')).toBeNull()
  expect(await api.dump()).toMatchObject({ stars: [], late: [], 'cascadeql.deletions': [] })
})

test('what has expired is swept', async () => {
  const api = await apiForTest(withTrash({ ...small, trash: { days: 1e-6 } }))
  expect(await deletionOf(api, DELETE)).toEqual(expect.any(String))
  await expect.poll(() => api.rows('select from cascadeql.deletion_values'), { timeout: 30_000 }).toEqual([])
})

test("it works in the app's own transaction, whose own deletes are not kept", async () => {
  const { drizzle } = await import('drizzle-orm/postgres-js')
  const { database, ...api } = await apiForTest(withTrash(small))
  const db = drizzle({ client: database.sql })
  const inApp = await createCascade({ schema: small.schema, client: db, trash: true })
  onTestFinished(inApp.close)
  const id = await db.transaction(async (transaction) => {
    const { data } = await inApp.execute(`mutation { it: ${DELETE} { impact { deletionId } } }`, {}, { transaction })
    await transaction.execute(sql`delete from boards`)
    return data.it.impact.deletionId
  })
  expect((await restore(api, id)).restoredCount).toBe(3)
  expect(await api.rows('select id from boards')).toEqual([[1]])
})

test.skipIf(!PGBOUNCER)('it works behind PgBouncer', async () => {
  const { database } = await apiForTest(withTrash(small))
  const api = await serve({ ...database, url: await pgBouncer(database.url) }, { schema: small.schema, trash: true })
  onTestFinished(api.close)
  const before = await userRows(api)
  for (let round = 0; round < 3; round++) await restore(api, await deletionOf(api, DELETE))
  expect(await userRows(api)).toEqual(before)
})
