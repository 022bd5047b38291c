import { eq } from 'drizzle-orm'
import * as pg from 'drizzle-orm/pg-core'
import { expect, test } from 'vitest'
import { useApi } from '../support/api.ts'
import { isDrizzle1, isOldest, matrixOf } from './versions.ts'

const mood = pg.pgEnum('mood', ['calm', 'loud'])
const shouted = pg.customType({
  dataType: () => 'text',
  toDriver: (value) => value.toUpperCase(),
  fromDriver: (value) => value.toLowerCase(),
})
const instant = new Date('2026-03-04T10:00:00.123Z')

// The column, and a value as Drizzle's own queries take and give it.
const VALUES = {
  bigintNumber: [pg.bigint({ mode: 'number' }), 5],
  bigint: [pg.bigint({ mode: 'bigint' }), 9007199254740993n],
  bigints: [pg.bigint({ mode: 'bigint' }).array(), [9007199254740993n]],
  numeric: [pg.numeric(), '1.50'],
  ...(!isOldest && { numericNumber: [pg.numeric({ mode: 'number' }), 1.5] }),
  real: [pg.real(), 0.5],
  boolean: [pg.boolean(), false],
  booleans: [pg.boolean().array(), [true, false]],
  timestampString: [pg.timestamp({ mode: 'string' }), '2026-03-04 10:00:00.123456'],
  timestamp: [pg.timestamp(), instant],
  instants: [pg.timestamp({ withTimezone: true }).array(), [instant]],
  date: [pg.date(), '2026-03-04'],
  dateObject: [pg.date({ mode: 'date' }), new Date('2026-03-04')],
  interval: [pg.interval(), '2 days'],
  json: [pg.json(), [1, { a: null }]],
  jsonText: [pg.jsonb(), 'text'],
  jsons: [pg.jsonb().array(), [{ a: '"' }]],
  point: [pg.point(), [1, 2.5]],
  pointObject: [pg.point({ mode: 'xy' }), { x: 1, y: 2.5 }],
  matrix: [matrixOf(pg.integer()), [[1], [2]]],
  moods: [mood().array(), ['loud']],
  custom: [shouted(), 'a'],
  customs: [shouted().array(), ['a', 'b,c']],
  ...(isDrizzle1 && {
    bytea: [pg.bytea(), Buffer.from([0, 255])],
    bigintString: [pg.bigint({ mode: 'string' }), '9007199254740993'],
    customWithCodec: [pg.customType({ dataType: () => 'bigint', codec: 'bigint' })(), 7n],
  }),
}
const samples = pg.pgTable('samples', {
  id: pg.serial().primaryKey(),
  ...Object.fromEntries(Object.entries(VALUES).map(([name, [column]]) => [name, column])),
})

let data: object
let seen: object[]
const hooks = {
  beforeCreate: ([row]) => Object.assign(row.data, data),
  async afterCreate([record], { db }) {
    await db.insert(samples).values(data)
    seen = [
      record,
      ...(await db.select().from(samples).where(eq(samples.id, 1))),
      ...(await db.query.samples.findMany()),
    ]
  },
}
const api = useApi({ schema: { mood, samples }, tables: { samples: { hooks } } })

test.each(Object.entries(VALUES))(
  "%s is the same in a hook's data, its records and its db",
  async (name, [, value]) => {
    data = { [name]: value }
    await api.ok('mutation { createSample(data: {}) { record { id } } }')
    expect(seen.map((row) => row[name])).toEqual([value, value, value, value])
    const [ours, drizzles] = (await api.rows(`select "${name}"::text from samples order by id`)).flat()
    expect(ours).toBe(drizzles)
  },
)
