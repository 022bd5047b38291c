import { integer, pgTable } from 'drizzle-orm/pg-core'
import { expect, inject, onTestFinished, test } from 'vitest'
import { createCascade } from '../../src/index.ts'
import { apiForTest } from '../support/api.ts'
import { failure, folderWith, notesSchema } from '../support/command.ts'
import { freePort } from '../support/ports.ts'

const schema = { things: pgTable('things', { id: integer().primaryKey() }) }

function logged() {
  const lines = []
  return { lines, log: { level: 'debug', stream: { write: (line) => lines.push(line) } } }
}

test.each(['hunter/2', 'hunter?2', 'hun#ter/2', 'a@hunter:x/2'])(
  'a URL with the password %s is refused, and not quoted',
  async (password) => {
    const error = await createCascade({ schema, databaseUrl: `postgres://app:${password}@127.0.0.1:1/shop` }).catch(
      (e) => e,
    )
    expect(error.message).toContain('Percent-encode')
    expect(error.stack).not.toMatch(/hun/)
  },
)

// The user is named like a host and the password begins like a port, so the driver has an address to try.
const misread = (port) => `postgres://127.0.0.1:${port}/hunter2@127.0.0.1:1/shop`

test('the command prints no password, from a failed connection, a mistyped flag or a config that throws', async () => {
  const port = await freePort()
  const cwd = folderWith({
    'schema.ts': notesSchema(),
    'bad.config.ts': `new URL('postgres://app:hun ter2/@127.0.0.1/shop')`,
  })
  const url = misread(port)
  for (const args of [
    ['--database-url', url],
    [`--databaseurl=${url}`],
    ['--config', 'bad.config.ts'],
    ['--config', url],
  ]) {
    const said = await failure(['doctor', '--schema', 'schema.ts', ...args], { cwd })
    expect(said).not.toMatch(new RegExp(`ter2|${port}`))
  }
})

test("the log holds no password, from Postgres's refusal of a misread URL or from a hook's error", async () => {
  const { lines, log } = logged()
  const { username, password, port } = new URL(inject('databaseUrl'))
  const cascade = await createCascade({
    schema,
    log,
    databaseUrl: `${misread(port)}?user=${username}&password=${password}`,
  })
  onTestFinished(() => cascade.close())
  await cascade.yoga.fetch('http://localhost/graphql?query={things{id}}')
  const beforeCreate = () => {
    throw new Error(`Cannot reach ${misread(1)}`)
  }
  const api = await apiForTest({ schema, log, tables: { things: { hooks: { beforeCreate } } } })
  await api.refused('mutation { createThing(data: {id: 1}) { __typename } }')
  expect(lines.join()).toMatch(/3D000.*Cannot reach postgres/s)
  expect(lines.join()).not.toContain('hunter2')
})
