import { sql } from 'drizzle-orm'
import {
  boolean,
  char,
  check,
  customType,
  date,
  foreignKey,
  integer,
  numeric,
  pgEnum,
  pgTable,
  primaryKey,
  text,
  timestamp,
  unique,
  uniqueIndex,
  uuid,
} from 'drizzle-orm/pg-core'
import { describe, expect, onTestFinished, test } from 'vitest'
import { range, useApi } from '../support/api.ts'
import { column, id, to } from './helpers.ts'

const polls = pgTable('polls', { id: id() })
const child = () => ({ id: id(), pollId: to(() => polls).notNull() })
const choices = pgTable(
  'choices',
  {
    ...child(),
    position: integer().notNull(),
    edits: integer()
      .notNull()
      .default(0)
      .$onUpdate(() => sql`edits + 1`),
  },
  (t) => [unique().on(t.pollId, t.position), check('positive', sql`position > 0`)],
)
const addresses = pgTable('addresses', { ...child(), main: boolean().notNull().default(false) }, (t) => [
  uniqueIndex().on(t.pollId).where(sql`main`),
])
const medal = pgEnum('medal', ['GOLD', 'SILVER', 'BRONZE'])
const span = customType({ dataType: () => 'int4range' })
const KINDS = {
  text: [text(), 'a', 'b'],
  code: [char({ length: 2 }), 'AB', 'CD'],
  mail: [text(), 'a@x.org', 'b@x.org'],
  ranked: [integer(), 1, 3],
  amount: [numeric({ precision: 3, scale: 1 }), '99.9', '1.5'],
  day: [date(), '2026-01-01', '2026-01-02'],
  at: [timestamp(), '2026-01-01T00:00:00.000000Z', '2026-01-02T00:00:00.000000Z'],
  token: [uuid(), '00000000-0000-0000-0000-000000000001', '00000000-0000-0000-0000-000000000002'],
  medal: [medal(), 'GOLD', 'SILVER'],
  span: [span(), '[1,5)', '[5,9)'],
  flag: [boolean(), true, false],
}
const entries = pgTable('entries', {
  ...child(),
  ...Object.fromEntries(Object.entries(KINDS).map(([name, [type]]) => [name, type.notNull()])),
})
const units = pgTable('units', { code: text().primaryKey(), pollId: to(() => polls), body: text() })
const measures = pgTable('measures', { ...child(), unitCode: text() }, (t) => [
  foreignKey({ name: 'unit_key', columns: [t.unitCode], foreignColumns: [units.code] }).onUpdate('cascade'),
])
const frames = pgTable(
  'frames',
  { pollId: to(() => polls).notNull(), position: integer().notNull(), body: text() },
  (t) => [primaryKey({ name: 'frames_key', columns: [t.pollId, t.position] })],
)
const steps = pgTable('steps', { ...child(), position: integer().notNull() }, (t) => [
  unique().on(t.pollId, t.position),
])

const api = useApi({
  schema: { polls, choices, addresses, medal, entries, units, measures, frames, steps },
  casing: 'snake_case',
  after: `${Object.keys(KINDS)
    .filter((name) => !/mail|span/.test(name))
    .map((name) => `create unique index on entries ("${name}");`)
    .join('')}
    create unique index on entries (lower(mail));
    alter table entries add exclude using gist (span with &&), add check (code ~ '^[A-Z]{2}$'), add check (mail like '%@%'), add check (ranked between 1 and 3);
    alter table frames drop constraint frames_key, add primary key (poll_id, position) deferrable initially deferred;
    create table history (step int, position int);
    create function note() returns trigger language plpgsql as 'begin insert into history values (new.id, new.position); return null; end';
    create trigger note after update on steps for each row execute function note()`,
  rows: `insert into polls values (default), (default); insert into choices (poll_id, position) values (1, 1), (1, 2), (1, 3), (2, 1);
    insert into addresses (poll_id, main) values (1, true), (1, false), (1, false), (2, true);
    insert into entries values ${[1, 2].map((i) => `(${i}, 1, ${Object.values(KINDS).map((kind) => `'${kind[i]}'`)})`)};
    insert into frames values (1, 1, 'a'), (1, 2, 'b'), (1, 3, 'c')`,
})

const UPDATE = 'mutation($data: PollUpdateInput) { updatePoll(where: {id: 1}, data: $data) { record { id } } }'
const updates = (field, pairs) => ({
  update: pairs.map(([id, value]) => ({ where: { id }, data: { [field]: value } })),
})
const update = (data) => api.ok(UPDATE, { data })
const positions = (table = 'choices') => column(api, `select position from ${table} where poll_id = 1 order by id`)

describe('under a plain unique constraint', () => {
  test.each([
    [
      'swap',
      [
        [1, 2],
        [2, 1],
      ],
      [2, 1, 3],
    ],
    [
      'rotate',
      [
        [1, 2],
        [2, 3],
        [3, 1],
      ],
      [2, 3, 1],
    ],
    [
      'shift, in any order of the input',
      [
        [1, 2],
        [2, 3],
        [3, 4],
      ],
      [2, 3, 4],
    ],
    [
      'swap by way of a value that the client picks',
      [
        [1, 9],
        [2, 1],
        [1, 2],
      ],
      [2, 1, 3],
    ],
  ])('positions %s, and $onUpdate fires once', async (_, pairs, expected) => {
    await update({ choices: updates('position', pairs) })
    expect(await positions()).toEqual(expected)
    expect(await column(api, 'select max(edits) from choices')).toEqual([1])
  })

  test('a row takes the position of one that moves to a new parent', async () => {
    await update({
      choices: {
        update: [
          { where: { id: 2 }, data: { poll: { create: {} } } },
          { where: { id: 3 }, data: { position: 2 } },
        ],
      },
    })
    expect(await api.rows('select poll_id, position from choices order by id')).toEqual([
      [1, 1],
      [3, 2],
      [1, 2],
      [2, 1],
    ])
  })

  test('two rows change parents and keep their position', async () => {
    await api.ok(
      `mutation { updateChoice(where: {id: 4}, data: {poll: {connect: {id: 1}, update: {choices: {connect: {id: 1}}}}}) { record { id } } }`,
    )
    expect(await api.rows('select poll_id, position from choices where id in (1, 4) order by id')).toEqual([
      [2, 1],
      [1, 1],
    ])
  })

  test('a new first row goes in ahead of the rest', async () => {
    await update({
      choices: {
        ...updates('position', [
          [1, 2],
          [2, 3],
          [3, 4],
        ]),
        create: { position: 1 },
      },
    })
    expect(await positions()).toEqual([2, 3, 4, 1])
  })

  test.each([3, 40])('an increment shifts %i rows', async (size) => {
    await api.sql`insert into choices (poll_id, position) select 1, i from generate_series(4, ${size}::int) i`
    const { updateChoices } = await api.ok(
      'mutation { updateChoices(where: {pollId: {eq: 1}}, increment: {position: 1}) { count } }',
    )
    expect([updateChoices.count, await positions()]).toEqual([size, range(size, (i) => i + 2)])
  })

  test('a list is reversed in as many statements for 400 rows as for 40', async () => {
    const statementsFor = async (size) => {
      await api.sql`delete from choices`
      await api.sql`insert into choices (id, poll_id, position) select i, 1, i from generate_series(1, ${size}::int) i`
      const sent = await api.statements(() =>
        update({
          choices: updates(
            'position',
            range(size, (i) => [i + 1, size - i]),
          ),
        }),
      )
      expect(await positions()).toEqual(range(size, (i) => size - i))
      return sent.length
    }
    expect(await statementsFor(400)).toBe(await statementsFor(40))
  })

  test('a value that stays taken is an error at its element, beside a swap too', async () => {
    await api.sql`insert into choices (poll_id, position) values (1, 4)`
    const error = await api.refused(UPDATE, {
      data: {
        choices: updates('position', [
          [1, 2],
          [2, 1],
          [5, 3],
        ]),
      },
    })
    expect(error).toMatchObject({ code: 'UNIQUE_VIOLATION', inputPath: ['data', 'choices', 'update', 2, 'data'] })
  })

  test('a trigger sees no spare value in a chain, and one in a ring', async () => {
    await api.sql`insert into steps (poll_id, position) select 1, i from generate_series(1, 12) i`
    await update({
      steps: updates(
        'position',
        range(12, (i) => [i + 1, i + 2]),
      ),
    })
    expect(await column(api, 'select count(*)::int from history')).toEqual([12])
    await update({
      steps: updates(
        'position',
        range(12, (i) => [i + 1, ((i + 1) % 12) + 2]),
      ),
    })
    expect(await column(api, 'select count(*)::int from history')).toEqual([25])
    expect(await positions('steps')).toEqual(range(12, (i) => ((i + 1) % 12) + 2))
  })

  test('a row is never left with its spare value', async () => {
    await api.sql.unsafe(`insert into steps (poll_id, position) values (1, 1), (1, 2);
      create function skip() returns trigger language plpgsql as 'begin return case when old.position <= 2 then new end; end';
      create trigger skip before update on steps for each row execute function skip()`)
    onTestFinished(() => api.sql`drop function skip cascade`)
    const move = (from, position) => ({ where: { position: { eq: from } }, data: { position } })
    expect((await api.refused(UPDATE, { data: { steps: { updateMany: [move(1, 2), move(2, 1)] } } })).code).toBe(
      'FORBIDDEN',
    )
  })

  test('keys swap under their children, and a child that is given one gets the new holder', async () => {
    await api.sql.unsafe(
      `insert into units values ('m', 1, 'first'), ('s', 1, 'second'); insert into measures (poll_id, unit_code) values (1, 'm'), (1, 's'), (1, null)`,
    )
    const rename = (from, code) => ({ where: { code: from }, data: { code } })
    await update({ units: { update: [rename('m', 's'), rename('s', 'm')] }, measures: updates('unitCode', [[3, 'm']]) })
    expect(await api.rows('select code, body from measures join units on code = unit_code order by id')).toEqual([
      ['s', 'first'],
      ['m', 'second'],
      ['m', 'second'],
    ])
  })
})

describe('a new parent takes the key of a deleted one, and its children', () => {
  const data = {
    units: { delete: { code: 'm' }, create: { code: 'm', body: 'new', measures: { connect: { id: 1 } } } },
  }
  const prepare = async (action) => {
    const key = (rule) =>
      `alter table measures drop constraint unit_key, add constraint unit_key foreign key (unit_code) references units ${rule}`
    await api.sql.unsafe(`insert into units values ('m', 1, 'old'); insert into measures (poll_id, unit_code) values (1, 'm');
      ${key(`on delete cascade on update ${action}`)}, alter unit_code set not null`)
    onTestFinished(() => api.sql.unsafe(`${key('on update cascade')}, alter unit_code drop not null`))
  }

  test('where they follow its key', async () => {
    await prepare('cascade')
    await update(data)
    expect(await api.rows('select id, code, body from measures join units on code = unit_code')).toEqual([
      [1, 'm', 'new'],
    ])
  })

  test('but not where they would be lost on the way', async () => {
    await prepare('set null')
    expect((await api.refused(UPDATE, { data })).code).toBe('UNIQUE_VIOLATION')
  })
})

describe('two rows swap', () => {
  const swap = (field) => ({
    entries: updates(field, [
      [1, KINDS[field][2]],
      [2, KINDS[field][1]],
    ]),
  })

  test.each(Object.keys(KINDS).filter((field) => field !== 'flag'))('their %s', async (field) => {
    const others = () => api.rows(`select to_jsonb(e) - '${field}' from entries e order by id`)
    const before = await others()
    await update(swap(field))
    expect((await api.ok(`{ entries { ${field} } }`)).entries.map((entry) => entry[field])).toEqual([
      KINDS[field][2],
      KINDS[field][1],
    ])
    expect(await others()).toEqual(before)
  })

  test('but not in a column with no value to spare', async () => {
    expect(await api.refused(UPDATE, { data: swap('flag') })).toMatchObject({
      code: 'UNIQUE_VIOLATION',
      fields: ['flag'],
    })
  })
})

describe('a flag under a partial unique index', () => {
  const flagged = () => column(api, 'select id from addresses where main order by id')
  const set = (where, main) => ({ where, data: { main } })

  test.each([[{ main: { eq: true } }], [{ id: { ne: 2 } }]])(
    'moves to one row from those that pass %j',
    async (where) => {
      await update({ addresses: { updateMany: set(where, false), update: set({ id: 2 }, true) } })
      expect(await flagged()).toEqual([2, 4])
    },
  )

  test('moves to a row that comes earlier in the table', async () => {
    await update({
      addresses: updates('main', [
        [3, true],
        [1, false],
      ]),
    })
    await update({ addresses: { updateMany: [set({}, false), set({ id: { eq: 1 } }, true)] } })
    expect(await flagged()).toEqual([1, 4])
  })

  test('moves to the row that the field addresses', async () => {
    await api.ok(`mutation { updateAddress(where: {id: 2}, data: {main: true,
      poll: {update: {addresses: {updateMany: {where: {main: {eq: true}}, data: {main: false}}}}}}) { record { id } } }`)
    expect(await flagged()).toEqual([2, 4])
  })

  test('stays on two rows that change parents', async () => {
    await api.ok(
      'mutation { updateAddress(where: {id: 4}, data: {poll: {connect: {id: 1}, update: {addresses: {connect: {id: 1}}}}}) { record { id } } }',
    )
    expect(await api.rows('select id, poll_id from addresses where main order by id')).toEqual([
      [1, 2],
      [4, 1],
    ])
  })
})

describe('while two rows share a deferred primary key', () => {
  const MOVE_A = 'a: updateFrame(where: {pollId: 1, position: 1}, data: {position: 2}) { record { body } }'

  test.each([
    [
      'updateFrames(where: {body: {eq: "b"}}, data: {position: 1}) { records { body } }',
      { records: [{ body: 'b' }] },
      'bac',
    ],
    [
      'updatePoll(where: {id: 1}, data: {frames: {updateMany: {where: {body: {eq: "b"}}, data: {position: 1}}}}) { record { id } }',
      { record: { id: 1 } },
      'bac',
    ],
    [
      'updatePoll(where: {id: 1}, data: {frames: {deleteMany: {body: {eq: "b"}}}}) { impact { deletedCount } }',
      { impact: { deletedCount: 1 } },
      'ac',
    ],
  ])('each is told from the other: %s', async (field, b, order) => {
    expect(await api.ok(`mutation { ${MOVE_A} b: ${field} }`)).toEqual({ a: { record: { body: 'a' } }, b })
    expect((await column(api, 'select body from frames order by position')).join('')).toBe(order)
  })

  test.each([
    'updateFrame(where: {pollId: 1, position: 2}, data: {body: "x"})',
    'deleteFrame(where: {pollId: 1, position: 2})',
    'upsertFrame(where: {pollId: 1, position: 2}, create: {position: 2}, update: {body: "x"})',
    'updatePoll(where: {id: 1}, data: {frames: {delete: {position: 2}}})',
  ])('that key names neither: %s', async (field) => {
    expect(await api.refused(`mutation { ${MOVE_A} ${field} { __typename } }`)).toMatchObject({
      code: 'UNIQUE_VIOLATION',
      message: expect.stringContaining('2 frames have this pollId and position'),
    })
  })
})
