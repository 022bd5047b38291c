import { describe, expect, test } from 'vitest'
import { counts } from '../support/api.ts'
import { useTracker } from '../support/api-tracker.ts'

const api = useTracker()
const COUNTS = 'impact { deletedCount exact effects { table action count } }'
const FULL = 'impact { deletedCount exact fingerprint effects { table action count via keys } }'
const ALPHA = {
  'projects DELETED': 1,
  'tasks CASCADED': 3,
  'comments CASCADED': 3,
  'attachments CASCADED': 2,
  'task_labels CASCADED': 2,
  'documents CASCADED': 1,
  'document_versions CASCADED': 2,
}

describe.each([
  ['counts alone', COUNTS],
  ['keys', FULL],
])('a delete that reports %s', (_, impactFields) => {
  test('P1: leaves the cascade to the database, and reports every level', async () => {
    let impact
    const statements = await api.statements(async () => {
      impact = (await api.ok(`mutation { deleteProject(where: {id: 1}) { ${impactFields} } }`)).deleteProject.impact
    })
    expect(counts(impact)).toEqual(ALPHA)
    expect(impact).toMatchObject({ deletedCount: 14, exact: true })
    expect(statements.filter((text) => /delete from|update \S+ (t )?set/.test(text))).toEqual([
      expect.stringMatching(/^delete from "projects"/),
    ])
    expect(
      await api.rows(`select (select array_agg(id order by id) from tasks), (select array_agg(id) from comments),
      (select count(*)::int from attachments), (select count(*)::int from labels), (select count(*)::int from document_versions)`),
    ).toEqual([[[4, 5], [4], 0, 3, 0]])
  })

  test('P1: does the same by a filter, and counts a root that a cascade also reaches once', async () => {
    const { deleteTasks } = await api.ok(
      `mutation { deleteTasks(where: {id: {in: [1, 2, 5]}}) { count ${impactFields} } }`,
    )
    expect(deleteTasks.count).toBe(3)
    expect(counts(deleteTasks.impact)).toEqual({
      'tasks DELETED': 3,
      'tasks CASCADED': 1,
      'comments CASCADED': 3,
      'attachments CASCADED': 2,
      'task_labels CASCADED': 2,
    })
    expect(await api.rows('select id from tasks')).toEqual([[4]])
  })

  test('reports SET NULL', async () => {
    const { impact } = (await api.ok(`mutation { deleteUser(where: {handle: "backend"}) { ${impactFields} } }`))
      .deleteUser
    expect(counts(impact)).toEqual({ 'users DELETED': 1, 'tasks SET_NULL': 3, 'comments SET_NULL': 2 })
    expect(impact).toMatchObject({ deletedCount: 1, exact: true })
    expect(await api.rows('select id from tasks where assignee_id is not null')).toEqual([[1]])
  })

  test('is blocked by RESTRICT, and names the blockers', async () => {
    expect(await api.refused(`mutation { deleteUser(where: {id: 1}) { ${impactFields} } }`)).toMatchObject({
      code: 'DELETE_BLOCKED',
      inputPath: ['where'],
      blockers: [{ table: 'projects', constraint: 'projects_owner_id_users_id_fk', count: 1, keys: [{ id: 1 }] }],
    })
  })

  test('finds nothing', async () => {
    expect(await api.refused(`mutation { deleteTask(where: {id: 99}) { ${impactFields} } }`)).toMatchObject({
      code: 'NOT_FOUND',
      inputPath: ['where'],
    })
    const { deleteTasks } = await api.ok(`mutation { deleteTasks(where: {id: {eq: 99}}) { count ${impactFields} } }`)
    expect(deleteTasks).toMatchObject({ count: 0, impact: { deletedCount: 0, exact: true, effects: [] } })
  })
})

test('keys, records and constraints are given at every level, as they were', async () => {
  const { record, impact } = (
    await api.ok(`mutation { deleteProject(where: {id: 1}) {
      record { name tasksCount tasks(limit: 1) { comments { body } labels { name } } documents { currentVersion { body } } }
      impact { effects { table via keys first: keys(limit: 1) records(limit: 2) {
        __typename ... on Task { title commentsCount } ... on Attachment { comment { task { title } } } } } } } }`)
  ).deleteProject
  expect(record).toEqual({
    name: 'Alpha',
    tasksCount: 3,
    tasks: [{ comments: [{ body: 'c1' }, { body: 'c2' }], labels: [{ name: 'bug' }, { name: 'ui' }] }],
    documents: [{ currentVersion: { body: 'v2' } }],
  })
  const effects = Object.fromEntries(impact.effects.map((effect) => [effect.table, effect]))
  expect(effects.projects).toMatchObject({ via: [], keys: [{ id: 1 }], records: [{ __typename: 'Project' }] })
  expect(effects.tasks).toMatchObject({
    via: ['tasks_parent_id_tasks_id_fk', 'tasks_project_id_projects_id_fk'],
    keys: [{ id: 1 }, { id: 2 }, { id: 3 }],
    first: [{ id: 1 }],
    records: [
      { title: 'a1', commentsCount: 2 },
      { title: 'a2', commentsCount: 0 },
    ],
  })
  expect(effects.task_labels.keys).toEqual([
    { taskId: 1, labelId: 1 },
    { taskId: 1, labelId: 2 },
  ])
  expect(effects.attachments.records.map(({ comment }) => comment.task.title)).toEqual(['a1', 'a3'])
  expect(await api.rows('select id from projects order by id')).toEqual([[2], [3]])
})

test('a row that was set to NULL is given as it was', async () => {
  const { deleteDocumentVersions } = await api.ok(`mutation { deleteDocumentVersions(all: true) { records { body }
    impact { effects { action records { ... on Document { currentVersionId } } } } } }`)
  expect(deleteDocumentVersions.records).toEqual([{ body: 'v1' }, { body: 'v2' }])
  expect(deleteDocumentVersions.impact.effects[1]).toEqual({ action: 'SET_NULL', records: [{ currentVersionId: 2 }] })
  expect(await api.rows('select current_version_id from documents')).toEqual([[null]])
})

describe.each(['deleteTasks(', 'updateTasks(data: {title: "same"}, '])(
  '%s...) needs all: true for every row',
  (call) => {
    test.each([
      'where: {id: {eq: $id}}',
      'where: {projectId: {eq: 1}, id: {eq: $id}}',
      'where: {OR: [{id: {eq: 1}}, {id: {eq: $id}}]}',
      'where: {project: {id: {eq: $id}}}',
      'where: {}',
      'where: null',
      'all: false',
      'where: {AND: []}',
      'where: {OR: [{}]}',
      'where: {id: {notIn: []}}',
      'where: {comments: {}}',
    ])('%s', async (args) => {
      const error = await api.refused(`mutation${args.includes('$') ? '($id: Int)' : ''} { ${call}${args}) { count } }`)
      expect(error).toMatchObject({ code: 'BAD_USER_INPUT', message: expect.stringContaining('all: true') })
    })

    test('and then reaches them all', async () => {
      expect(await api.ok(`mutation { done: ${call}where: {}, all: true) { count } }`)).toEqual({ done: { count: 5 } })
      expect(await api.rows(`select from tasks where title <> 'same'`)).toEqual([])
    })
  },
)
