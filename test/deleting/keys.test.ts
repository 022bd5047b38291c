import { boolean, char, inet, pgTable, primaryKey, timestamp } from 'drizzle-orm/pg-core'
import { expect, test } from 'vitest'
import { useApi } from '../support/api.ts'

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
const api = useApi({
  schema: { hosts },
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
