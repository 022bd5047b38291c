import { execSync } from 'node:child_process'
import { mkdirSync, mkdtempSync, readFileSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { parse } from 'dotenv'
import { expect, onTestFinished, test } from 'vitest'
import * as schema from '../../schema/index.ts'
import { apiForTest } from '../support/api.ts'
import { readSections, runBlocks, testExamples } from '../support/doc-examples.ts'
import { bearer } from '../support/tenants.ts'
import { withTrash } from '../trash/support.ts'

const rows = readFileSync(new URL('../../schema/seed.sql', import.meta.url), 'utf8')

for (const page of [
  'docs/reading.md',
  'docs/config.md',
  'docs/auth.md',
  'docs/recipes.md',
  'docs/security.md',
  'docs/extending.md',
])
  testExamples(page, { schema, rows })

test("the README's examples work as shown, with the id that the reader gets", async () => {
  const api = await apiForTest(withTrash({ schema, after: rows }))
  const blocks = readSections('README.md').flatMap((section) => section.blocks)
  const ID = /[\da-f]{8}-[\da-f-]{27}/
  const [shown] = ID.exec(blocks.map(({ code }) => code).join())
  let given: string
  const send = async (query) => {
    const answer = JSON.stringify(await api.send(query.replace(shown, given)))
    given ??= ID.exec(answer)?.[0]
    return JSON.parse(answer.replace(ID, shown))
  }
  await runBlocks({ ...api, send }, blocks)
  const back =
    'select name, title, body from projects p join tasks t on project_id = p.id join comments on task_id = t.id'
  expect(await api.rows(`${back} where p.id = 3`)).toEqual([['App', 'Login', 'Passkeys']])
})

test('the commands in docs/auth.md make a secret, and a token that signs its user in', async () => {
  // Inside the project, where jose is installed already.
  const cache = fileURLToPath(new URL('../../node_modules/.cache', import.meta.url))
  mkdirSync(cache, { recursive: true })
  const cwd = mkdtempSync(join(cache, 'token-'))
  onTestFinished(() => rmSync(cwd, { recursive: true }))
  const { code } = readSections('docs/auth.md')[0].blocks.find(({ language }) => language === 'sh')
  const token = execSync(code.replace(/^npm install.*/, ''), { cwd, encoding: 'utf8' }).trim()
  const api = await apiForTest({
    schema,
    after: rows,
    auth: { jwt: { secret: parse(readFileSync(join(cwd, '.env'))).JWT_SECRET } },
    access: { users: { read: ({ claims }) => ({ id: { eq: claims.sub } }) } },
  })
  expect(await api.send('{ users { id } }', {}, await bearer(token))).toEqual({ data: { users: [{ id: 2 }] } })
})
