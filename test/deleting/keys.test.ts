import { boolean, char, inet, integer, pgTable, primaryKey, timestamp } from 'drizzle-orm/pg-core'
import { expect, test } from 'vitest'
import { range, useApi } from '../support/api.ts'

// Cast to text, the first three are spelt otherwise than a SELECT spells them.
const hosts = pgTable(
  'hosts',
  {
    live: boolean().notNull(),
    address: inet().notNull(),
    code: char({ length: 4 }).notNull(),
    seen: timestamp().notNull(),
  },
  (t) => [primaryKey({ columns: [t.live, t.address, t.code, t.seen] })],
)
const racks = pgTable('racks', { id: integer().primaryKey() })
const slots = pgTable('slots', {
  id: integer().primaryKey(),
  rackId: integer().references(() => racks.id, { onDelete: 'cascade' }),
})
const api = useApi({
  schema: { hosts, racks, slots },
  rows: `insert into hosts values (true, '10.0.0.1', 'ab', '2026-01-02 03:04:05')`,
})

test('a report gives keys just as a query gives their fields', async () => {
  const { hosts: keys } = await api.ok('{ hosts { live address code seen } }')
  expect(keys).toMatchObject([{ live: true, address: '10.0.0.1', code: 'ab  ' }])
  for (const start of ['{ it: previewDelete', 'mutation { it: delete']) {
    const { it } = await api.ok(`${start}Hosts(all: true) { impact { effects { keys } } } }`)
    expect(it.impact.effects).toEqual([{ keys }])
  }
  expect(await api.rows('select from hosts')).toEqual([])
})

test('the first keys are the lowest, in whatever order the rows are stored', async () => {
  await api.sql`insert into racks values (1); insert into slots select n * 7 % 20, 1 from generate_series(1, 20) n`.simple()
  const { it } = await api.ok('mutation { it: deleteRack(where: {id: 1}) { impact { effects { keys(limit: 3) } } } }')
  expect(it.impact.effects[1].keys).toEqual(range(3, (id) => ({ id })))
  expect(await api.rows('select from slots')).toEqual([])
})
