import { readFileSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { expect, inject, test } from 'vitest'
import { databaseForTest } from '../support/api.ts'
import { folderWith, notesSchema, root, writeFiles } from '../support/command.ts'
import { pnpm, TSC } from './project.ts'
import { attempt, run } from './run.ts'

const { devDependencies: own } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'))

const ADD = { npm: () => 'npm install --ignore-scripts', pnpm: () => `${pnpm()} add --ignore-scripts` }

/** An app that has these packages, and then installs CascadeQL. */
async function appWith(packages: object, manager: keyof typeof ADD = 'npm'): Promise<string> {
  const dependencies = { 'drizzle-orm': own['drizzle-orm'], 'drizzle-kit': own['drizzle-kit'], ...packages }
  const cwd = folderWith({
    'package.json': JSON.stringify({ type: 'module', dependencies }),
    'schema.ts': notesSchema(),
  })
  await run(`${ADD[manager]()} "${inject('tarball')}"`, cwd)
  return cwd
}

// Neon's is the last driver that drizzle-kit looks for, so any that we brought would be taken in its place.
test.each(['npm', 'pnpm'] as const)("under %s, drizzle-kit goes on choosing the app's driver", async (manager) => {
  const cwd = await appWith({ '@neondatabase/serverless': '1.0.1' }, manager)
  const config = { dialect: 'postgresql', dbCredentials: { url: (await databaseForTest()).url } }
  writeFiles(cwd, { 'drizzle.config.json': JSON.stringify(config) })
  // With no migrations it stops after the choice, and before it connects.
  const { output } = await attempt('node_modules/.bin/drizzle-kit migrate --config drizzle.config.json', cwd)
  expect(output).toContain("Using '@neondatabase/serverless' driver")
})

test("the app's own postgres.js, of another version than ours, is taken as client by the types and the server", async () => {
  const cwd = await appWith({ postgres: '4.2.0', '@types/node': own['@types/node'] })
  const { url } = await databaseForTest(
    "create table folders (id serial, name text); insert into folders values (1, 'a')",
  )
  writeFiles(cwd, {
    'tsconfig.json': JSON.stringify({ compilerOptions: { strict: true, module: 'nodenext', skipLibCheck: true } }),
    'main.ts': `import { createCascade } from 'cascadeql'
      import postgres from 'postgres'
      import * as schema from './schema.js'
      const client = postgres('${url}', { types: { bigint: postgres.BigInt } })
      const { yoga } = await createCascade({ schema, client })
      console.log(await (await yoga.fetch('http://localhost/graphql?query={folders{name}}')).text())
      await client.end()
      // @ts-expect-error
      export const wrong = () => createCascade({ schema, client: '${url}' })`,
  })
  await run(TSC, cwd)
  expect(await run('node main.js', cwd)).toContain('{"folders":[{"name":"a"}]}')
})

test('a drizzle-kit that cannot create the tables stops neither the install nor the SDL, and is named', async () => {
  const cwd = await appWith({ 'drizzle-orm': '1.0.0-rc.6' })
  const serve = async () => (await attempt('npx cascadeql serve --port 0 --schema schema.ts', cwd)).output
  expect(await serve()).toMatch(/drizzle-kit 0\.\S+ is not for Drizzle 1\.0/)
  rmSync(join(cwd, 'node_modules/drizzle-kit'), { recursive: true })
  expect(await serve()).toContain('drizzle-kit, which is not installed')
  expect(await run('npx cascadeql sdl --schema schema.ts', cwd)).toContain('type Folder')
})
