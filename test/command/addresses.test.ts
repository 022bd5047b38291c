import { describe, expect, test } from 'vitest'
import { databaseForTest } from '../support/api.ts'
import { failure, folderWith, notesSchema, startServer } from '../support/command.ts'
import { ask, JSON_TYPE, READ } from '../support/http.ts'
import { SECRET } from '../support/tenants.ts'

describe('cascadeql serve', () => {
  const project = async (config = '') => ({
    cwd: folderWith({
      'schema.ts': notesSchema(),
      'cascadeql.config.ts': `export default { schema: 'schema.ts', ${config} }`,
    }),
    env: { DATABASE_URL: (await databaseForTest()).url },
  })

  test('refuses an address beyond loopback, unless it is told that anyone may come', async () => {
    const options = await project()
    for (const host of ['0.0.0.0', '::', ''])
      expect(await failure(['serve', '--port', '0', '--host', host], options)).toContain('--allow-anonymous')
    const { url } = await startServer(['--host', '0.0.0.0', '--allow-anonymous', '--migrate'], options)
    const origin = `http://127.0.0.1:${new URL(url).port}`
    expect((await ask(origin, { headers: { host: 'api.example', ...JSON_TYPE }, body: READ })).status).toBe(200)
  })

  test('takes any address with auth, whose roles must exist', async () => {
    const auth = (role) => `auth: { jwt: { secret: '${SECRET}' }, roles: ['${role}'] }`
    const args = ['--host', '0.0.0.0', '--migrate']
    expect(await failure(['serve', '--port', '0', ...args], await project(auth('ghost')))).toContain(
      'the role "ghost", which the database does not have',
    )
    const { output } = await startServer(args, await project(auth('postgres')))
    await expect.poll(() => output.stderr).toContain('bypasses row-level security')
  })
})
