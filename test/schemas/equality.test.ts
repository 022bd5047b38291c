import { char, customType, foreignKey, integer, pgTable, text, varchar } from 'drizzle-orm/pg-core'
import { describe, expect, test } from 'vitest'
import { removeExactly } from '../deleting/support.ts'
import { apiForTest, counts, useApi } from '../support/api.ts'

const NOCASE = `create collation nocase (provider = icu, locale = 'und-u-ks-level2', deterministic = false)`

function family(parentType, childType) {
  const banks = pgTable('banks', { code: parentType.primaryKey() })
  // The key has a name, since each version of drizzle-kit would make up another.
  const tills = pgTable('tills', { id: integer().primaryKey(), bankCode: childType }, ({ bankCode }) => ({
    bank: foreignKey({ name: 'tills_bank', columns: [bankCode], foreignColumns: [banks.code] }).onDelete('cascade'),
  }))
  return { banks, tills }
}

const recollate = (parent, child) =>
  `alter table tills drop constraint tills_bank;
   alter table banks alter code type text collate ${parent}; alter table tills alter "bankCode" type text collate ${child};
   alter table tills add foreign key ("bankCode") references banks on delete cascade`

const PADDED = `insert into banks values ('AB'), ('CD'); insert into tills values (1, 'AB'), (2, 'AB   '), (3, 'CD')`
const CASED = PADDED.replace('AB   ', 'ab')

test.each([
  ['text to char(5)', family(char({ length: 5 }), text()), PADDED],
  ['varchar to char(5)', family(char({ length: 5 }), varchar({ length: 5 })), PADDED],
  ['char(5) to varchar', family(varchar(), char({ length: 5 })), `${PADDED}; insert into banks values ('AB ')`],
  ['a collation that ignores case', family(text(), text()), `${NOCASE}; ${recollate('nocase', 'nocase')}; ${CASED}`],
  ['two collations', family(text(), text()), `${recollate('"C"', '"und-x-icu"')}; ${PADDED.replace('AB   ', 'AB')}`],
])('children are found as their foreign key finds them: %s', async (_, schema, after) => {
  const api = await apiForTest({ schema, after })
  const [bank, till] = ['{ tillsCount tills { id } }', '{ id bank { tillsCount } }']
  const data = await api.ok(`{
    bank(where: {code: "AB"}) ${bank}
    paged: banksConnection(first: 1) { nodes ${bank} }
    tills ${till}
    pagedTills: tillsConnection { nodes ${till} }
    ofBank: tills(where: {bank: {code: {eq: "AB"}}}) { id }
    withTill: banks(where: {tills: {some: {id: {eq: 2}}}}) { tillsCount } }`)
  const both = [{ id: 1 }, { id: 2 }]
  const tills = [2, 2, 1].map((tillsCount, i) => ({ id: i + 1, bank: { tillsCount } }))
  expect(data).toEqual({
    bank: { tillsCount: 2, tills: both },
    paged: { nodes: [{ tillsCount: 2, tills: both }] },
    tills,
    pagedTills: { nodes: tills },
    ofBank: both,
    withTill: [{ tillsCount: 2 }],
  })
  expect(counts(await removeExactly(api, 'Bank(where: {code: "AB"})'))).toEqual({
    'banks DELETED': 1,
    'tills CASCADED': 2,
  })
})

test.for([
  ['parent', recollate('nocase', '"C"'), CASED, 2, 2],
  [
    'child',
    recollate('"default"', 'nocase'),
    `${PADDED.replace('AB   ', 'CD')}; insert into banks values ('ab'); insert into tills values (4, 'ab')`,
    1,
    2,
  ],
])('before Postgres 18, a key may ignore case on the %s alone', async ([, key, rows, related, cascaded], { skip }) => {
  const api = await apiForTest({ schema: family(text(), text()) })
  const [[version]] = await api.rows(`select current_setting('server_version_num')::int`)
  if (version >= 180000) skip()
  await api.sql.unsafe(`${NOCASE}; ${key}; ${rows}`)
  expect(await api.ok('{ bank(where: {code: "AB"}) { tillsCount } }')).toEqual({ bank: { tillsCount: related } })
  expect(counts(await removeExactly(api, 'Bank(where: {code: "AB"})'))['tills CASCADED']).toBe(cascaded)
})

test('a parent is an orphan once its children are gone, however they spelt its key', async () => {
  const api = await apiForTest({
    schema: family(char({ length: 5 }), text()),
    after: PADDED,
    tables: { tills: { relations: { bank: { orphans: 'delete' } } } },
  })
  const impact = await removeExactly(api, 'Tills(where: {id: {lt: 3}})')
  expect(counts(impact)).toEqual({ 'tills DELETED': 2, 'banks ORPHANED': 1 })
})

describe('a pattern on a column with a nondeterministic collation', () => {
  const api = useApi({
    schema: { topics: pgTable('topics', { name: text().primaryKey() }) },
    after: `${NOCASE}; alter table topics alter name type text collate nocase`,
    rows: `insert into topics values ('Rust'), ('Go')`,
  })

  test('is matched by ilike', async () => {
    expect(await api.ok('{ topics(where: {name: {ilike: "ru%"}}) { name } }')).toEqual({ topics: [{ name: 'Rust' }] })
  })

  test('is matched by the others where Postgres can, and otherwise refused with the cause', async () => {
    const query = '{ topics(where: {name: {startsWith: "ru"}}) { name } }'
    const [[version]] = await api.rows(`select current_setting('server_version_num')::int`)
    if (version >= 180000) return expect(await api.ok(query)).toEqual({ topics: [{ name: 'Rust' }] })
    expect(await api.refused(query)).toMatchObject({
      code: 'BAD_USER_INPUT',
      message: expect.stringContaining('Use ilike'),
    })
  })
})

test('an array of boxes is written, read and compared with its own delimiter', async () => {
  const box = customType({ dataType: () => 'box' })
  const plans = pgTable('plans', { id: integer().primaryKey(), rooms: box().array() })
  const api = await apiForTest({ schema: { plans }, ddl: 'create table plans (id int primary key, rooms box[])' })
  const rooms = ['(1,1),(0,0)', null, '(3,3),(2,2)']
  const list = JSON.stringify(rooms)
  await api.ok(`mutation { createPlan(data: {id: 1, rooms: ${list}}) { __typename } }`)
  expect(await api.rows('select cardinality(rooms), rooms[3]::text from plans')).toEqual([[3, rooms[2]]])
  expect(await api.ok(`{ plans(where: {rooms: {eq: ${list}}}) { rooms } }`)).toEqual({ plans: [{ rooms }] })
})
