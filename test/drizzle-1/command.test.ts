import { execFileSync, spawnSync } from 'node:child_process'
import { existsSync, readdirSync, readFileSync, symlinkSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { databaseForTest } from '../support/api.ts'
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
  writeFiles,
} from '../support/command.ts'

const drizzle0 = process.env.OWN_DRIZZLE_PROJECT

function projectWith(files, url = '') {
  const config = { dialect: 'postgresql', schema: './db/*.ts', ...(url && { dbCredentials: { url } }) }
  const cwd = folderWith({ 'drizzle.config.ts': `export default ${JSON.stringify(config)}`, ...files })
  symlinkSync(join(root, 'node_modules'), join(cwd, 'node_modules'))
  return cwd
}

const KIT = ['bin.js', 'bin.cjs'].map((name) => join(root, 'node_modules/drizzle-kit', name)).find(existsSync)
const kit = (cwd, ...args) => execFileSync(process.execPath, [KIT, ...args], { cwd, encoding: 'utf8' })

test('the example gives the SDL that it gives under 0.x', async () => {
  const { stdout, stderr } = await cascadeql(['sdl'])
  expect(stderr).toBe('')
  expect(stdout).toBe(readFileSync(join(root, 'schema/schema.graphql'), 'utf8'))
})

test('every kind of column, key and view gives the same SDL under both versions', async () => {
  const cwd = folderWith({
    'schema.ts': `
      import { count, sql, sum } from 'drizzle-orm'
      import * as pg from 'drizzle-orm/pg-core'
      export const mood = pg.pgEnum('mood', ['calm', 'image/png'])
      const kinds = 'smallint integer numeric real doublePrecision boolean text varchar char uuid timestamp date time interval json jsonb inet point line'
      const sealed = pg.customType({ dataType: () => 'text', toDriver: String, fromDriver: String })
      const bytes = pg.customType({ dataType: () => 'bytea' })
      const makers = { ...Object.fromEntries(kinds.split(' ').map((kind) => [kind, pg[kind]])), mood, sealed, bytes,
        bit: () => pg.bit({ dimensions: 3 }), vector: () => pg.vector({ dimensions: 3 }), big: () => pg.bigint({ mode: 'bigint' }) }
      export const owners = pg.pgTable('owners', { id: pg.integer().primaryKey().generatedAlwaysAsIdentity() }, () => [pg.pgPolicy('own')])
      export const things = pg.pgSchema('shop').table('things', {
        id: pg.serial().primaryKey(),
        ownerId: pg.integer().notNull().references(() => owners.id, { onDelete: 'cascade' }),
        twice: pg.integer().generatedAlwaysAs(sql\`id * 2\`),
        ...Object.fromEntries(Object.entries(makers).flatMap(([kind, make]) => [[kind, make()], [kind + 'List', make().array()]])),
      }, (t) => [pg.unique().on(t.text, t.integer), pg.uniqueIndex('by_uuid').on(t.uuid)])
      export const copies = pg.pgView('copies').as((q) => q.select().from(things))
      export const totals = pg.pgMaterializedView('totals').as((q) => q.select({ n: count().as('n'), total: sum(things.real).as('total') }).from(things))`,
  })
  const args = ['sdl', '--schema', 'schema.ts']
  const [newer, older] = await Promise.all([
    cascadeql(args, { cwd }),
    cascadeql(args, { cwd, program: [join(drizzle0, 'bin/cascadeql.js')] }),
  ])
  expect(older.stdout).toContain('moodList: [Mood]')
  expect(newer).toEqual(older)
})

test('serve applies the migrations that drizzle-kit generates, and drizzle-kit agrees on the state', async () => {
  const { url, sql } = await databaseForTest()
  const cwd = projectWith({ 'db/schema.ts': notesSchema() }, url)
  kit(cwd, 'generate')
  const first = await startServer(['--migrate'], { cwd })
  await first.ok(CREATE_FOLDER)
  await first.stop()

  writeFiles(cwd, { 'drizzle/29990101000000_more/migration.sql': 'alter table folders add colour text' })
  expect(await (await startServer(['--migrate'], { cwd })).ok(READ_FOLDERS)).toEqual(ONE_FOLDER)
  expect([...(await sql`select colour from folders`)]).toEqual([{ colour: null }])
  kit(cwd, 'migrate')
  const applied = await sql`select name from drizzle.__drizzle_migrations order by id`
  expect(applied.map(({ name }) => name)).toEqual(readdirSync(join(cwd, 'drizzle')).sort())

  const broken = 'drop table notes;\n--> statement-breakpoint\ndrop table nowhere'
  writeFiles(cwd, { 'drizzle/29990102000000_broken/migration.sql': broken })
  expect(await failure(['serve', '--migrate', '--port', '0'], { cwd })).toMatch(
    /does not exist.*\n {2}in: drop table nowhere/,
  )
  expect(await sql`select from notes`).toHaveLength(1)
})

test('with no migrations the embedded tables follow the schema', async () => {
  const kinds = (labels) =>
    `import { pgEnum } from 'drizzle-orm/pg-core'; export const kind = pgEnum('kind', ${labels})`
  const cwd = projectWith({ 'db/schema.ts': kinds(`['plain']`) + notesSchema('kind: kind()') })
  const first = await startServer([], { cwd })
  await first.ok(CREATE_FOLDER)
  await first.stop()

  const more = `kind: kind(), code: text().unique(), pinnedId: integer().references(() => notes.id)`
  writeFiles(cwd, { 'db/schema.ts': kinds(`['plain', 'odd']`) + notesSchema(more) })
  const server = await startServer([], { cwd })
  const update = (data) =>
    `mutation { updateFolder(where: {id: 1}, data: ${data}) { record { kind pinned { bodyText } } } }`
  expect((await server.ok(update('{kind: odd, code: "c", pinnedId: 1}'))).updateFolder.record).toEqual({
    kind: 'odd',
    pinned: { bodyText: 'b' },
  })
  const codeOf = async (query) => (await server.send(query)).errors[0].extensions.code
  expect(await codeOf(update('{pinnedId: 9}'))).toBe('FOREIGN_KEY_VIOLATION')
  expect(await codeOf('mutation { createFolder(data: {name: "x", code: "c"}) { record { id } } }')).toBe(
    'UNIQUE_VIOLATION',
  )
  await server.stop()
})

test('what drizzle-kit pull writes is served, and builds an empty database', async () => {
  const pulled = await databaseForTest(`create table folders (id serial primary key, name text not null);
    create table notes (id serial primary key, folder_id int not null references folders on delete cascade, body_text text)`)
  const cwd = projectWith({}, pulled.url)
  kit(cwd, 'pull')
  const empty = await databaseForTest()
  const args = ['--schema', 'drizzle/*.ts', '--database-url', empty.url, '--migrate']
  const server = await startServer(args, { cwd })
  await server.ok(CREATE_FOLDER)
  expect(await server.ok(READ_FOLDERS)).toEqual(ONE_FOLDER)
  expect([...(await empty.sql`select folder_id, body_text from notes`.values())]).toEqual([[1, 'b']])
})

test('migrations in the format of 0.x are refused, with the mend', async () => {
  const { url, sql } = await databaseForTest()
  const cwd = projectWith({ 'db/schema.ts': notesSchema(), 'drizzle/meta/_journal.json': '{"entries": []}' }, url)
  expect(await failure(['serve', '--migrate', '--port', '0'], { cwd })).toContain('drizzle-kit up')
  expect([...(await sql`select to_regclass('folders')`.values())]).toEqual([[null]])
})

test("the published types compile, and a hook's db.query knows the relations", () => {
  const withRelation = (name) => `
    import { defineConfig } from '${join(root, 'dist/index.js')}'
    import * as schema from '${join(root, 'schema/index.ts')}'
    export default defineConfig({ schema, tables: { tasks: { hooks: { async afterCreate(_, { db }) {
      const task = await db.query.tasks.findFirst({ where: { id: 1 }, with: { subtasks: true } })
      const titles: string[] | undefined = task?.${name}.map(({ title }: { title: string }) => title)
    } } } } })`
  const compilerOptions = {
    strict: true,
    noEmit: true,
    module: 'nodenext',
    types: ['node'],
    allowImportingTsExtensions: true,
  }
  const cwd = projectWith({
    'right.mts': withRelation('subtasks'),
    'wrong.mts': withRelation('children'),
    'tsconfig.json': JSON.stringify({ compilerOptions }),
  })
  const tsc = [join(root, 'node_modules/typescript/bin/tsc'), '--pretty', 'false', '--skipLibCheck', 'false']
  const { stdout } = spawnSync(process.execPath, tsc, { cwd, encoding: 'utf8' })
  // Other packages' declarations name drivers that are not installed.
  const ours = stdout.split('\n').filter((line) => /^\S/.test(line) && !/^\S*node_modules/.test(line))
  expect(ours).toEqual([expect.stringMatching(/^wrong\.mts.*'children'/)])
})
