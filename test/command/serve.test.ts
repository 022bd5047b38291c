import { once } from 'node:events'
import { existsSync } from 'node:fs'
import { createServer } from 'node:net'
import { join } from 'node:path'
import { buildSchema } from 'graphql'
import { describe, expect, onTestFinished, test } from 'vitest'
import { databaseForTest } from '../support/api.ts'
import {
  CREATE_FOLDER,
  cascadeql,
  failure,
  folderWith,
  notesSchema,
  ONE_FOLDER,
  READ_FOLDERS,
  startServer,
} from '../support/command.ts'
import { freePort } from '../support/ports.ts'

const SNAKE_TABLES = `
  create table folders (id serial primary key, name text not null);
  create table notes (id serial primary key, folder_id int not null references folders on delete cascade, body_text text)`

async function takenPort() {
  const server = createServer((socket) => socket.destroy()).listen(0, '127.0.0.1')
  await once(server, 'listening')
  onTestFinished(() => void server.close())
  return String(server.address().port)
}

const tablesIn = async ({ sql }) =>
  (await sql`select tablename from pg_tables where schemaname !~ '^(pg_|information)' order by 1`.values()).flat()

describe("the user's own database", () => {
  test('is altered only on --migrate, by one of the instances that start together, and gets no sample rows', async () => {
    const database = await databaseForTest()
    const env = { DATABASE_URL: database.url }
    expect(await failure(['serve', '--port', '0'], { env })).toMatch(/lacks ".*Migrate it, or add --migrate/)
    expect(await tablesIn(database)).toEqual([])

    const [server] = await Promise.all([startServer(['--migrate'], { env }), startServer(['--migrate'], { env })])
    expect(await server.ok('{ projects { id } }')).toEqual({ projects: [] })
    expect(await database.sql`select from drizzle.__drizzle_migrations`).toHaveLength(1)
    expect(server.output.stdout).toContain(`/${database.name}, from DATABASE_URL`)
  })

  test('gets only its missing tables where there are no migrations', async () => {
    const database = await databaseForTest('create table folders (id serial primary key, name text not null)')
    const cwd = folderWith({ 'schema.ts': notesSchema('extra: text()') })
    const args = ['--schema', 'schema.ts', '--database-url', database.url]
    expect((await (await startServer(args, { cwd })).stop()).stderr).toContain('The database has no table notes')

    const server = await startServer([...args, '--migrate'], { cwd })
    await server.ok(CREATE_FOLDER)
    expect([...(await database.sql`select * from folders`)]).toEqual([{ id: 1, name: 'a' }])
    expect(await database.sql`select from pg_constraint where contype = 'f'`).toHaveLength(1)
    expect(existsSync(join(cwd, '.cascadeql'))).toBe(false)
  })

  test('is left as it was by a migration that fails', async () => {
    const database = await databaseForTest()
    const cwd = folderWith({
      'cascadeql.config.ts': `export default { schema: 'schema.ts', migrations: 'steps' }`,
      'schema.ts': notesSchema(),
      'steps/meta/_journal.json': JSON.stringify({ entries: [{ tag: 'first', when: 1 }] }),
      'steps/first.sql': 'create table folders ();\n--> statement-breakpoint\nalter table nowhere add x int',
    })
    const message = await failure(['serve', '--port', '0', '--migrate', '--database-url', database.url], { cwd })
    expect(message).toContain('relation "nowhere" does not exist\n  in: alter table nowhere add x int')
    expect(await tablesIn(database)).toEqual(['__drizzle_migrations'])
  })

  test('that cannot be reached is named, without its password', async () => {
    const port = await freePort()
    const message = await failure(['serve', '--port', '0'], {
      env: { DATABASE_URL: `postgres://app:hunter2@127.0.0.1:${port}/shop` },
    })
    expect(message).toContain(`Cannot connect to Postgres at 127.0.0.1:${port}/shop, from DATABASE_URL`)
    expect(message).not.toContain('hunter2')
  })
})

describe('a project', () => {
  const windows = (text) => `\uFEFF${text.replaceAll('\n', '\r\n')}`

  test.each([
    ['as it is', (text) => text, (text) => text],
    ['with byte-order marks and CRLF', windows, windows],
    ['with a .env that PowerShell wrote', windows, (text) => Buffer.from(windows(text), 'utf16le')],
  ])('is found through .env and drizzle.config.ts, in many files with aliases: %s', async (_, source, dotenv) => {
    const database = await databaseForTest(SNAKE_TABLES)
    const port = await freePort()
    const cwd = folderWith({
      '.env': dotenv(`SHOP_DB="${database.url}"\n# the port\nexport PORT=${port}\n`),
      'tsconfig.json': source(`{ // comment\n "compilerOptions": { "paths": { "@/*": ["./src/*"] } } }`),
      'cascadeql.config.ts': source(`
        import { defineConfig } from 'cascadeql'
        export default defineConfig({ tables: { notes: { columns: { id: { name: 'number' } } } } })`),
      'drizzle.config.ts': source(`
        import { defineConfig } from 'drizzle-kit'
        export default defineConfig({
          dialect: 'postgresql', schema: './src/db/*.ts', casing: 'snake_case', dbCredentials: { url: process.env.SHOP_DB! },
        })`),
      'src/lib/id.ts': source(
        `import { serial } from 'drizzle-orm/pg-core'\nexport const id = () => serial().primaryKey()`,
      ),
      'src/db/folders.ts': source(`
        import { pgTable, text } from 'drizzle-orm/pg-core'
        import { id } from '@/lib/id'
        export const folders = pgTable('folders', { id: id(), name: text().notNull() })
        export type Folder = typeof folders.$inferSelect`),
      'src/db/notes.ts': source(`
        import { integer, pgTable, text } from 'drizzle-orm/pg-core'
        import { id } from '../lib/id.js'
        import { folders } from './folders'
        export const notes = pgTable('notes', { id: id(), folderId: integer().notNull().references(() => folders.id), bodyText: text() })`),
      'src/db/notes.test.ts': `throw new Error('not part of the schema')`,
    })
    const server = await startServer([], { cwd, port: [] })
    expect(server.url).toBe(`http://127.0.0.1:${port}/graphql`)
    await server.ok(CREATE_FOLDER)
    expect(await server.ok(READ_FOLDERS)).toEqual(ONE_FOLDER)
    expect(await server.ok('{ notes { number } }')).toEqual({ notes: [{ number: 1 }] })
  })

  test('may give drizzle-kit its credentials in parts', async () => {
    const { url, name } = await databaseForTest(SNAKE_TABLES)
    const { hostname: host, port, username: user, password } = new URL(url)
    const dbCredentials = { host, port: Number(port), user, password, database: name, ssl: false }
    const cwd = folderWith({
      'drizzle.config.json': JSON.stringify({ schema: ['schema.ts'], casing: 'snake_case', dbCredentials }),
      'schema.ts': notesSchema(),
    })
    expect(await (await startServer([], { cwd })).ok(READ_FOLDERS)).toEqual({ folders: [] })
  })

  test("keeps its migrations, rows and data away from another schema's", async () => {
    const cwd = folderWith({
      'cascadeql.config.ts': `export default { schema: 'db/schema.ts', migrations: 'db', seed: 'db/missing.sql' }`,
      'db/schema.ts': notesSchema(),
      'other/schema.ts': notesSchema(),
    })
    const server = await startServer(['--schema', 'other/schema.ts'], { cwd })
    expect(await server.ok(READ_FOLDERS)).toEqual({ folders: [] })
    expect(server.output.stdout).toMatch(/\.cascadeql-[\da-f]{8}\n/)
    expect(existsSync(join(cwd, '.cascadeql'))).toBe(false)
  })
})

test('serve and sdl start despite collisions and a drizzle.config.ts that throws, and warn once on stderr', async () => {
  const cwd = folderWith({
    'drizzle.config.ts': `console.log('loading'); if (!process.env.SHOP_DB) throw new Error('Set SHOP_DB')
      export default { schema: 'schema.ts', dbCredentials: { url: process.env.SHOP_DB } }`,
    'schema.ts': `${notesSchema()}
      export const note = pgTable('note', { id: serial() })`,
  })
  const { stdout, stderr } = await cascadeql(['sdl'], { cwd })
  expect(buildSchema(stdout).getType('NotesRecord')).toBeDefined()
  const server = await startServer([], { cwd })
  expect(await server.ok('{ noteRecords { id } }')).toEqual({ noteRecords: [] })
  for (const said of [stderr, (await server.stop()).stderr]) {
    expect(said.match(/CascadeQL has \d+ warning/g)).toEqual(['CascadeQL has 3 warning'])
    expect(said).toMatch(/Set SHOP_DB.*tables: \{ note: \{ name: 'NoteRecord' \} \}/s)
  }
})

describe('a mistake is named before any data is touched', () => {
  const config = (text) => ({ 'cascadeql.config.ts': `export default { schema: 'schema.ts', ${text} }` })

  test.each([
    [{}, [], /There is no schema to serve.*cascadeql init/],
    [{}, ['--schema', 'nope/*.ts'], 'matches no TypeScript or JavaScript file'],
    [{}, ['--config', 'nope.ts'], 'There is no config file'],
    [{ 'x.ts': 'export const a = 1' }, ['--schema', 'x.ts'], 'exports no Postgres table'],
    [{ 'x.ts': 'export const = 1' }, ['--schema', 'x.ts'], /x\.ts could not be loaded.*x\.ts:1/s],
    [{ 'x.ts': `import './gone'` }, ['--schema', 'x.ts'], "Cannot find module './gone'"],
    [{ 'cascadeql.config.ts': 'export const config = {}' }, [], 'must have a default export'],
    [config('tabels: {}'), [], '"tabels"'],
    [config('tables: { nots: false }'), [], 'tables.nots, which does not exist. Known: folders, notes'],
    [config(`casing: 'kebab'`), [], 'casing: '],
    [{ 'drizzle.config.ts': `export default { dialect: 'mysql' }` }, [], 'serves only "postgresql"'],
    [config(''), ['--port', 'http'], '--port must be a number'],
    [config(''), ['--database-url', ''], '--database-url is empty'],
    [config(''), ['--database-url', 'mysql://localhost/x'], 'must start with postgres://'],
    [config(''), ['--prot', '1'], 'Did you mean --port?'],
  ])('%j %j', async (files, args, message) => {
    const cwd = folderWith({ 'schema.ts': notesSchema(), ...files })
    expect(await failure(['serve', '--port', '0', ...args], { cwd })).toMatch(message)
    expect(existsSync(join(cwd, '.cascadeql'))).toBe(false)
  })

  test('a port in use', async () => {
    const port = await takenPort()
    const cwd = folderWith({ 'schema.ts': notesSchema() })
    expect(await failure(['serve', '--schema', 'schema.ts', '--port', port], { cwd })).toContain(
      `Port ${port} on 127.0.0.1 is in use`,
    )
    expect(existsSync(join(cwd, '.cascadeql'))).toBe(false)
  })
})

test('--log-sql logs statements without their values, and --metrics counts the requests', async () => {
  const { url } = await databaseForTest()
  const cwd = folderWith({ 'schema.ts': notesSchema() })
  const flags = ['--schema', 'schema.ts', '--database-url', url, '--migrate', '--log-sql', '--metrics']
  const server = await startServer(flags, { cwd })
  await server.ok('mutation { createFolder(data: {name: "private"}) { record { id } } }')
  const metrics = await (await fetch(new URL('/metrics', server.url))).text()
  expect(metrics).toMatch(/requests_total\{operation="mutation",code="OK"\} 1/)
  const { stderr } = await server.stop()
  expect(stderr).toContain('insert into \\"folders\\"')
  expect(stderr).not.toContain('private')
})
