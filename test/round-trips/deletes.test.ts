import { describe, expect, test } from 'vitest'
import * as tracker from '../../schema/index.ts'
import { as, auth } from '../access/support.ts'
import { counts } from '../support/api.ts'
import { TRACKER_ROWS } from '../support/api-tracker.ts'
import { DRIVER } from '../support/drivers.ts'
import { useCountedApi } from '../support/round-trips.ts'
import { restore, withTrash } from '../trash/support.ts'
import { TABLES } from './tables.ts'

const COUNTS = 'impact { exact effects { table action count } }'
const KEYS = 'impact { exact effects { table action count keys } }'
const ONE = 'Project(where: {id: 1})'
const GONE = { 'projects DELETED': 1, 'tasks CASCADED': 2, 'comments CASCADED': 4 }
const NAMED = [[1], [1, 2, 3, 4], [1, 2]].map((ids) => ids.map((id) => ({ id })))
const LEFT = [[2], [3, 4], [5, 6, 7, 8]]

/** A search takes one more if any transaction ends while it runs, as those of other tests do. */
const SEARCHED = 3 + 1

/** The payload of an operation that takes at most `most` round trips. postgres.js 3 takes one for each statement. */
async function within(api, most: number, operation: string) {
  const { trips, data } = await api.trips(operation, undefined, as('p1'))
  if (DRIVER !== 'postgres-3') expect(trips).toBeLessThanOrEqual(most)
  return data.it
}

const keysOf = ({ impact }) => impact.effects.map(({ keys }) => keys)
const idsIn = (api, tables = ['projects', 'tasks', 'comments']) =>
  Promise.all(tables.map(async (table) => (await api.rows(`select id from ${table} order by id`)).flat()))

const access = {
  projects: ({ claims }) => ({ name: { eq: claims.sub } }),
  tasks: { via: 'project' },
  comments: { via: 'task' },
}

describe.each([
  ['with no rules', TABLES, 0],
  ['under access rules', { ...TABLES, auth, access }, 0],
  ['with the trash', withTrash(TABLES), 1],
])('%s', (_, options, forTrash) => {
  const api = useCountedApi(options)

  test.each([ONE, 'Project(where: {id: 1}, maxAffected: 7)', 'Projects(where: {id: {lt: 2}})'])(
    'delete%s with counts',
    async (call) => {
      const { impact } = await within(api, 2 + forTrash, `mutation { it: delete${call} { ${COUNTS} } }`)
      expect([impact.exact, counts(impact), await idsIn(api)]).toEqual([true, GONE, LEFT])
    },
  )

  test('a delete with its record and keys', async () => {
    const it = await within(api, SEARCHED + forTrash, `mutation { it: delete${ONE} { record { name } ${KEYS} } }`)
    expect([it.record, counts(it.impact), keysOf(it), await idsIn(api)]).toEqual([{ name: 'p1' }, GONE, NAMED, LEFT])
  })

  test('a delete with the records of its effects', async () => {
    const effects = 'effects { records(limit: 2) { ... on Task { text: title } ... on Comment { text: body } } }'
    const { records, impact } = await within(
      api,
      SEARCHED + forTrash,
      `mutation { it: deleteProjects(where: {id: {lt: 2}}) { records { name } impact { ${effects} } } }`,
    )
    expect(impact.effects.flatMap(({ records }) => records.flatMap(Object.values))).toEqual(['c1', 'c2', 't1', 't2'])
    expect([records, await idsIn(api)]).toEqual([[{ name: 'p1' }], LEFT])
  })

  test('a preview with keys', async () => {
    const it = await within(api, 2, `{ it: previewDelete${ONE} { allowed ${KEYS} } }`)
    expect([it.allowed, counts(it.impact), keysOf(it)]).toEqual([true, GONE, NAMED])
    expect((await idsIn(api)).flat()).toHaveLength(14)
  })

  test.runIf(forTrash)('what those trips keep is restored whole', async () => {
    const before = await idsIn(api)
    const { impact } = await within(api, 3, `mutation { it: delete${ONE} { impact { deletionId } } }`)
    expect((await restore(api, impact.deletionId)).restoredCount).toBe(7)
    expect(await idsIn(api)).toEqual(before)
  })
})

describe("in the example's schema, whose tasks have subtasks", () => {
  const api = useCountedApi({ schema: tracker, rows: TRACKER_ROWS })

  test.each([
    ['counts', 2, COUNTS],
    ['its record and keys', SEARCHED, `record { name } ${KEYS}`],
  ])('a delete with %s', async (_, most, fields) => {
    const { impact } = await within(api, most, `mutation { it: delete${ONE} { ${fields} } }`)
    expect(counts(impact)).toMatchObject({ 'tasks CASCADED': 3, 'document_versions CASCADED': 2 })
    expect(await idsIn(api)).toEqual([[2, 3], [4, 5], [4]])
  })

  test('a preview with the keys of its blockers', async () => {
    const it = await within(api, 2, `{ it: previewDeleteUser(where: {id: 1}) { blockers { keys } ${KEYS} } }`)
    expect([it.blockers, keysOf(it)]).toEqual([[{ keys: [{ id: 1 }] }], Array(3).fill([{ id: 1 }])])
  })
})
