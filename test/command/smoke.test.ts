import { existsSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import postgres from 'postgres'
import { expect, test } from 'vitest'
import { folderWith, startServer } from '../support/command.ts'

// The one test of the command that a plain `npm test` runs.
test('the command migrates, seeds and serves the example on its embedded Postgres, and stops', async () => {
  const data = folderWith()
  const server = await startServer(['--data-dir', data])
  await server.ok('mutation { createProject(data: {name: "New", tasks: {create: [{title: "first"}]}}) { __typename } }')
  expect(await server.ok('{ projects { name } }')).toEqual({
    projects: [{ name: 'Website relaunch' }, { name: 'Billing' }, { name: 'New' }],
  })
  await using sql = postgres(readFileSync(join(data, 'url'), 'utf8').trim())
  expect((await sql`select title from tasks where project_id = 3`.values()).flat()).toEqual(['first'])

  expect((await server.stop()).status).toBe(0)
  expect(existsSync(join(data, 'postgres-18/postmaster.pid'))).toBe(false)
})
