import { integer, pgTable, text } from 'drizzle-orm/pg-core'
import { describe, expect, test } from 'vitest'
import { apiForTest, counts } from '../support/api.ts'
import { apiFor, COUNTS, FULL, ids, keysOf, preview, refuse, remove, trigger } from './support.ts'

const SELECTIONS = ['count', `count ${COUNTS}`, `count records { id } ${FULL}`]
const DDL = `create table grades (id int primary key, note text);
  create table pupils (id int primary key, grade_id int references grades on delete cascade);
  create table log (id int primary key);
  insert into grades values (1), (2); insert into pupils values (1, 1), (2, 2); insert into log values (1), (2)`

test.each([
  ['does nothing', 'where old.id = 1 do instead nothing', [2]],
  ['marks the row', `where old.id = 1 do instead update grades set note = 'gone' where id = old.id`, [2]],
  ['deletes from another table', 'do instead delete from log where id = old.id', []],
])('under a rule that %s instead, only rows that went are counted', async (_, rule, gone) => {
  const api = await apiFor(`${DDL}; create rule keep as on delete to grades ${rule}`)
  expect((await preview(api, 'Grades(all: true)')).impact.caveats).toEqual([
    { reason: 'RULE', table: 'grades', trigger: 'keep' },
  ])
  for (const fields of SELECTIONS) {
    const { it } = await api.ok(
      `mutation ${fields.includes('records') ? '' : '@dryRun'} { it: deleteGrades(all: true) { ${fields} } }`,
    )
    expect(it.count).toBe(gone.length)
    if (it.impact) expect(counts(it.impact)['grades DELETED'] ?? 0).toBe(gone.length)
    if (it.records) expect(it.records.map(({ id }) => id)).toEqual(gone)
  }
  expect(await refuse(api, 'Grade(where: {id: 1})', '__typename')).toMatchObject({ code: 'FORBIDDEN' })
  expect(await ids(api, 'pupils')).toEqual([1, 2].filter((id) => !gone.includes(id)))
})

test("the config's cascade works beside a rule, and never takes the children of a row that stays", async () => {
  const api = await apiFor(
    `${DDL.replace(' on delete cascade', '')}; create rule keep as on delete to grades where old.id = 1 do instead nothing`,
    { tables: { grades: { relations: { pupils: { onDelete: 'cascade' } } } } },
  )
  expect(await refuse(api, 'Grades(all: true)')).toMatchObject({
    code: 'FORBIDDEN',
    message: expect.stringContaining('rule'),
  })
  expect(counts(await remove(api, 'Grade(where: {id: 2})'))).toEqual({ 'grades DELETED': 1, 'pupils CASCADED': 1 })
  expect([await ids(api, 'grades'), await ids(api, 'pupils')]).toEqual([[1], [1]])
  await api.sql.unsafe('insert into grades values (2); update pupils set grade_id = 2')
  expect(counts(await remove(api, 'Grades(all: true)'))).toEqual({ 'grades DELETED': 1, 'pupils CASCADED': 1 })
  expect([await ids(api, 'grades'), await ids(api, 'pupils')]).toEqual([[1], []])
})

test("a trigger's refusal is FORBIDDEN with its message, and its accident is masked and logged", async () => {
  const lines = []
  const body = `if old.id = 1 then raise exception 'A paid pupil stays'; end if; perform 1 / 0; return old`
  const log = { level: 'error', stream: { write: (line) => lines.push(line) } }
  const api = await apiFor(`${DDL}; ${trigger('check_pupil', 'before delete on pupils', body)}`, { log })
  for (const fields of ['__typename', COUNTS, FULL]) {
    expect(await refuse(api, 'Grade(where: {id: 1})', fields)).toEqual({
      code: 'FORBIDDEN',
      message: 'where: A paid pupil stays',
      inputPath: ['where'],
      table: 'grades',
    })
  }
  expect(lines).toEqual([])
  expect(await refuse(api, 'Grade(where: {id: 2})')).toEqual({
    code: 'INTERNAL_SERVER_ERROR',
    message: 'Unexpected error.',
  })
  expect(lines).toEqual([expect.stringContaining('division by zero')])
})

describe('a view that Drizzle knows as a table', () => {
  const masks = pgTable('masks', { id: integer().primaryKey(), note: text() })
  const viewApi = (view, options = {}) => apiForTest({ schema: { masks }, ddl: `${DDL}; ${view}`, ...options })
  const PLAIN = 'create view masks as select * from grades'
  const GROUPED = 'create view masks as select id, max(note) as note from grades group by id'
  const instead = (body) => `${GROUPED}; ${trigger('pass_on', 'instead of delete on masks', `${body}; return old`)}`

  test.each([
    ['by itself', PLAIN],
    ['by a trigger', instead('delete from grades where id = old.id')],
  ])('is deleted from %s, and each row counts once', async (_, view) => {
    const api = await viewApi(view)
    const { impact } = await preview(api, 'Mask(where: {id: 1})')
    expect([impact.exact, keysOf(impact)]).toEqual([false, { 'masks DELETED': [{ id: 1 }] }])
    expect(await refuse(api, 'Mask(where: {id: 1}, maxAffected: 1)', '__typename')).toMatchObject({
      code: 'IMPACT_EXCEEDED',
    })
    const { it } = await api.ok(`mutation { it: deleteMask(where: {id: 1}) { record { id } ${FULL} } }`)
    expect(it).toMatchObject({ record: { id: 1 }, impact: { deletedCount: 2 } })
    expect(it.impact.caveats).toContainEqual({ reason: 'VIEW', table: 'masks', trigger: null })
    expect(keysOf(it.impact)).toEqual({ 'masks DELETED': [{ id: 1 }], 'pupils CASCADED': [] })
    expect([await ids(api, 'grades'), await ids(api, 'pupils')]).toEqual([[2], [2]])
  })

  test('runs its delete hooks', async () => {
    const seen = []
    const api = await viewApi(PLAIN, {
      tables: { masks: { hooks: { afterDelete: (rows) => void seen.push(...rows) } } },
    })
    await remove(api, 'Mask(where: {id: 2})')
    expect([seen, await ids(api, 'grades')]).toEqual([[{ id: 2, note: null }], [1]])
  })

  test('reports no deletion where its trigger only marks the row', async () => {
    const api = await viewApi(instead(`update grades set note = 'gone' where id = old.id`))
    expect(await remove(api, 'Mask(where: {id: 1})')).toMatchObject({ deletedCount: 0, exact: false })
    expect(await ids(api, 'grades')).toEqual([1, 2])
  })

  test.each([
    [GROUPED, { code: 'FORBIDDEN', message: expect.stringContaining('view "masks"') }],
    [`${PLAIN}; alter table log add foreign key (id) references grades`, { code: 'DELETE_BLOCKED', table: 'log' }],
  ])('names the cause of a refusal: %s', async (view, error) => {
    expect(await refuse(await viewApi(view), 'Mask(where: {id: 1})')).toMatchObject(error)
  })
})
