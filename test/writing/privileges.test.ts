import { pgTable } from 'drizzle-orm/pg-core'
import { expect, onTestFinished, test } from 'vitest'
import { apiForTest, serve, useApi } from '../support/api.ts'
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

test.each([
  ['a policy hides', 'alter table cards enable row level security; create policy some_cards on cards using (id = 2)'],
  ['the role may not read', 'revoke select on cards from ROLE; grant select (id) on cards to ROLE'],
])('a row moves out of a cascade whose middle %s', async (_, restriction) => {
  const boards = pgTable('boards', { id: id() })
  const lanes = pgTable('lanes', { id: id(), boardId: to(() => boards) })
  const cards = pgTable('cards', { id: id(), laneId: to(() => lanes, 'cascade') })
  const notes = pgTable('notes', {
    id: id(),
    boardId: to(() => boards),
    cardId: to(() => cards, 'cascade'),
    name: name(),
  })
  const own = { schema: { boards, lanes, cards, notes }, casing: 'snake_case' }
  const admin = await apiForTest(own)
  const role = `${admin.database.name}_mover`
  await admin.sql.unsafe(`insert into boards values (1); insert into lanes values (1, 1), (2, 1); insert into cards values (1, 1), (2, 2);
    insert into notes values (1, 1, 1, 'moved'), (2, 1, 1, 'left'), (3, 1, 2, 'safe');
    create role ${role}; grant all on all tables in schema public to ${role}; ${restriction.replaceAll('ROLE', role)}`)
  const api = await serve(admin.database, own, { connection: { role } })
  onTestFinished(async () => {
    await api.close()
    await admin.sql.unsafe(`drop owned by ${role}; drop role ${role}`)
  })

  await api.ok(`mutation { updateBoard(where: {id: 1}, data: {lanes: {delete: {id: 1}}, notes: {updateMany: [
    {where: {id: {eq: 1}}, data: {cardId: 2}}, {where: {id: {eq: 2}}, data: {name: "edited"}}]}}) { __typename } }`)
  expect(await api.rows('select id, card_id from notes order by id')).toEqual([
    [1, 2],
    [3, 2],
  ])
})
