import { boolean, integer, json, pgTable, text, timestamp } from 'drizzle-orm/pg-core'
import { describe, expect, test } from 'vitest'
import { useApi } from '../support/api.ts'
import { column, id, to } from './helpers.ts'

const books = pgTable('books', { id: id() })
const entries = pgTable('entries', {
  id: id(),
  bookId: to(() => books),
  amount: integer(),
  extra: json(),
  locked: boolean().notNull().default(false),
  touchedAt: timestamp().$onUpdate(() => new Date()),
})
const notes = pgTable('notes', { id: id(), entryId: to(() => entries), body: text() })
const grades = pgTable('grades', { id: id(), name: text() })
const masks = pgTable('masks', { id: id(), body: text() })
const totals = pgTable('totals', { id: id(), size: integer() })
const secrets = pgTable('secrets', { id: id(), name: text(), seen: boolean() })

const updated: number[] = []
const api = useApi({
  schema: { books, entries, notes, grades, masks, totals, secrets },
  casing: 'snake_case',
  tables: {
    entries: { hooks: { afterUpdate: (rows) => updated.push(...rows.map(({ record }) => record.id)) } },
    secrets: { hide: ['id'] },
  },
  after: `create function guard() returns trigger language plpgsql as $$ begin
      if new.amount > 100 then raise exception 'At most 100'; end if;
      return case when not coalesce(old.locked, false) then new end; end $$;
    create trigger guard before insert or update on entries for each row execute function guard();
    create trigger quiet before update on notes for each row execute function suppress_redundant_updates_trigger();
    create rule keep as on update to grades where old.name = 'guest' do instead nothing;
    create rule shut as on insert to grades where new.name = 'root' do instead nothing;
    drop table masks, totals;
    create view masks as select id, upper(max(body)) as body from notes group by id;
    create view totals as select 1 as id, count(*)::int as size from notes;
    create function unmask() returns trigger language plpgsql as $$ begin update notes set body = new.body where id = old.id; return new; end $$;
    create trigger unmask instead of update on masks for each row execute function unmask()`,
  rows: `insert into books values (1), (2); insert into entries (book_id, amount, extra, locked) values (1, 10, '{"a": 1}', true), (1, 20, null, false);
    insert into notes (body) values ('a'), ('b'); insert into grades (name) values ('guest'), ('editor')`,
})

const amounts = () => column(api, 'select amount from entries order by id')

describe('a row that a trigger skips', () => {
  test('is not counted, returned or shown to a hook by a bulk update', async () => {
    updated.length = 0
    const { updateEntries } = await api.ok(
      'mutation { updateEntries(where: {bookId: {eq: 1}}, data: {amount: 0}) { count records { id } } }',
    )
    expect([updateEntries, updated, await amounts()]).toEqual([{ count: 1, records: [{ id: 2 }] }, [2], [10, 0]])
  })

  test('is left out by a nested filter', async () => {
    await api.ok(
      'mutation { updateBook(where: {id: 1}, data: {entries: {updateMany: {where: {}, data: {amount: 0}}}}) { __typename } }',
    )
    expect(await amounts()).toEqual([10, 0])
  })

  test.each([
    ['updateEntry(where: {id: 1}, data: {amount: 0})', ['data']],
    ['updateEntry(where: {id: 1}, increment: {amount: 1})', ['data']],
    ['updateBook(where: {id: 2}, data: {entries: {connect: {id: 1}}})', ['data', 'entries', 'connect', 0]],
    ['updateBook(where: {id: 1}, data: {entries: {set: []}})', ['data', 'entries', 'set']],
    ['updateEntries(all: true, data: {amount: 0, notes: {create: {}}})', ['data']],
  ])('is FORBIDDEN where the field cannot do without it: %s', async (field, inputPath) => {
    expect(await api.refused(`mutation { ${field} { __typename } }`)).toMatchObject({
      code: 'FORBIDDEN',
      table: 'entries',
      inputPath,
    })
  })

  test('is a success where nothing would have changed', async () => {
    const before = await api.dump()
    expect(
      await api.ok(`mutation { updateEntry(where: {id: 1}, data: {amount: 10, extra: {a: 1}}) { record { amount } }
        updateNote(where: {id: 1}, data: {body: "a"}) { record { body } } }`),
    ).toEqual({ updateEntry: { record: { amount: 10 } }, updateNote: { record: { body: 'a' } } })
    expect(await api.dump()).toEqual(before)
    expect(await api.ok('mutation { updateNotes(all: true, data: {body: "a"}) { count } }')).toEqual({
      updateNotes: { count: 1 },
    })
  })
})

test.each([
  [
    'createBook(data: {id: 3, entries: {create: [{amount: 1}, {amount: 101}, {amount: 2}]}})',
    ['data', 'entries', 'create', 1],
  ],
  ['updateEntry(where: {id: 2}, data: {amount: 101})', ['data']],
])("a trigger's refusal reaches the client, with its place: %s", async (field, inputPath) => {
  expect(await api.refused(`mutation { ${field} { __typename } }`)).toMatchObject({
    code: 'FORBIDDEN',
    message: expect.stringContaining('At most 100'),
    inputPath,
  })
})

describe('a table with a DO INSTEAD rule', () => {
  test.each([
    ['updateGrade(where: {id: 2}, data: {name: "writer"}) { record { name } }', { record: { name: 'writer' } }],
    ['updateGrade(where: {id: 2}, data: {id: 7, name: "writer"}) { record { id } }', { record: { id: 7 } }],
    ['updateGrades(all: true, data: {name: "writer"}) { count }', { count: 1 }],
    ['updateGrades(all: true, data: {name: "writer"}) { count records { id } }', { count: 1, records: [{ id: 2 }] }],
  ])('is updated where the rule lets it: %s', async (field, answer) => {
    expect((await api.ok(`mutation { it: ${field} }`)).it).toEqual(answer)
    expect(await column(api, 'select name from grades order by id')).toEqual(['guest', 'writer'])
  })

  test.each([
    'updateGrade(where: {id: 1}, data: {name: "x"}) { __typename }',
    'createGrade(data: {name: "x"}) { record { id } }',
    'createGrades(data: {name: "root"}) { count }',
  ])('names the rule where it does not: %s', async (field) => {
    expect(await api.refused(`mutation { ${field} }`)).toMatchObject({
      code: 'FORBIDDEN',
      table: 'grades',
      message: expect.stringContaining('rule'),
    })
  })
})

describe('a view that the schema calls a table', () => {
  test('is updated through its trigger', async () => {
    expect(await api.ok('mutation { updateMask(where: {id: 1}, data: {body: "new"}) { record { body } } }')).toEqual({
      updateMask: { record: { body: 'NEW' } },
    })
    expect(await column(api, 'select body from notes order by id')).toEqual(['new', 'b'])
  })

  test.each(['updateTotal(where: {id: 1}, data: {size: 0})', 'createTotal(data: {size: 0})'])(
    'says that it cannot be written: %s',
    async (field) => {
      expect(await api.refused(`mutation { ${field} { __typename } }`)).toMatchObject({
        code: 'FORBIDDEN',
        message: expect.stringContaining('view'),
      })
    },
  )
})

test("a bulk update's records do not come in the order of a hidden key", async () => {
  const names = async (first, second) => {
    await api.sql.unsafe(`delete from secrets; insert into secrets (id, name) values (${first}, 'x'), (${second}, 'y')`)
    return (await api.ok('mutation { updateSecrets(all: true, data: {seen: true}) { records { name } } }'))
      .updateSecrets.records
  }
  expect(await names(2, 1)).toEqual(await names(1, 2))
  expect(await column(api, 'select seen from secrets')).toEqual([true, true])
})
