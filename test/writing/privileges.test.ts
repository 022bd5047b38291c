import { pgTable } from 'drizzle-orm/pg-core'
import { expect, onTestFinished, test } from 'vitest'
import { serve, useApi } from '../support/api.ts'
import { id, name, to } from './helpers.ts'

const kinds = pgTable('kinds', { id: id(), name: name() })
const nodes = pgTable('nodes', { id: id(), kindId: to(() => kinds), nextId: to(() => nodes) })
const config = { schema: { kinds, nodes }, casing: 'snake_case' }
const owner = useApi({ ...config, rows: `insert into kinds (name) values ('k')` })

test('a role needs only SELECT on a parent that it connects, and USAGE on the sequence of a cycle', async () => {
  const role = `${owner.database.name}_writer`
  await owner.sql.unsafe(
    `create role ${role}; grant select on kinds to ${role}; grant select, insert on nodes to ${role}`,
  )
  const api = await serve(owner.database, config, { connection: { role } })
  onTestFinished(async () => {
    await api.close()
    await owner.sql.unsafe(`drop owned by ${role}; drop role ${role}`)
  })
  const create = (data) => `mutation { createNode(data: ${data}) { record { id } } }`
  const ring = create('{_ref: "n", next: {connectRef: "n"}}')

  await api.ok(create('{kind: {connectOrCreate: {where: {name: "k"}, create: {name: "k"}}}}'))
  expect(await api.refused(create('{kind: {create: {name: "new"}}}'))).toMatchObject({
    code: 'FORBIDDEN',
    inputPath: ['data', 'kind', 'create'],
  })
  expect((await api.refused(ring)).code).toBe('FORBIDDEN')
  await owner.sql.unsafe(`grant usage on sequence nodes_id_seq to ${role}`)
  await api.ok(ring)
  expect(await api.rows('select * from nodes order by id')).toEqual([
    [1, 1, null],
    [2, null, 2],
  ])
})

test('a read-only database says so', async () => {
  const api = await serve(owner.database, config, { connection: { default_transaction_read_only: true } })
  onTestFinished(api.close)
  const error = await api.refused('mutation { createKind(data: {name: "new"}) { record { id } } }')
  expect(error).toEqual({ code: 'FORBIDDEN', message: 'The database is read-only.' })
})
