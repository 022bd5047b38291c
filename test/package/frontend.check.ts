import { appendFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { SCALAR_NAMES } from '../../src/values/scalar-types.ts'
import { databaseForTest } from '../support/api.ts'
import { writeFiles } from '../support/command.ts'
import { readSections } from '../support/doc-examples.ts'
import { freePort } from '../support/ports.ts'
import { filesOf, starterProject, startServing, TSC } from './project.ts'
import { attempt, run } from './run.ts'

const PAGE = 'docs/frontend.md'

const EVERY_SCALAR = `
  import * as pg from 'drizzle-orm/pg-core'
  export const samples = pg.pgTable('samples', {
    big: pg.bigint({ mode: 'bigint' }).notNull(), price: pg.numeric().notNull(), at: pg.timestamp().notNull(),
    day: pg.date().notNull(), key: pg.uuid().notNull(), data: pg.jsonb(), ratio: pg.real(),
    photo: pg.customType<{ data: Uint8Array }>({ dataType: () => 'bytea' })().notNull(),
  })`

const SAMPLE = {
  big: '9007199254740993',
  price: '1.50',
  at: '2026-03-04T10:00:00.123456Z',
  day: '2026-03-04',
  key: '3f2b8c1e-5d4a-4b7e-9c60-0a1b2c3d4e5f',
  photo: 'AP8=',
}

const USE_SCALARS = `
  import { graphql } from './gql/index.js'
  import { request } from './request.js'
  const Create = graphql(\`mutation Sample($data: SampleCreateInput!) {
    createSample(data: $data) { record { ${Object.keys(SAMPLE).join(' ')} } } }\`)
  const { createSample } = await request(Create, { data: ${JSON.stringify(SAMPLE)} })
  const texts: Record<keyof Omit<typeof createSample.record, '__typename'>, string> = createSample.record
  console.log(JSON.stringify(texts))`

test(`the client of ${PAGE} is generated, type-checks and runs`, async () => {
  const [cwd, port, { url, sql }] = await Promise.all([starterProject(), freePort(), databaseForTest()])
  const files = filesOf(PAGE, port)
  writeFiles(cwd, { ...files, 'src/scalars.ts': USE_SCALARS })
  appendFileSync(join(cwd, 'db/schema.ts'), EVERY_SCALAR)
  const generate = readSections(PAGE).find(({ heading }) => heading === 'Generate')?.blocks[0]?.code
  await run(`set -e\n${generate}`, cwd)
  await run(TSC, cwd)
  const sdl = await run('cat schema.graphql', cwd)
  for (const name of SCALAR_NAMES) expect(sdl).toMatch(new RegExp(`: ${name}\\b`))

  const env = { DATABASE_URL: url, PORT: String(port) }
  await startServing('npx cascadeql serve --migrate', cwd, `http://127.0.0.1:${port}/graphql`, env)
  expect(await run('node out/src/main.js', cwd)).toMatch(/^Created Login on \d{4}-\d\d-\d\d\.\n.* 2 rows\.\n$/)
  expect(JSON.parse(await run('node out/src/scalars.js', cwd))).toEqual(SAMPLE)
  const rows = await sql`select name, title, big::text from projects, tasks, samples`
  expect([...rows]).toEqual([{ name: 'App', title: 'Login', big: SAMPLE.big }])

  for (const [right, wrong, command, message] of [
    ['tasks[0]?.title', 'tasks[0]?.done', TSC, "'done' does not exist"],
    ["name: 'App'", 'name: 1', TSC, "'number' is not assignable to type 'string'"],
    ['createdAt.slice(0, 10)', 'createdAt.getTime()', TSC, "'getTime' does not exist on type 'string'"],
    ['tasks { title }', 'tasks { colour }', 'npx graphql-codegen', 'Cannot query field "colour"'],
  ]) {
    writeFiles(cwd, { 'src/main.ts': files['src/main.ts'].replace(right, wrong) })
    const { status, output } = await attempt(command, cwd)
    expect(output).toContain(message)
    expect(status).not.toBe(0)
  }
})
