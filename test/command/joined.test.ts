import { symlinkSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { databaseForTest } from '../support/api.ts'
import {
  CREATE_FOLDER,
  folderWith,
  notesSchema,
  ONE_FOLDER,
  READ_FOLDERS,
  root,
  startServer,
} from '../support/command.ts'
import { bearer, SECRET, sign } from '../support/tenants.ts'

test("the command's built-in Yoga runs plugins that import the installed one", async () => {
  const cwd = folderWith({
    'schema.ts': notesSchema(),
    'cascadeql.config.ts': `import { Response } from '@whatwg-node/fetch'
      import { createGraphQLError, useExtendContext } from 'graphql-yoga'
      const own = {
        onRequest({ url, endResponse }) { if (url.pathname === '/own') endResponse(Response.json({ own: true })) },
        onExecute({ args }) { if (args.contextValue.refused) throw createGraphQLError('Not today.') },
      }
      export default {
        schema: 'schema.ts',
        auth: { jwt: { secret: '${SECRET}' }, roles: ['postgres'] },
        plugins: [useExtendContext(({ request }) => ({ refused: request.headers.has('x-refuse') })), own],
      }`,
  })
  symlinkSync(join(root, 'node_modules'), join(cwd, 'node_modules'))
  const env = { DATABASE_URL: (await databaseForTest()).url }
  const server = await startServer(['--migrate', '--metrics'], { cwd, env })
  const headers = await bearer(sign({ role: 'postgres' }))
  await server.ok(CREATE_FOLDER, {}, headers)
  const { errors } = await server.send(CREATE_FOLDER, {}, { ...headers, 'x-refuse': 'yes' })
  expect(errors[0].message).toBe('Not today.')
  expect(await server.ok(READ_FOLDERS, {}, headers)).toEqual(ONE_FOLDER)
  const get = (path) => fetch(new URL(path, server.url), { headers })
  expect(await (await get('/own')).json()).toEqual({ own: true })
  expect(await (await get('/metrics')).text()).toContain('cascadeql_requests_total')
})
