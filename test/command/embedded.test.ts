import { cpSync, existsSync, readdirSync, readFileSync, rmSync, statSync } from 'node:fs'
import { join } from 'node:path'
import postgres from 'postgres'
import { expect, test } from 'vitest'
import {
  CREATE_FOLDER,
  failure,
  folderWith,
  notesSchema,
  ONE_FOLDER,
  READ_FOLDERS,
  startServer,
  writeFiles,
} from '../support/command.ts'

const read = (...path) => readFileSync(join(...path), 'utf8')
const postmasterOf = (data) => Number(read(data, 'postgres-18/postmaster.pid').split('\n')[0])

test('the example is migrated and seeded once, and its data outlives a restart, a kill -9 and a move', async () => {
  const data = join(folderWith(), 'data')
  const names = async (server) => (await server.ok('{ projects { name } }')).projects.map(({ name }) => name)
  const create = (server, name) => server.ok(`mutation { createProject(data: {name: "${name}"}) { record { id } } }`)

  let server = await startServer(['--data-dir', data])
  expect(await names(server)).toEqual(['Website relaunch', 'Billing'])
  await server.ok('mutation { deleteProjects(all: true) { count } }')
  expect(await failure(['serve', '--port', '0', '--data-dir', data])).toContain(
    `Another cascadeql server (process ${server.child.pid}) is using the data in ${data}`,
  )
  expect((await server.stop()).status).toBe(0)
  expect(existsSync(join(data, 'postgres-18/postmaster.pid'))).toBe(false)

  server = await startServer(['--data-dir', data])
  expect(await names(server)).toEqual([])
  await create(server, 'before Node was killed')
  await server.stop('SIGKILL')

  server = await startServer(['--data-dir', data])
  await create(server, 'before both were killed')
  process.kill(postmasterOf(data), 'SIGKILL')
  await server.stop('SIGKILL')

  server = await startServer(['--data-dir', data])
  await server.stop('SIGINT')
  const moved = join(folderWith(), 'a folder with spaces', 'x'.repeat(100))
  cpSync(data, moved, { recursive: true })
  rmSync(join(moved, 'password'))
  server = await startServer(['--data-dir', moved])
  expect(await names(server)).toEqual(['before Node was killed', 'before both were killed'])
})

test('the data folder has format 1, and its Postgres asks for the password', async () => {
  const cwd = folderWith({ 'schema.ts': notesSchema() })
  const server = await startServer(['--schema', 'schema.ts'], { cwd })
  const data = join(cwd, '.cascadeql')
  expect(readdirSync(data).sort()).toEqual([
    '.gitignore',
    'format',
    'password',
    'postgres-18',
    'postgres.log',
    'run',
    'url',
  ])
  expect([read(data, 'format'), read(data, 'postgres-18/PG_VERSION')]).toEqual(['1\n', '18\n'])
  expect(statSync(join(data, 'url')).mode & 0o777).toBe(0o600)

  const url = read(data, 'url').trim()
  await using owner = postgres(url)
  await using stranger = postgres(url.replace(read(data, 'password').trim(), 'wrong'))
  expect((await owner`show fsync`)[0].fsync).toBe('on')
  await expect(stranger`select 1`).rejects.toThrow('password authentication failed')

  process.kill(postmasterOf(data), 'SIGQUIT')
  expect(await server.ended).toMatchObject({ status: 1, stderr: expect.stringContaining('Postgres has stopped') })
})

test('with no migrations the tables follow the schema, and nothing is dropped', async () => {
  const kinds = (labels) => `
    import { pgEnum, uniqueIndex } from 'drizzle-orm/pg-core'
    export const kind = pgEnum('kind', ${labels})`
  const cwd = folderWith({
    'drizzle.config.ts': `export default { dialect: 'postgresql', schema: './schema.ts', casing: 'snake_case' }`,
    'schema.ts': kinds(`['plain']`) + notesSchema('kind: kind()'),
  })
  let server = await startServer([], { cwd })
  await server.ok(CREATE_FOLDER)
  await using sql = postgres(read(cwd, '.cascadeql/url').trim(), { backoff: 0 })
  const keys = async () =>
    (await sql`select conname from pg_constraint where conrelid = 'notes'::regclass and contype = 'f'`.values()).flat()
  await sql`alter table notes rename constraint ${sql((await keys())[0])} to renamed`
  await server.stop()

  const tags = `
    export const tags = pgTable('tags', { code: text().notNull() }, (t) => [uniqueIndex().on(t.code)])
    export const tagsAgain = tags`
  const more = `kind: kind(), next: kind().notNull().default('plain'), tagCode: text().references(() => tags.code)`
  const grown = kinds(`['plain', 'odd, one']`) + notesSchema(more) + tags
  writeFiles(cwd, { 'schema.ts': grown.replace('bodyText: text(),', '') })
  server = await startServer([], { cwd })
  const update = 'updateFolder(where: {id: 1}, data: {kind: odd__one, tag: {create: {code: "t"}}})'
  expect((await server.ok(`mutation { ${update} { record { kind next tagCode } } }`)).updateFolder.record).toEqual({
    kind: 'odd__one',
    next: 'plain',
    tagCode: 't',
  })
  expect(await keys()).toEqual(['renamed'])
  await server.stop()

  writeFiles(cwd, {
    'schema.ts': notesSchema(),
    'drizzle/meta/_journal.json': JSON.stringify({ entries: [{ tag: 'first', when: 1 }] }),
    'drizzle/first.sql': 'create table folders ()',
  })
  server = await startServer([], { cwd })
  expect(await server.ok(READ_FOLDERS)).toEqual(ONE_FOLDER)
  expect(server.output.stderr).toContain('This data is older than the migrations')
})

test('a seed that fails loads nothing, and is tried again', async () => {
  const rows = `insert into folders (name) values ('a'); insert into notes ("folderId", "bodyText") values (currval('folders_id_seq'), 'b');`
  const cwd = folderWith({
    'cascadeql.config.ts': `export default { schema: 'schema.ts', seed: 'seed.sql' }`,
    'schema.ts': notesSchema(),
    'seed.sql': `${rows} insert into nowhere values (1)`,
  })
  expect(await failure(['serve', '--port', '0'], { cwd })).toContain('relation "nowhere" does not exist')
  writeFiles(cwd, { 'seed.sql': `\uFEFF${rows}\r\n` })
  expect(await (await startServer([], { cwd })).ok(READ_FOLDERS)).toEqual(ONE_FOLDER)
})

test.each([
  [{ 'data/thesis.txt': 'mine' }, 'is not a CascadeQL data folder, and already holds "thesis.txt"'],
  [{ 'data/format': '2\n' }, 'has data format "2"'],
  [{ 'data/format': '1\n', 'data/postgres-19/PG_VERSION': '19' }, 'holds its data in postgres-19'],
  [{ data: 'a file' }, 'cannot keep its data in'],
])('a folder that is not ours is refused and left alone: %j', async (files, message) => {
  const folder = folderWith(files)
  const before = readdirSync(folder, { recursive: true })
  expect(await failure(['serve', '--port', '0', '--data-dir', join(folder, 'data')])).toContain(message)
  expect(readdirSync(folder, { recursive: true })).toEqual(before)
})
