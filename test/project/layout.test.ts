import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { dirname, join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import { layoutProblems } from '../../scripts/layout.js'

function problemsOf(sources) {
  const root = mkdtempSync(join(tmpdir(), 'cascadeql-layout-'))
  onTestFinished(() => rmSync(root, { recursive: true }))
  const page = ['config', 'drizzle', 'db', 'graphql'].map((folder) => `| \`${folder}/\` | its job |`).join('\n')
  const files = [
    ['docs/architecture.md', page],
    ...Object.entries(sources).map(([path, text]) => [`src/${path}`, text]),
  ]
  for (const [path, text] of files) {
    mkdirSync(dirname(join(root, path)), { recursive: true })
    writeFileSync(join(root, path), text)
  }
  return layoutProblems(root)
}

test('a folder may import from itself and from those above it', () => {
  const sources = {
    'index.ts': "export { a } from './graphql/a.ts'",
    'graphql/a.ts': "import { b } from '../db/deep/b.ts'\nimport Builder from '@pothos/core'",
    'db/deep/b.ts': "import { c } from '../c.ts'",
    'db/c.ts': '',
    'config/d.ts': "import type { Table } from 'drizzle-orm'",
  }
  expect(problemsOf(sources)).toEqual([])
})

test.each([
  "import { a } from '../../graphql/a.ts'",
  "import type {\n  A,\n} from '../../graphql/a.ts'",
  "export * from '../../graphql/a.ts'",
  "import '../../graphql/a.ts'",
  "const { a } = await import('../../graphql/a.ts')",
])('an import from a later folder is refused: %j', (text) => {
  expect(problemsOf({ 'db/deep/b.ts': text, 'graphql/a.ts': '' })).toEqual([
    'db/deep/b.ts imports graphql/a.ts, whose folder comes later in docs/architecture.md.',
  ])
})

test('a circle is refused, even one of types', () => {
  const next = (name) => `import type { T } from './${name}.ts'`
  expect(problemsOf({ 'db/a.ts': next('b'), 'db/b.ts': next('c'), 'db/c.ts': next('a') })).toEqual([
    'These import each other in a circle: db/a.ts > db/b.ts > db/c.ts > db/a.ts',
  ])
})

test('Drizzle and Pothos stay in their folders, and a new folder must be listed', () => {
  const sources = {
    'config/a.ts': "import { sql } from 'drizzle-orm'",
    'db/b.ts': "import type { ObjectRef } from '@pothos/core'",
    'misc/c.ts': '',
  }
  expect(problemsOf(sources)).toEqual([
    'config/a.ts imports drizzle-orm, which only drizzle/ may.',
    'db/b.ts imports @pothos/core, which only graphql/ may.',
    'misc/c.ts is in a folder that docs/architecture.md does not list.',
  ])
})
