import { sql } from 'drizzle-orm'
import {
  IndexBuilder,
  index,
  integer,
  pgEnum,
  pgSchema,
  pgTable,
  serial,
  text,
  unique,
  uuid,
  vector,
} from 'drizzle-orm/pg-core'
import { drizzle } from 'drizzle-orm/postgres-js'
import { migrate as drizzleMigrate } from 'drizzle-orm/postgres-js/migrator'
import { describe, expect, test, vi } from 'vitest'
import { migrate } from '../../src/db/setup/migrate.ts'
import { splitSql } from '../../src/db/setup/split-sql.ts'
import { inTurn } from '../../src/db/setup/take-turns.ts'
import { PGBOUNCER, pgBouncer } from '../support/servers.ts'
import { migrationsOf, useEmptyDatabase } from './preparing.ts'
import { isOldest } from './versions.ts'

// The oldest Drizzle has no policies.
const { pgPolicy } = await import('drizzle-orm/pg-core')

const db = useEmptyDatabase()
const birds = pgTable('birds', { id: serial().primaryKey(), name: text() })
const BIRDS = 'CREATE TABLE "birds" (id serial primary key, name text);'
const THEN = '--> statement-breakpoint\n'
const LOG = '__drizzle_migrations'
const INDEX = 'CREATE UNIQUE INDEX CONCURRENTLY IF NOT EXISTS by_name ON birds (name);'

const apply = (scripts, options = {}) => db.prepare({ birds }, { migrations: migrationsOf(scripts), ...options })
const applied = async () => (await db.rows(`select from drizzle.${LOG}`)).length
const indexes = () =>
  db.rows(
    `select indexrelid::regclass::text, indisvalid from pg_index where indrelid = 'birds'::regclass and not indisprimary`,
  )
const until = (check) => vi.waitFor(check, { timeout: 20_000 })

test('a file is split where psql or Drizzle would split it', () => {
  const statements = [
    `select ';', E'\\';', "a;""b", a$b$ /* ; /* ; */ ; */ -- ;\n, $x$ $$; $x$`,
    'create rule r as on insert to t do (notify a; notify b)',
    'create function f() returns int begin atomic select case when true then 1 end; select 2; end',
    "select '\\'",
  ]
  const script = `-- it's\n${statements.join(';\n')} -- no semicolon${THEN.trim()} select 1;;\n/* ${THEN} */`
  expect(splitSql(script).map(({ text }) => text.replace(' -- no semicolon', ''))).toEqual([...statements, 'select 1'])
  expect(splitSql(script).map(({ line }) => line)).toEqual([2, 4, 5, 6, 6])
})

describe("Drizzle's own migrator", () => {
  const scripts = [BIRDS, `insert into birds (name) values ('é');\r\n`, `insert into birds (name) values ('b')`]
  const theirs = ({ folder }) =>
    drizzleMigrate(drizzle(isOldest ? db.pool() : { client: db.pool() }), { migrationsFolder: folder })
  const ours = (migrations) => migrate(db.sql, migrations)
  const state = async () => ({
    log: await db.rows(
      `select to_jsonb(t) - 'applied_at', to_jsonb(t) ->> 'applied_at' is null from drizzle.${LOG} t order by id`,
    ),
    columns: await db.rows(`select column_name, data_type, column_default, is_nullable from information_schema.columns
      where table_schema = 'drizzle' order by ordinal_position`),
    birds: await db.rows('select * from birds'),
  })

  test('and ours leave the same log, and go on from each other', async () => {
    const states = []
    for (const [first, second] of [
      [theirs, theirs],
      [ours, theirs],
      [theirs, ours],
    ]) {
      await db.empty()
      await first(migrationsOf(scripts.slice(0, 2)))
      await second(migrationsOf(scripts))
      states.push(await state())
    }
    expect(states[0].birds).toHaveLength(2)
    expect(states.slice(1)).toEqual([states[0], states[0]])
  })

  test('of 0.x has written a log that is upgraded for the folders of 1.0', async () => {
    await ours(migrationsOf(scripts.slice(0, 2), { byName: false }))
    await ours(migrationsOf(scripts, { byName: true }))
    expect(await db.rows(`select name, applied_at is null from drizzle.${LOG} order by id`)).toEqual(
      [0, 1, 2].map((i) => [`2026010100000${i}_step`, i < 2]),
    )
    expect(await db.rows('select from birds')).toHaveLength(2)
  })

  test('of 0.x passes over a migration that is older than the last applied, and we say so', async () => {
    await ours(migrationsOf(scripts, { byName: false }))
    await db.sql.unsafe(`delete from drizzle.${LOG} where id = 2`)
    await ours(migrationsOf(scripts, { byName: false }))
    expect([await applied(), db.said]).toEqual([2, [expect.stringContaining('20260101000001_step was never applied')]])
  })
})

describe('migrations', () => {
  test('are applied all or none, and a failure names its line', async () => {
    await expect(apply([BIRDS, 'select 1;\n\nalter table nowhere add x int'])).rejects.toThrow(
      /_step failed, so none.*"nowhere" does not exist\n {2}in: alter table nowhere add x int\n {2}at: .*\.sql:3$/,
    )
    expect([await db.tables(), await applied()]).toEqual([[LOG], 0])
  })

  test.each([
    ['after a COMMIT', `${BIRDS}${THEN}COMMIT;${THEN}${INDEX}`],
    ['with no COMMIT and no breakpoints', `${BIRDS} ${INDEX} REINDEX INDEX CONCURRENTLY by_name; VACUUM birds`],
    ['between transactions of their own', `BEGIN; ${BIRDS} COMMIT; ${INDEX} BEGIN; select 1; END;`],
  ])('build an index concurrently %s, while other instances wait', async (_, script) => {
    const migrations = migrationsOf([script])
    const connection = { default_transaction_isolation: 'repeatable read' }
    await Promise.all([1, 2, 3].map(() => db.prepare({ birds }, { migrations, pool: db.pool({ connection }) })))
    expect([await indexes(), await db.tables(), await applied()]).toEqual([[['by_name', true]], [LOG, 'birds'], 1])
  })

  test('are waited for in no lasting transaction, which a concurrent index would wait for in turn', async () => {
    const turns = []
    let second
    await inTurn(db.pool(), async () => {
      let tries = 0
      const debug = (_, text) => (tries += Number(text.includes('advisory')))
      second = inTurn(db.pool({ debug, connection: { application_name: 'second' } }), async () => turns.push('second'))
      await until(() => expect(tries).toBeGreaterThan(1))
      const open = `select from pg_stat_activity
        where datname = current_database() and application_name = 'second' and xact_start is not null`
      await until(async () => expect(await db.rows(open)).toEqual([]))
      turns.push('first')
    })
    await second
    expect(turns).toEqual(['first', 'second'])
  })

  test.skipIf(!PGBOUNCER)('build an index concurrently behind PgBouncer', async () => {
    const { default: postgres } = await import('cascadeql-postgres')
    const pool = postgres(await pgBouncer(db.url), { onnotice: () => {} })
    await apply([`${BIRDS} ${INDEX}`], { pool }).finally(() => pool.end())
    expect(await indexes()).toEqual([['by_name', true]])
  })

  test.each([INDEX, 'create unique index concurrently on birds (name);'])(
    'go on after the failure of %s',
    async (build) => {
      const start = `${BIRDS} set application_name = 'kept'; insert into birds (name) values ('a'), ('a'); COMMIT; ${build}`
      const end = `insert into birds (name) values (current_setting('application_name'))`
      await expect(apply([`${start} ${end}`], { embedded: true })).rejects.toThrow(/next start goes on.*is duplicated/)
      expect([await indexes(), await applied()]).toEqual([[], 0])

      await db.sql`delete from birds where id = 2`
      await expect(apply([`${start} misspelt`], { embedded: true })).rejects.toThrow('syntax error')
      await apply([`${start} ${end}`], { embedded: true })
      expect(await db.rows('select name from birds order by id')).toEqual([['a'], ['kept']])
      expect([await indexes(), await db.tables(), await applied()]).toEqual([
        [[expect.any(String), true]],
        [LOG, 'birds'],
        1,
      ])
    },
  )

  test('say whom they wait for, and go on after the connection was cut in the middle of an index', async () => {
    await apply([BIRDS])
    const writer = db.pool({ max: 1 })
    const [[pid]] = await writer.unsafe('select pg_backend_pid()').values()
    await writer.unsafe(`begin; insert into birds (name) values ('a')`)
    const cut = apply([BIRDS, INDEX], { pool: db.pool() }).catch((error) => error)
    await until(() =>
      expect(db.said.join()).toMatch(new RegExp(`still applying.*INDEX CONCURRENTLY.*process ${pid} `, 's')),
    )
    await db.sql`select pg_terminate_backend(pid) from pg_stat_activity where ${pid} = any(pg_blocking_pids(pid))`
    expect((await cut).message).toContain('terminating connection')
    await writer.unsafe('commit')
    expect(await indexes()).toEqual([['by_name', false]])
    await apply([BIRDS, INDEX])
    expect([await indexes(), await applied()]).toEqual([[['by_name', true]], 2])
  })

  test("outlast the database's idle timeout", async () => {
    const pool = db.pool({ connection: { idle_in_transaction_session_timeout: 400 } })
    await apply([`${BIRDS} select pg_sleep(0.8)`], { pool })
    expect(await applied()).toBe(1)
  })

  test('may use an enum label that an earlier one has added', async () => {
    await apply([`${BIRDS} create type size as enum ('s')`])
    const added = (label) => `alter type size add value '${label}';`
    await apply(['', added('m'), `${added('l')} alter table birds add a size default 'm', add b size default 'l'`])
    expect([await applied(), await db.tables()]).toEqual([3, [LOG, 'birds']])
  })

  test('leave no setting on the connection', async () => {
    const pool = db.pool({ max: 1, connection: { application_name: 'mine' } })
    await apply([`${BIRDS} select set_config('search_path', '', false); set application_name = 'x'`], { pool })
    expect([...(await pool`select current_setting('application_name'), count(*)::int from birds`.values())]).toEqual([
      ['mine', 0],
    ])
  })
})

describe('migrations that follow a pulled one', () => {
  const pulled = (body) => `-- Current sql file was generated after introspecting the database
-- If you want to run this migration please uncomment this code before executing migrations\n/*\n${body}\n*/`
  const PULLED = pulled(`CREATE TABLE "birds" (id serial primary key);${THEN}CREATE INDEX "old" ON "birds" (id);`)
  const NAME = `alter table birds add name text; insert into birds (name) values ('a')`

  test.each([
    ['the database that was pulled', 'create table birds (id serial primary key)', []],
    ['an empty database', 'select', [['old', true]]],
  ])('are applied to %s', async (_, before, expected) => {
    await db.sql.unsafe(before)
    for (const _ of [1, 2]) await apply([PULLED, NAME])
    expect([await db.rows('select name from birds'), await indexes(), await applied()]).toEqual([[['a']], expected, 2])
  })

  test.each([
    ['whose SQL does not run', pulled('CREATE TABLE "birds" (id int default );'), 'select'],
    ['where the tables have followed the schema', PULLED, BIRDS],
  ])('give way to the schema, with a warning, %s', async (_, first, before) => {
    await db.sql.unsafe(before)
    await apply([first, NAME])
    expect([await db.rows('select name from birds'), db.said]).toEqual([
      [],
      [expect.stringContaining('follow the schema')],
    ])
  })
})

describe('extensions', () => {
  const TRIGRAMS = `${BIRDS} create index on birds using gin (name gin_trgm_ops)`

  test("are named where the user's database lacks them, and created if the config lists them", async () => {
    await expect(apply([TRIGRAMS])).rejects.toThrow(`extensions: ['pg_trgm']`)
    expect(await db.rows(`select from pg_extension where extname = 'pg_trgm'`)).toEqual([])
    await apply([TRIGRAMS], { config: { extensions: ['pg_trgm'] } })
    expect(await indexes()).toHaveLength(1)
  })

  test('are created in the embedded Postgres as they turn out to be needed', async () => {
    await apply([TRIGRAMS, 'alter table birds add a citext, add b uuid default uuid_generate_v4()'], { embedded: true })
    expect([await applied(), db.said.map((text) => /"(.*?)"/.exec(text)[1])]).toEqual([
      2,
      ['pg_trgm', 'citext', 'uuid-ossp'],
    ])
  })

  test('that the server does not have are named', async () => {
    await expect(apply(['create extension nothing'], { embedded: true })).rejects.toThrow(
      'not have the extension "nothing"',
    )
    const songs = pgTable('songs', { shape: vector({ dimensions: 3 }) })
    const { message } = await db.prepare({ songs }).catch((error) => error)
    expect(message).toContain('the extension "vector"')
    expect(message).not.toContain('Export')
  })
})

describe('tables from the schema', () => {
  const auth = pgSchema('auth')
  const accounts = auth.table('accounts', { id: integer().primaryKey(), kind: auth.enum('kind', ['a'])() })
  const profiles = pgTable('profiles', { id: integer().references(() => accounts.id) })

  // Drizzle 1.0 has dropped the method.
  test.runIf('concurrently' in IndexBuilder.prototype)('get an index that asks to be built concurrently', async () => {
    const indexed = pgTable('birds', { id: serial().primaryKey() }, (t) => [index('quick').on(t.id).concurrently()])
    await db.prepare({ indexed })
    expect(await indexes()).toEqual([['quick', true]])
  })

  test("fail with Postgres's first error", async () => {
    const [cups, mugs] = ['cups', 'mugs'].map((name) =>
      pgTable(name, { a: integer() }, (t) => [unique('twin').on(t.a)]),
    )
    await expect(db.prepare({ cups, mugs }, { embedded: true })).rejects.toThrow('relation "twin" already exists')
    expect(await db.tables()).toEqual([])
  })

  test("are not created outside the schemaFilter in the user's database", async () => {
    await db.prepare({ birds, auth, accounts }, { schemaFilter: ['public'] })
    expect([await db.tables(), await db.rows(`select to_regnamespace('auth')`)]).toEqual([['birds'], [[null]]])
  })

  test('bring along to the embedded Postgres what they need and is not exported', async () => {
    const moods = pgTable('moods', { all: pgEnum('mood', ['a'])().array() })
    await db.prepare({ profiles, moods }, { embedded: true, schemaFilter: ['public'] })
    expect(await db.tables()).toEqual(['accounts', 'moods', 'profiles'])
  })

  test.runIf(pgPolicy)("get a host's roles and functions in the embedded Postgres, and only there", async () => {
    const role = `${db.name}_member`
    const policy = pgPolicy('own', { to: role, using: sql`owner = auth.uid()` })
    const diaries = pgTable('diaries', { owner: uuid() }, () => [policy])
    await expect(db.prepare({ diaries })).rejects.toThrow('does not exist')
    await db.prepare({ diaries }, { embedded: true })
    const sub = '00000000-0000-4000-8000-000000000001'
    const seen = await db.sql.begin(async (transaction) => {
      await transaction.unsafe(`insert into diaries values ('${sub}'), (gen_random_uuid());
        grant usage on schema public to ${role}; grant select on diaries to ${role};
        set local role ${role}; set local request.jwt.claims = '{"sub": "${sub}"}'`)
      return transaction`select owner from diaries`.values()
    })
    await db.sql.unsafe(`drop owned by ${role}; drop role ${role}`)
    expect([seen.flat(), db.said]).toEqual([[sub], [expect.stringContaining('function auth.uid()')]])
  })

  test('go on following it in embedded data that is older than the migrations', async () => {
    await db.prepare({ accounts }, { embedded: true })
    await db.prepare(
      { accounts, birds },
      { embedded: true, migrations: migrationsOf([`create schema auth; ${BIRDS}`]) },
    )
    expect([await db.tables(), db.said]).toEqual([['accounts', 'birds'], [expect.stringContaining('older than')]])
  })

  test('stand in, in the embedded Postgres, for those that migrations take for granted', async () => {
    const files = pgSchema('storage').table('files', { id: integer() })
    const setup = (more) => ({
      embedded: true,
      schemaFilter: ['public'],
      migrations: migrationsOf([`create table profiles (id int references auth.accounts); ${more}`]),
    })
    await expect(db.prepare({ profiles, accounts, files }, setup('misspelt'))).rejects.toThrow('syntax error')
    await db.prepare({ profiles, accounts, files }, setup(''))
    expect([await db.tables(), await applied()]).toEqual([[LOG, 'accounts', 'files', 'profiles'], 1])
  })
})
