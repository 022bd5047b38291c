import { integer, pgTable } from 'drizzle-orm/pg-core'
import { afterAll, beforeAll, expect, test } from 'vitest'
import { graphOf } from '../../src/cascade/graph.ts'
import { chooseMethod } from '../../src/cascade/method.ts'
import { Database } from '../../src/db/database.ts'
import { Session } from '../../src/db/session.ts'
import { buildModel } from '../../src/drizzle/build-model.ts'
import { EVERY_ROW } from '../../src/read/filter.ts'
import { createDatabase } from '../support/api.ts'

// Each parent has children of one kind, which only the catalog knows.
const CHILDREN = {
  plain: 'a int references plain on delete cascade',
  nulling: 'a int references nulling on delete set null',
  deferred: 'a int references deferred deferrable initially deferred',
  watched: 'a int references watched on delete cascade',
  twice: 'a int references twice on delete cascade, b int references twice on delete cascade',
  shared: 'a int references shared on delete set null references shared on delete cascade',
  ruled: 'a int',
}
const parents = Object.keys(CHILDREN)
const schema = {
  ...Object.fromEntries(parents.map((name) => [name, pgTable(name, { id: integer().primaryKey() })])),
  notes: pgTable('ruled_children', { a: integer() }),
}
const notes = { to: 'notes', fields: ['id'], references: ['a'], onDelete: 'cascade' }
const model = buildModel(schema, { tables: { ruled: { relations: { notes } } } })

let database
let graph
beforeAll(async () => {
  database = await createDatabase()
  await database.sql.unsafe(`
    ${parents.map((name) => `create table ${name} (id int primary key); create table ${name}_children (${CHILDREN[name]});`).join('')}
    create function nothing() returns trigger language plpgsql as 'begin return old; end';
    create trigger watch before delete on watched_children for each row execute function nothing()`)
  const session = new Session(new Database({ client: database.sql }), 'read')
  graph = graphOf(await session.catalog(), model)
  await session.rollback()
})
afterAll(() => database.drop())

const NOTHING = { counts: false, via: false, fingerprint: false, keys: 0, blockerKeys: 0, records: [] }
const counts = { wanted: { counts: true } }
const nested = { earlierSteps: { watches: () => false } }

test.each([
  ['plain', 'nothing', {}, 'bare', false],
  ['plain', 'counts', counts, 'counted', false],
  ['plain', 'a limit', { guards: { maxAffected: 0 } }, 'counted', false],
  ['plain', 'the constraints', { wanted: { counts: true, via: true } }, 'counted', false],
  ['plain', 'keys', { wanted: { counts: true, keys: 1 } }, 'names rows', false],
  ['plain', 'its record', { reads: 'rows' }, 'names rows', false],
  ['plain', "its record's relations", { reads: 'relations' }, 'names rows', true],
  ['plain', 'a fingerprint', { wanted: { counts: true, fingerprint: true } }, 'names rows', true],
  ['plain', 'the rows of a preview', { guards: { expect: '' } }, 'names rows', true],
  ['plain', 'counts in a nested write', { ...counts, ...nested }, 'counted', true],
  [
    'plain',
    'counts after a step that changed rows',
    { ...counts, earlierSteps: { watches: () => true } },
    'several steps',
    true,
  ],
  ['nulling', 'counts', counts, 'counted', false],
  ['nulling', 'counts in a nested write', { ...counts, ...nested }, 'several steps', true],
  ['deferred', 'nothing', {}, 'deferred key', true],
  ['ruled', 'nothing', {}, 'rule from the config', false],
  ['watched', 'nothing', {}, 'bare', false],
  ['watched', 'counts', counts, 'trigger', false],
  ['twice', 'counts', counts, 'counted', false],
  ['twice', 'the constraints', { wanted: { counts: true, via: true } }, 'several paths', false],
  ['shared', 'counts', counts, 'overlapping keys', false],
])('a delete from %s that needs %s takes the cheapest way that gives it', (name, _, needs, way, locksLeaves) => {
  const table = model.tables.find(({ key }) => key === name)
  const roots = [{ table, action: 'DELETED', filter: EVERY_ROW }]
  const all = { guards: {}, reads: 'nothing', ...needs, wanted: { ...NOTHING, ...needs.wanted } }
  const kind = ['bare', 'counted'].includes(way) ? { kind: way } : { kind: 'searched', because: way }
  expect(chooseMethod(graph, graph.reach([table]), roots, all)).toEqual({ ...kind, locksLeaves })
})
