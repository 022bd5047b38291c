import { join } from 'node:path'
import { pgTable, serial, text } from 'drizzle-orm/pg-core'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { readEnv } from '../../src/cli/env.ts'
import { loadProject } from '../../src/cli/project.ts'
import { buildModel } from '../../src/drizzle/build-model.ts'
import { loadModule } from '../../src/drizzle/load/load-module.ts'
import { loadSchema } from '../../src/drizzle/load/load-schema.ts'
import { IS_DRIZZLE_1 } from '../../src/drizzle/versions/version.ts'
import { filesIn, migrationsOf, useEmptyDatabase } from './preparing.ts'

const db = useEmptyDatabase()
const shelves = pgTable('shelves', { id: serial().primaryKey(), label: text() })
const SHELVES = 'create table shelves (id serial primary key, label text);'
const labels = async () => (await db.rows('select label from shelves order by id')).flat()
const latin1 = (text) => Buffer.from(text, 'latin1')

const seed = (script, ddl = SHELVES, options = {}) =>
  db.prepare(
    { shelves },
    {
      embedded: true,
      migrations: migrationsOf([ddl]),
      seed: join(filesIn({ 'seed.sql': script }), 'seed.sql'),
      ...options,
    },
  )

const importing = (name, content) => {
  const cwd = filesIn({ [name]: content, 'main.ts': `export { label } from './${name}'` })
  return loadModule(join(cwd, 'main.ts'), cwd).then(({ label }) => label)
}

/** Each kind of file: its comment sign, a text that holds the label, and how to get that out again. */
const KINDS = [
  ['.env', '#', `A=1\n  \n  # it's\nLABEL="Crème"\n`, async (file) => readEnv(join(filesIn({ file }), 'file')).LABEL],
  ['TypeScript', '//', `export const label: string = 'Crème'\n`, (file) => importing('a.ts', file)],
  ['an ES module', '//', `export const label = 'Crème'\n`, (file) => importing('a.mjs', file)],
  ['CommonJS', '//', `exports.label = 'Crème'\n`, (file) => importing('a.cjs', file)],
  ['JSON', undefined, `{\n"label": "Crème" }\n`, (file) => importing('a.json', file)],
  [
    'a migration',
    '--',
    `${SHELVES}\ninsert into shelves (label) values ('Crème')\n`,
    async (file) => {
      await db.empty()
      await db.prepare({ shelves }, { migrations: migrationsOf([file]) })
      return (await labels())[0]
    },
  ],
  [
    'a seed',
    '--',
    'COPY shelves (label) FROM stdin;\nCrème\n\\.\n',
    async (file) => {
      await db.empty()
      await seed(file)
      return (await labels())[0]
    },
  ],
]

describe.each(KINDS)('%s', (_, comment, content, read) => {
  test('is read as editors and shells save it', async () => {
    const windows = `\uFEFF${content.replaceAll('\n', '\r\n')}`
    const utf16 = (text) => Buffer.from(text, 'utf16le')
    for (const file of [content, windows, utf16(windows), utf16(windows).swap16(), utf16(content)]) {
      expect(await read(file)).toBe('Crème')
    }
  })

  test('is refused in a code page, unless only a comment shows that', async () => {
    await expect(read(latin1(content))).rejects.toThrow(/is not UTF-8, from line \d.*Windows-1252/)
    if (comment) expect(await read(latin1(`${comment} café\n${content.replace('è', 'e')}`))).toBe('Creme')
  })
})

test('a migration that has been applied is not read again', async () => {
  const options = { migrations: migrationsOf([SHELVES]) }
  await db.prepare({ shelves }, options)
  migrationsOf([latin1(`${SHELVES} insert into shelves (label) values ('é')`)], options.migrations)
  await db.prepare({ shelves }, options)
  expect(await labels()).toEqual([])
})

describe('a seed', () => {
  const CIRCLE = `${SHELVES} create table jars (id int primary key, shelf int references shelves);
    alter table shelves add jar int references jars`
  const dump = (jar) => `--\n-- PostgreSQL database dump\n--\n\\restrict k3y\nSET client_encoding = 'WIN1252';
SELECT pg_catalog.set_config('search_path', '', false);
COPY drizzle.__drizzle_migrations (id, hash, created_at) FROM stdin;\n1\tx\t1\n\\.\n
COPY public.jars (id, shelf) FROM stdin;\n5\t7\n\\.\n
COPY public.shelves (id, label, jar) FROM stdin;\n7\tit's; \x80 --\\n\\\\.\t${jar}\n8\t\\N\t\\N\n\\.\n
COPY public.jars (id, shelf) FROM stdin;\n\\.\n
INSERT INTO public.shelves VALUES (9, 'a\r\nb');
SELECT pg_catalog.setval('public.shelves_id_seq', 9, true);\n\\unrestrict k3y\n`

  test('from pg_dump loads once, with its keys checked and nothing left changed', async () => {
    const pool = db.pool({ max: 1 })
    await expect(seed(latin1(dump(6)), CIRCLE, { pool })).rejects.toThrow('Key (jar)=(6) is not present')
    for (const _ of [1, 2]) await seed(latin1(dump(5)), CIRCLE, { pool })
    expect(await labels()).toEqual(["it's; € --\n\\.", null, 'a\r\nb'])
    expect([...(await pool`insert into shelves default values returning id`.values())]).toEqual([[10]])
    expect(await db.rows(`select from pg_constraint where contype = 'f' and condeferrable`)).toEqual([])
  })

  test.each([
    ['insert into nowhere values (1); select 1;', /"nowhere" does not exist\n {2}in line 3: insert/],
    ['COPY shelves (id) FROM stdin;\nx\n\\.', /invalid input syntax.*\n {2}in line 3: COPY/],
    ['COPY nowhere (id) FROM stdin;\n1\n\\.', /"nowhere" does not exist\n {2}in line 3: COPY/],
    ['\\i other.sql', /Line 3 .* only psql understands/],
    [`-- PostgreSQL database dump\n${SHELVES}`, '--data-only'],
  ])('that fails leaves nothing, not even a used id: %s', async (mistake, message) => {
    const rows = `BEGIN; insert into shelves (label) values ('a');\nCOMMIT;\n`
    await expect(seed(rows + mistake)).rejects.toThrow(message)
    await seed(rows)
    expect(await db.rows('select * from shelves')).toEqual([[1, 'a']])
  })
})

const table = (key, name, more = '') => `import { integer, pgTable } from 'drizzle-orm/pg-core'
  export const ${key} = pgTable('${name}', { id: integer().primaryKey(), ${more} })\n`

test('tables that several files export under one name go by their SQL names', async () => {
  const cwd = filesIn({
    'a.ts': table('table', 'cats'),
    'b.ts': table('table', 'dogs'),
    'c.ts': table('table', 'dogs'),
  })
  const { tables, warnings } = buildModel(await loadSchema('*.ts', cwd), {})
  expect([tables.map(({ names }) => names.type), warnings.length]).toEqual([['Cat', 'Dog'], 2])
})

describe('a drizzle.config.ts that throws', () => {
  const load = (config, flags = {}, needs = undefined) => {
    vi.stubEnv('DATABASE_URL', '')
    onTestFinished(() => vi.unstubAllEnvs())
    const files = {
      'drizzle.config.ts': config,
      'env.ts': `throw new Error('No MAIL_KEY')`,
      'db.ts': table('cats', 'cats'),
    }
    return loadProject(flags, filesIn({ ...files, 'steps/x': '' }), needs)
  }
  const config = (keys) => `import { defineConfig } from 'drizzle-kit'
    import { env, pick } from './env'
    const out = \`steps\`, url = env.SHOP_URL!
    export default defineConfig({ schema: ['./db.ts'], out, ${keys} }) satisfies object`

  test('still gives what its text shows, with a warning', async () => {
    const project = await load(
      config(`casing: 'snake_case', schemaFilter: 'public', dbCredentials: { url: url.trim() }`),
    )
    expect(project).toMatchObject({
      config: { casing: 'snake_case' },
      databaseSource: undefined,
      schemaFilter: ['public'],
      migrations: { folder: expect.stringMatching(/steps$/) },
    })
    expect(buildModel(project.config.schema, {}).warnings).toEqual([
      { message: expect.stringContaining('No MAIL_KEY') },
    ])
    vi.stubEnv('SHOP_URL', 'postgres://localhost/shop')
    expect((await load(config('dbCredentials: { url }'))).config.databaseUrl).toBe('postgres://localhost/shop')
  })

  test.each([
    ['dbCredentials', config('dbCredentials: { url: pick() }'), {}, [{ databaseUrl: 'postgres://localhost/x' }]],
    ['dbCredentials', config('dbCredentials: pick()'), {}, [{ dataDir: 'data' }]],
    ['casing', config('casing: pick()'), {}, [{}, 'schema']],
    ['migrations', config('migrations: pick()'), { databaseUrl: 'x', migrate: true }, [{ databaseUrl: 'x' }]],
    ['schema', 'process.exit(1); export default make()', {}, [{ schema: ['db.ts'] }, 'schema']],
  ])('stops only what needs its %s', async (key, source, stopped, spared) => {
    await expect(load(source, stopped)).rejects.toThrow(new RegExp(`could not be loaded.*Its ${key} is needed`, 's'))
    expect(Object.keys((await load(source, ...spared)).config.schema)).toEqual(['cats'])
  })
})

describe.runIf(IS_DRIZZLE_1)('a defineRelations file beside the schema', () => {
  const keys =
    'userId: integer().references(() => users.id), editorId: integer().references(() => users.id), by: integer()'
  const files = {
    'db/schema/all.ts': `${table('users', 'users')}${table('posts', 'posts', keys).split('\n')[1]}`,
    'db/seed.ts': `throw new Error('not to be run'); defineRelations()`,
    'db/relations.ts': `import { defineRelations } from 'drizzle-orm'
      import * as schema from './schema/all'
      export const relations = defineRelations(schema, (r) => ({
        posts: {
          author: r.one.users({ from: r.posts.userId, to: r.users.id }),
          editor: r.one.users({ from: r.posts.editorId, to: r.users.id }),
          user: r.one.users({ from: r.posts.by, to: r.users.id }),
        },
      }))`,
  }
  const fields = async (config, extend = undefined) => {
    const { tables, warnings } = buildModel(await loadSchema('db/schema', filesIn(files)), {
      tables: { posts: config },
      extend,
    })
    expect(warnings.map(({ message }) => message).join()).toContain('omit db/relations.ts')
    return tables[0].relations.map(({ name, sourceColumns }) => `${name}: ${sourceColumns[0].key}`)
  }

  test('adds fields, and changes none', async () => {
    expect(await fields({})).toEqual(['user: userId', 'editor: editorId', 'author: userId', 'userRelation: by'])
    expect(await fields({ relations: { editor: { name: 'chief' }, author: false } })).toEqual([
      'user: userId',
      'chief: editorId',
      'userRelation: by',
    ])
  })

  test('adds none that extend might have added', async () => {
    expect(await fields({}, () => {})).toEqual(['user: userId', 'editor: editorId'])
  })

  test('does not open what the config has closed', async () => {
    expect(await fields({ relations: { user: false } })).toEqual(['editor: editorId'])
  })
})
