import { execFileSync, spawn, spawnSync } from 'node:child_process'
import { once } from 'node:events'
import { readdirSync, readFileSync, statSync, symlinkSync } from 'node:fs'
import { createServer } from 'node:net'
import { join } from 'node:path'
import { describe, expect, onTestFinished, test } from 'vitest'
import { counts, createDatabase, databaseForTest } from '../support/api.ts'
import {
  CREATE_FOLDER,
  cascadeql,
  failure,
  folderWith,
  notesSchema,
  ONE_FOLDER,
  READ_FOLDERS,
  root,
  startServer,
} from '../support/command.ts'

const { CHINOOK_DIR } = process.env
const ITEMS = "create table items (id serial primary key, name text); insert into items (name) values ('a')"
const IMPACT = 'impact { exact effects { table action count } }'

const read = (cwd, name) => readFileSync(join(cwd, name), 'utf8')
const rows = async (sql, text) => [...(await sql.unsafe(text).values())].map((row) => [...row])

/** Every file and folder but git's own, with the text of each file. */
function contents(cwd) {
  const names = readdirSync(cwd, { recursive: true, encoding: 'utf8' }).filter((name) => !/^\.git(\/|$)/.test(name))
  return Object.fromEntries(names.map((name) => [name, statSync(join(cwd, name)).isFile() ? read(cwd, name) : null]))
}

async function init(cwd, url?) {
  const { status, stdout, stderr } = await cascadeql(['init', ...(url ? ['--database-url', url] : [])], { cwd })
  expect(status, stderr).toBe(0)
  return stdout
}

async function pulled(statements) {
  const { url, sql } = await databaseForTest(statements)
  const cwd = folderWith()
  const output = await init(cwd, url)
  return { sql, cwd, output, api: await startServer([], { cwd }) }
}

function expectToTypeCheck(cwd) {
  symlinkSync(join(root, 'node_modules'), join(cwd, 'node_modules'))
  const flags = ['--noEmit', '--strict', '--skipLibCheck', '--noUnusedLocals', '--noUnusedParameters']
  const tsc = [join(root, 'node_modules/typescript/bin/tsc'), ...flags, '--module', 'nodenext', 'db/schema.ts']
  const { status, stdout } = spawnSync(process.execPath, tsc, { cwd, encoding: 'utf8' })
  expect(status, stdout).toBe(0)
}

describe('with no database', () => {
  test('the starter serves at once', async () => {
    const cwd = folderWith()
    await init(cwd)
    expect(Object.keys(contents(cwd)).sort()).toEqual(['cascadeql.config.ts', 'db', 'db/schema.ts'])
    const api = await startServer([], { cwd })
    await api.ok(`mutation { createProject(data: {name: "a", tasks: {create: [
      {title: "b", comments: {create: [{body: "c"}]}}]}}) { record { id } } }`)
    const { deleteProject } = await api.ok(`mutation { deleteProject(where: {id: 1}) { ${IMPACT} } }`)
    expect(counts(deleteProject.impact)).toEqual({ 'projects DELETED': 1, 'tasks CASCADED': 1, 'comments CASCADED': 1 })
    expect(await api.ok('{ comments { id } }')).toEqual({ comments: [] })
    expectToTypeCheck(cwd)
  })

  test.each([
    { 'drizzle.config.ts': "export default { dialect: 'postgresql', schema: 'own.ts' }", 'own.ts': notesSchema() },
    { 'db/schema.ts': notesSchema() },
  ])('a schema that is there already is used (%#)', async (files) => {
    const cwd = folderWith(files)
    const before = contents(cwd)
    await init(cwd)
    expect(contents(cwd)).toEqual({ ...before, 'cascadeql.config.ts': expect.any(String) })
    const api = await startServer([], { cwd })
    await api.ok(CREATE_FOLDER)
    expect(await api.ok(READ_FOLDERS)).toEqual(ONE_FOLDER)
  })
})

describe('the URL', () => {
  test('goes to .env alone, which git ignores, and other lines stay', async () => {
    const { url } = await databaseForTest(ITEMS)
    const cwd = folderWith({ '.env': 'OTHER=1', '.gitignore': '.env\n!.env\n' })
    execFileSync('git', ['init', '-q'], { cwd })
    expect(await init(cwd, url)).not.toContain(url)
    expect(read(cwd, '.env')).toBe(`OTHER=1\nDATABASE_URL='${url}'\n`)
    const visible = execFileSync('git', ['ls-files', '--others', '--exclude-standard'], { cwd, encoding: 'utf8' })
    const names = visible.trim().split('\n')
    expect(names).toEqual(['.gitignore', 'cascadeql.config.ts', 'db/schema.ts'])
    for (const name of names) expect(read(cwd, name)).not.toContain('postgres://')
  })

  test('is not written to a .env that git tracks', async () => {
    const { url } = await databaseForTest(ITEMS)
    const cwd = folderWith({ '.env': 'OTHER=1\n' })
    for (const command of ['init -q', 'add .env']) execFileSync('git', command.split(' '), { cwd })
    expect(await failure(['init', '--database-url', url], { cwd })).toContain('git tracks .env')
    expect(contents(cwd)).toEqual({ '.env': 'OTHER=1\n' })
  })
})

describe('a failure leaves the folder as it was', () => {
  const missing = (url) => Object.assign(new URL(url), { pathname: '/missing' }).href
  test.each([
    ['a config', { 'cascadeql.config.js': '// mine' }, String, 'cascadeql.config.js exists already'],
    ['a schema', { 'db/schema.ts': '// mine' }, String, 'db/schema.ts exists already'],
    ['a file in place of the folder', { db: 'mine', '.env': 'A=1' }, String, 'db/schema.ts could not be written'],
    ['another URL in .env', { '.env': 'DATABASE_URL=postgres://127.0.0.1/other' }, String, 'in .env differs'],
    ['no such database', { '.gitignore': 'dist' }, missing, 'does not exist'],
    ['no URL', {}, () => 'items', '--database-url must start with postgres://'],
    ['an empty URL', {}, () => '', '--database-url is empty'],
    ['a lost schema', { 'drizzle.config.ts': "export default { schema: 'lost.ts' }" }, String, '"lost.ts" matches no'],
  ])('%s', async (_, files, change, message) => {
    const { url } = await databaseForTest(ITEMS)
    const cwd = folderWith(files)
    const before = contents(cwd)
    expect(await failure(['init', '--database-url', change(url)], { cwd })).toContain(message)
    expect(contents(cwd)).toEqual(before)
  })

  test('Ctrl-C while the database keeps it waiting', async () => {
    const silent = createServer((socket) => socket.on('error', () => {}).resume()).listen(0, '127.0.0.1')
    onTestFinished(() => void silent.close())
    await once(silent, 'listening')
    const cwd = folderWith({ '.env': 'A=1' })
    const url = `postgres://127.0.0.1:${silent.address().port}/items`
    const child = spawn(process.execPath, [join(root, 'bin/cascadeql.js'), 'init', '--database-url', url], {
      cwd,
      env: { ...process.env, DATABASE_URL: undefined },
    })
    await once(silent, 'connection')
    expect(read(cwd, '.env')).toContain(url)
    child.kill('SIGINT')
    expect(await once(child, 'close')).toEqual([null, 'SIGINT'])
    expect(contents(cwd)).toEqual({ '.env': 'A=1' })
  })

  test('an empty database', async () => {
    const { url } = await databaseForTest()
    const cwd = folderWith()
    expect(await failure(['init', '--database-url', url], { cwd })).toContain('has no table to serve')
    expect(contents(cwd)).toEqual({})
  })
})

describe('a pulled schema serves unedited', () => {
  test('with types that Drizzle has no builder for', async () => {
    const values = {
      photo: ['bytea', 'AP8='],
      photos: ['bytea[]', ['AP8=', null]],
      search: ['tsvector', "'a' 'b'"],
      age: ['adult', 20],
      ages: ['adult[]', [20, 30]],
      tags: ['words', ['a', 'b c']],
      tagLists: ['words[]', ['{a,b}', '{c}']],
      price: ['price', '1.50'],
      home: ['address', '("a b",1)'],
      homes: ['address[]', ['("a b",1)']],
      span: ['int4range', '[1,5)'],
      spans: ['int4range[]', ['[1,5)']],
      gaps: ['int4multirange', '{[1,2),[4,5)}'],
      grid: ['integer[][]', [[1], [2]]],
      mood: ['mood', 'so_so'],
      moods: ['mood[]', ['ok']],
      moodGrid: ['mood[][]', [['ok'], ['so_so']]],
      photoGrid: ['bytea[][]', [['AP8=']]],
      nick: ['citext', 'Ab'],
      bits: ['bit(3)', '101'],
      place: ['point', '(1,2)'],
      page: ['xml', '<a/>'],
      wait: ['interval day', '2 days'],
      clock: ['timetz(2)', '10:00:00+02'],
      big: ['bigint', '9007199254740993'],
      round: ['numeric(3,-2)', '1200'],
      flag: ['"char"', 'x'],
      code: ['char(2)', 'ab'],
      at: ['timestamp(6)', '2026-03-04T10:00:00.123456Z'],
      data: ['jsonb[]', [{ a: 1 }]],
    }
    const columns = Object.entries(values).map(([name, [type]]) => `"${name}" ${type}`)
    const { api, sql, cwd } = await pulled(`
      create extension citext;
      create domain age as integer; create domain adult as age check (value >= 18);
      create domain words as text[]; create domain price as numeric(6, 2) not null default 9;
      create type address as (street text, number integer); create type mood as enum ('ok', 'so-so');
      create table things (id bigserial primary key, ${columns});
      create view copies as select * from things`)
    const data = Object.fromEntries(Object.entries(values).map(([name, [, value]]) => [name, value]))
    const { __type } = await api.ok(
      '{ __type(name: "Mutation") { fields { name args { type { ofType { name } } } } } }',
    )
    const input = __type.fields.find(({ name }) => name === 'createThing').args[0].type.ofType.name
    await api.ok(`mutation ($data: ${input}!) { createThing(data: $data) { record { id } } }`, { data })
    expect(await api.ok(`{ things(where: {nick: {eq: "aB"}}) { ${Object.keys(data)} } }`)).toEqual({ things: [data] })
    expect(await api.ok(`{ copies { ${Object.keys(data)} } }`)).toEqual({ copies: [data] })
    const { errors } = await api.send('mutation { createThing(data: {age: 3}) { record { id } } }')
    expect(errors[0].extensions.code).toBe('CHECK_VIOLATION')
    await api.ok('mutation { createThing(data: {}) { record { id } } }')
    expect(await rows(sql, "select encode(photo, 'hex'), (home).street, price::text from things order by id")).toEqual([
      ['00ff', 'a b', '1.50'],
      [null, null, '9.00'],
    ])
    expectToTypeCheck(cwd)
  })

  test('with odd defaults', async () => {
    const odd = `it's \`a\` \${b} \\ "c"\r\n*/`
    const { api, sql, cwd } = await pulled(`
      create sequence tickets start 7;
      create function code() returns text return 'x';
      create table things (
        id integer generated always as identity primary key, empty text not null default '',
        odd text not null default $q$${odd}$q$, ticket integer not null default nextval('tickets'),
        code text not null default code(), list text[] not null default array['a,b'], data jsonb default '{"a": "''"}',
        low integer default -1, twice integer generated always as (low * 2) stored, check (odd <> '\`'))`)
    const fields = 'id empty odd ticket code list data twice'
    expect((await api.ok(`mutation { createThing(data: {}) { record { ${fields} } } }`)).createThing.record).toEqual({
      id: 1,
      empty: '',
      odd,
      ticket: 7,
      code: 'x',
      list: ['a,b'],
      data: { a: "'" },
      twice: -2,
    })
    expect(await rows(sql, 'select odd, ticket from things')).toEqual([[odd, 7]])
    expectToTypeCheck(cwd)
  })

  test('with odd and colliding names', async () => {
    const { api, sql, cwd, output } = await pulled(`
      create type status as enum ('a-b', 'a b', '赤', '青', '緑', 'it''s', '');
      create table statuses (id integer primary key, status status);
      create table "Order Details" ("Order ID" integer primary key, "it's ""x""" text, "2fa" text, "größe" text,
        user_id integer, "userId" integer, "constructor" text, "__proto__" text, "名前" text, "住所" text, "AND" text);
      create table "user" (id integer primary key); create table users (id integer primary key);
      create table users_connection (id integer primary key); create table user_where (id integer primary key);
      create table class (id integer primary key); create table text (id text primary key);
      create table "顧客" (id integer primary key); create table "注文" (id integer primary key);
      create table query (id integer primary key); create table "2024" (id integer primary key);
      create table cascade_impact (id integer primary key); create table page_info (id integer primary key);
      create table notes (id integer primary key, owner_id integer references users, "ownerID" integer references "user");
      create table nothing ();
      insert into statuses select row_number() over (), label from unnest(enum_range(null::status)) label`)
    expect(output).toContain('Pulled 15 tables and 0 views')
    expect(output).toContain('Left out "nothing"')
    await api.ok(`mutation { createOrderDetail(data: {orderId: 1, itSX: "a", _2fa: "b", grosse: "c", userId: 2,
      userId2: 3, constructorColumn: "d", proto: "e", column: "f", column2: "g", and: "h"}) { record { orderId } } }`)
    expect(await rows(sql, 'select * from "Order Details"')).toEqual([
      [1, 'a', 'b', 'c', 2, 3, 'd', 'e', 'f', 'g', 'h'],
    ])
    expect(read(cwd, 'cascadeql.config.ts')).toContain("name: 'StatusEnum'")
    const { statuses } = await api.ok('{ statuses { status } }')
    expect(new Set(statuses.map(({ status }) => status)).size).toBe(7)
    expectToTypeCheck(cwd)
  })

  test('with other schemas, views, partitions, and keys in any order', async () => {
    const { api, sql, cwd, output } = await pulled(`
      create schema audit; create schema drizzle; create table drizzle.__drizzle_migrations (id integer);
      create type audit.level as enum ('low');
      create table teams (org integer, slot integer, lead_id integer, name text, note text, primary key (slot, org));
      create unique index on teams (name) include (note); create unique index on teams (lower(note));
      create unique index on teams (org) where slot = 0; create index on teams using hash (note);
      create table people (id serial primary key, boss_id integer references people, team_slot integer, team_org integer,
        foreign key (team_org, team_slot) references teams (org, slot) on delete cascade);
      alter table teams add foreign key (lead_id) references people on delete set null;
      create table audit.people (id serial primary key, level audit.level, person_id integer references people on delete cascade);
      create table events (id serial, day date, person_id integer references people on delete cascade,
        primary key (id, day)) partition by range (day);
      create table events_rest partition of events default;
      create table marks (id serial primary key, event_id integer, day date, foreign key (event_id, day) references events on delete cascade);
      alter table marks enable row level security;
      create view sizes as select name, count(*) as size, array_agg(id) as ids from teams, people group by name;
      create materialized view audit.totals as select 1 as total`)
    expect(output).toContain('Pulled 5 tables and 2 views')
    await api.ok(`mutation { createTeam(data: {org: 1, slot: 2, name: "a", people: {create: [{
      auditPeople: {create: [{level: low}]}, events: {create: [{day: "2026-03-04", marks: {create: [{}]}}]}}]}}) { record { org } } }`)
    expect(await rows(sql, 'select team_org, team_slot from people')).toEqual([[1, 2]])
    expect(await api.ok('{ sizes { name size ids } auditTotals { total } }')).toEqual({
      sizes: [{ name: 'a', size: '1', ids: [1] }],
      auditTotals: [{ total: 1 }],
    })
    const { deleteTeam } = await api.ok(`mutation { deleteTeam(where: {name: "a"}) { ${IMPACT} } }`)
    expect(counts(deleteTeam.impact)).toEqual({
      'teams DELETED': 1,
      'people CASCADED': 1,
      'audit.people CASCADED': 1,
      'events CASCADED': 1,
      'marks CASCADED': 1,
    })
    expect(await rows(sql, 'select id from marks union all select id from audit.people')).toEqual([])
    expectToTypeCheck(cwd)
  })

  test('with the schemas that --schemas names, and their secrets hidden', async () => {
    const { url } = await databaseForTest(`${ITEMS}; create schema shop;
      create table shop.sensor_data (id serial primary key, api_key text)`)
    const cwd = folderWith()
    const { stdout } = await cascadeql(['init', '--schemas', 'shop', '--database-url', url], { cwd })
    expect(stdout).toMatch(/Pulled 1 table.*Hid the columns that look secret: sensorData.apiKey/s)
    const api = await startServer([], { cwd })
    expect(await api.ok('{ __type(name: "SensorData") { fields { name } } }')).toEqual({
      __type: { fields: [{ name: 'id' }] },
    })
    expect(api.output.stderr).not.toContain('secret')
  })

  test('with only what the login may read', async () => {
    const { name, url, sql, drop } = await createDatabase()
    onTestFinished(async () => {
      await sql.unsafe(`drop owned by ${name}; drop role ${name}`)
      await drop()
    })
    await sql.unsafe(`${ITEMS}; create table vault (id integer primary key);
      alter table items add secret integer unique references vault;
      create role ${name} login password 'a#b$c'; grant select (id, name) on items to ${name}`)
    const cwd = folderWith()
    const output = await init(cwd, Object.assign(new URL(url), { username: name, password: 'a#b$c' }).href)
    expect(output).toContain('Left out "vault"')
    expect(read(cwd, 'db/schema.ts')).not.toContain('secret')
    expect(await (await startServer([], { cwd })).ok('{ items { name } }')).toEqual({ items: [{ name: 'a' }] })
  })

  test.skipIf(!CHINOOK_DIR)('with Chinook', async () => {
    const { api, sql, cwd, output } = await pulled(read(CHINOOK_DIR, 'chinook.sql'))
    expect(output).toContain('Pulled 11 tables')
    const { artist } = await api.ok('{ artist(where: {artistId: 90}) { albums { tracksCount } } }')
    expect(artist.albums.reduce((sum, { tracksCount }) => sum + tracksCount, 0)).toBe(213)
    await api.ok(
      'mutation { createArtist(data: {name: "New", albums: {create: [{title: "First"}]}}) { record { name } } }',
    )
    expect(await rows(sql, "select title from album join artist using (artist_id) where name = 'New'")).toEqual([
      ['First'],
    ])
    const { errors } = await api.send(`mutation { deleteArtist(where: {artistId: 90}) { ${IMPACT} } }`)
    expect(errors[0].extensions.code).toBe('DELETE_BLOCKED')
    expect(await rows(sql, 'select count(*)::int from album where artist_id = 90')).toEqual([[21]])
    expectToTypeCheck(cwd)
  })
})
