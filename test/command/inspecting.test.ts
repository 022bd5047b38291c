import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, test } from 'vitest'
import { databaseForTest } from '../support/api.ts'
import {
  CREATE_FOLDER,
  cascadeql,
  failure,
  folderWith,
  notesSchema,
  root,
  startServer,
  writeFiles,
} from '../support/command.ts'

const project = (schema, config = '') =>
  folderWith({ 'schema.ts': schema, 'cascadeql.config.ts': `export default { schema: 'schema.ts', ${config} }` })

test.each(['serve', 'init', 'sdl', 'doctor', 'graph', 'install', 'trash'])('%s has help', async (command) => {
  expect(await cascadeql([command, '--help'])).toMatchObject({
    status: 0,
    stdout: expect.stringContaining(`Usage: cascadeql ${command}`),
  })
})

describe('sdl', () => {
  test("prints the example's schema, with what each relation does on delete, and asks no database", async () => {
    const { stdout } = await cascadeql(['sdl'], { env: { DATABASE_URL: 'not even a URL' } })
    expect(stdout).toBe(readFileSync(join(root, 'schema/schema.graphql'), 'utf8'))
    for (const text of [
      'Deleting the Project deletes its tasks.',
      'and sets their key to null.',
      'is blocked while it has projects.',
    ]) {
      expect(stdout).toContain(text)
    }
  })

  test('--check passes on a current file, however it was saved, and fails on a stale or missing one', async () => {
    const cwd = project(notesSchema(), `extend: (b) => b.queryField('mine', (t) => t.int({ resolve: () => 1 }))`)
    expect(await failure(['sdl', '--check'], { cwd })).toContain('There is no file schema.graphql')
    await cascadeql(['sdl', '--out', 'web/api.graphql'], { cwd })
    const text = readFileSync(join(cwd, 'web/api.graphql'), 'utf8')
    expect(text).toContain('mine: Int')
    writeFiles(cwd, { 'schema.graphql': Buffer.from(`\uFEFF${text.replaceAll('\n', '\r\n')}`, 'utf16le') })
    expect((await cascadeql(['sdl', '--check'], { cwd })).status).toBe(0)
    writeFiles(cwd, { 'schema.ts': notesSchema('color: text()') })
    expect(await failure(['sdl', '--check', 'web/api.graphql'], { cwd })).toMatch(
      /is stale, from line \d+.*should have: color/s,
    )
    expect(readFileSync(join(cwd, 'web/api.graphql'), 'utf8')).toBe(text)
  })
})

describe('doctor', () => {
  const SCHEMA = `
    import { integer, pgTable, serial, text, unique } from 'drizzle-orm/pg-core'
    export const users = pgTable('users', {
      id: serial().primaryKey(), email: text().notNull().unique(), nick: text().default('a, b'),
      passwordHash: text(), tokenCount: integer(), note: text(),
    })
    export const posts = pgTable('posts', { id: serial().primaryKey(), userId: integer().references(() => users.id, { onDelete: 'cascade' }) })
    export const likes = pgTable('likes', { userId: integer().notNull().references(() => users.id, { onDelete: 'set null' }) })
    export const tags = pgTable('tags', { id: serial().primaryKey(), postId: integer().references(() => posts.id) })`
  const DDL = `
    create table users (id serial primary key, email text, "passwordHash" text, "tokenCount" int, note text);
    create unique index on users (email) where id > 0;
    create table posts (id serial primary key, "userId" int references users on update cascade on delete set null deferrable);
    create table likes ("userId" int not null references users on delete set null); create index on likes ("userId");
    create table "audit log" (user_id int references users on delete cascade); create index on "audit log" (user_id) where user_id is not null`

  test('finds each kind of fault, and its mends mend them', async () => {
    const { url, sql } = await databaseForTest(DDL)
    const options = { cwd: project(SCHEMA, `tables: { users: { hide: ['note'] } }`), env: { DATABASE_URL: url } }
    const { status, stdout } = await cascadeql(['doctor', '--json'], options)
    const { findings } = JSON.parse(stdout)
    expect(status).toBe(1)
    expect(findings.map(({ severity, kind, table }) => `${severity} ${kind} ${table}`).sort()).toEqual([
      'error different-on-delete posts',
      'error missing-column users',
      'error missing-foreign-key tags',
      'error missing-table tags',
      'error missing-unique users',
      'error nullable-column users',
      'error set-null-on-required likes',
      'warning exposed-secret users',
      'warning unexposed-cascade audit log',
      'warning unindexed-key posts',
    ])
    expect((await cascadeql(['doctor'], options)).stdout).toMatch(
      /error: The database has no column users.nick.\n {2}ALTER TABLE.*7 errors and 3 warnings/s,
    )
    const { stderr } = await (await startServer([], options)).stop()
    expect(stderr).toMatch(/differs from the schema.*no table tags.*And 1 more/s)

    for (const { mend } of findings) if (mend.sql) await sql.unsafe(mend.sql)
    const [{ key }] =
      await sql`select pg_get_constraintdef(oid) as key from pg_constraint where conname = 'posts_userId_fkey'`
    expect(key).toMatch(/ON UPDATE CASCADE ON DELETE CASCADE DEFERRABLE$/)
    const { config } = findings.find(({ mend }) => mend.config).mend
    expect(config).toBe('tables: { users: { hide: ["passwordHash", "note"] } }')
    writeFiles(options.cwd, { 'schema.ts': SCHEMA.replace('integer().notNull()', 'integer()') })
    expect([
      (await cascadeql(['doctor'], options)).status,
      (await cascadeql(['doctor', '--strict'], options)).status,
    ]).toEqual([0, 1])
    writeFiles(options.cwd, { 'cascadeql.config.ts': `export default { schema: 'schema.ts', ${config} }` })
    expect(await cascadeql(['doctor', '--strict'], options)).toMatchObject({
      status: 0,
      stdout: '0 errors and 0 warnings.\n',
    })
  })

  test('looks at the embedded Postgres, whether or not a server has it up, and finds the example well', async () => {
    const args = ['--data-dir', folderWith()]
    expect(await failure(['doctor', ...args])).toContain('There is no database to look at')
    const server = await startServer(args)
    const well = { status: 0, stdout: '0 errors and 0 warnings.\n' }
    expect(await cascadeql(['doctor', '--strict', ...args])).toMatchObject(well)
    const { stdout } = await cascadeql(['graph', 'projects', '--where', 'id=1', ...args])
    expect(readFileSync(join(root, 'docs/inspecting.md'), 'utf8')).toContain(`--where id=1\n${stdout}\`\`\``)
    await server.stop()
    expect(await cascadeql(['doctor', '--strict', ...args])).toMatchObject(well)
  })
})

describe('graph', () => {
  test('prints what the manual shows', async () => {
    const page = readFileSync(join(root, 'docs/inspecting.md'), 'utf8')
    expect(page).toContain(`\`\`\`mermaid\n${(await cascadeql(['graph', 'projects', '--mermaid'])).stdout}\`\`\``)
    expect(page).toContain(`$ cascadeql graph projects\n${(await cascadeql(['graph', 'Project'])).stdout}\`\`\``)
    expect(await failure(['graph', 'porjects'])).toContain('There is no table "porjects". Known: attachments')
  })

  test("follows the database's keys where there is one, and the config's rules", async () => {
    const { url } = await databaseForTest(`create table folders (id int primary key);
      create table notes (id int primary key, "folderId" int references folders);
      create table "odd ""one""" (note_id int default 0 references notes on delete set default)`)
    const graph = async (config, ...args) =>
      (
        await cascadeql(['graph', 'folders', ...args], {
          cwd: project(notesSchema(), config),
          env: { DATABASE_URL: url },
        })
      ).stdout
    expect(await graph('')).toBe('folders\n└─ notes (folderId): blocks\n')
    expect(await graph('', '--no-database')).toBe('folders\n└─ notes (folderId): cascade\n')
    const cascading = `tables: { folders: { relations: { notes: { onDelete: 'cascade' } } } }`
    expect(await graph(cascading)).toBe(
      'folders\n└─ notes (folderId): cascade\n   └─ odd "one" (note_id): set default\n',
    )
    expect(await graph(cascading, '--mermaid')).toContain('t2["odd #34;one#34;"]')
  })
})

test('serve --watch reloads on a change to the schema, to what it imports or to the config, and outlives a mistake', async () => {
  const cwd = project(`import { more } from './lib/more.ts'\n${notesSchema('...more')}`)
  const more = (columns) => ({
    'lib/more.ts': `import { text } from 'drizzle-orm/pg-core'\nexport const more = { ${columns} }`,
  })
  writeFiles(cwd, more(''))
  const server = await startServer(['--watch'], { cwd })
  await server.ok(CREATE_FOLDER)
  const answers = (query) => expect.poll(async () => (await server.send(query)).data)

  writeFiles(cwd, more(`color: text().default('red')`))
  await answers('{ folders { name color } }').toEqual({ folders: [{ name: 'a', color: 'red' }] })
  writeFiles(cwd, more('color: ,'))
  await expect.poll(() => server.output.stderr).toMatch(/more\.ts.*Still serving/s)
  await server.ok('{ folders { color } }')
  writeFiles(cwd, {
    ...more(''),
    'cascadeql.config.ts': `export default { schema: 'schema.ts', tables: { folders: { name: 'Box' } } }`,
  })
  await answers('{ boxes { name } }').toEqual({ boxes: [{ name: 'a' }] })
  expect((await server.stop()).status).toBe(0)
})
