import { describe, expect, test } from 'vitest'
import { counts, range, useApi, withoutSavepoints } from '../support/api.ts'
import { access, as, auth, rows, schema } from './support.ts'

const api = useApi({ schema, auth, access, rows })
const ok = (query, variables?) => api.ok(query, variables, as(1))
const refused = (query) => api.refused(query, undefined, as(1))
const ids = (list) => list.map(({ id }) => id)

describe('reading', () => {
  test('lists, keys, counts and pages have only the rows that pass', async () => {
    expect(
      await ok(`{ projects { id } secret: task(where: {id: 2}) { id }
        tasksConnection(first: 1) { totalCount } task(where: {id: 1}) { notesCount labels { id } labelsCount }
        label(where: {id: 1}) { tasks { id } tasksConnection { totalCount } } }`),
    ).toEqual({
      projects: [{ id: 1 }, { id: 3 }],
      secret: null,
      tasksConnection: { totalCount: 2 },
      task: { notesCount: 1, labels: [{ id: 1 }], labelsCount: 1 },
      label: { tasks: [{ id: 1 }], tasksConnection: { totalCount: 1 } },
    })
  })

  test('one query, asked by callers in turn, gives each their own rows', async () => {
    const query = '{ users(where: {id: {eq: 2}}) { members { project { name } } } }'
    const names = async (user) => (await api.ok(query, undefined, as(user))).users[0].members.map((m) => m.project.name)
    expect([await names(2), await names(1), await names(2)]).toEqual([['Secret', 'Open'], ['Open'], ['Secret', 'Open']])
  })

  test('a relation filter takes hidden rows for absent', async () => {
    const data = await ok(`{
      some: labels(where: {tasks: {some: {title: {eq: "secret"}}}}) { id }
      every: tasks(where: {id: {eq: 1}, notes: {every: {authorId: {eq: 1}}}}) { id }
      none: tasks(where: {id: {eq: 1}, labels: {none: {name: {eq: "theirs"}}}}) { id } }`)
    expect(data).toEqual({ some: [], every: [{ id: 1 }], none: [{ id: 1 }] })
  })

  test('a pattern that fails only where it matches fails whatever the hidden rows hold', async () => {
    const errorOf = (like) =>
      api.send('query($like: String) { tasks(where: {title: {like: $like}}) { id } }', { like }, as(1))
    expect(await errorOf('sec\\')).toEqual(await errorOf('zzz\\'))
    expect((await errorOf('zzz\\')).errors[0].extensions.code).toBe('BAD_USER_INPUT')
    expect(await errorOf('zzz\\\\')).toEqual({ data: { tasks: [] } })
  })

  test('a guest, whose claim is undefined, sees only what needs no claim', async () => {
    expect(await api.ok('{ projects { id } notes { id } users { id } }')).toEqual({
      projects: [],
      notes: [],
      users: [{ id: 1 }, { id: 2 }],
    })
  })
})

describe('writing', () => {
  test.each([
    ['updateTask(where: {id: 2}, data: {title: "x"})', 'updateTask(where: {id: 99}, data: {title: "x"})'],
    ['deleteTask(where: {id: 2})', 'deleteTask(where: {id: 99})'],
    ['createTask(data: {title: "x", projectId: 2})', 'createTask(data: {title: "x", projectId: 99})'],
    ['updateTask(where: {id: 1}, data: {projectId: 2})', 'updateTask(where: {id: 1}, data: {projectId: 99})'],
    [
      'updateProject(where: {id: 1}, data: {tasks: {connect: {id: 2}}})',
      'updateProject(where: {id: 1}, data: {tasks: {connect: {id: 99}}})',
    ],
    [
      'updateTask(where: {id: 1}, data: {labels: {disconnect: {id: 2}}})',
      'updateTask(where: {id: 1}, data: {labels: {disconnect: {id: 99}}})',
    ],
  ])('%s is answered as for a row that does not exist', async (hidden, absent) => {
    const [a, b] = [hidden, absent].map((field) => `mutation { ${field} { __typename } }`)
    expect(await refused(a)).toEqual(await refused(b))
  })

  test.each([
    ['updateTask(where: {id: 3}, data: {title: "x"})', ['data']],
    ['deleteTask(where: {id: 3})', ['where']],
    ['createTask(data: {title: "x", projectId: 3})', ['data']],
    ['updateTask(where: {id: 1}, data: {projectId: 3})', ['data']],
    ['updateTask(where: {id: 1}, data: {project: {connect: {id: 3}}})', ['data']],
    ['updateProject(where: {id: 1}, data: {tasks: {connect: {id: 3}}})', ['data', 'tasks', 'connect', 0]],
    ['updateProject(where: {id: 3}, data: {tasks: {delete: {id: 3}}})', ['data']],
    ['updateTask(where: {id: 1}, data: {labels: {delete: {id: 1}}})', ['data', 'labels', 'delete', 0]],
    ['createProject(data: {name: "Nobody\'s"})', ['data']],
    ['createNotes(data: [{authorId: 1}, {authorId: 2}])', ['data', 1]],
    ['updateNotes(all: true, data: {authorId: 2})', ['data']],
  ])('%s is refused', async (field, inputPath) => {
    const error = await refused(`mutation { ${field} { __typename } }`)
    expect(error).toMatchObject({ code: 'FORBIDDEN', inputPath })
  })

  test('a filter passes over the rows that may only be read', async () => {
    expect(
      await ok(`mutation {
        direct: updateTasks(all: true, data: {title: "a"}) { count }
        listed: updateUsers(all: true, data: {name: "Me"}) { count records { id } }
        planned: updateTasks(all: true, data: {notes: {create: {authorId: 1}}}) { count }
        nested: updateTask(where: {id: 1}, data: {labels: {deleteMany: {}}}) { impact { deletedCount } }
        deleteLabels(all: true) { count } }`),
    ).toEqual({
      direct: { count: 1 },
      listed: { count: 1, records: [{ id: 1 }] },
      planned: { count: 1 },
      nested: { impact: { deletedCount: 0 } },
      deleteLabels: { count: 1 },
    })
    expect(await api.rows('select title from tasks order by id')).toEqual([['a'], ['secret'], ['open']])
    expect(await api.rows('select name from labels order by id')).toEqual([['shared'], ['theirs']])
  })

  test('a project may be created with the member that entitles it, and with rows that hang on it', async () => {
    const { createProject } = await ok(`mutation { createProject(data: {name: "New",
      tasks: {create: {title: "t", labels: {connect: {id: 1}}}}, members: {create: {userId: 1}}}) { record { tasks { labels { id } } } } }`)
    expect(createProject.record).toEqual({ tasks: [{ labels: [{ id: 1 }] }] })
    expect(
      (await refused('mutation { createProject(data: {name: "B", members: {create: {userId: 2}}}) { __typename } }'))
        .code,
    ).toBe('FORBIDDEN')
  })

  test.each([
    'createMember(data: {projectId: 3, userId: 1})',
    'createMembers(data: [{projectId: 3, userId: 1}], skipDuplicates: true)',
    'updateMember(where: {id: 1}, data: {projectId: 3})',
    'updateUser(where: {id: 1}, data: {members: {create: [{projectId: 3}, {project: {create: {name: "N"}}}]}})',
  ])('a member cannot vouch for itself in %s', async (field) => {
    expect((await refused(`mutation { ${field} { __typename } }`)).code).toBe('FORBIDDEN')
  })

  test('a write that is not allowed does not tell whether its unique value is taken', async () => {
    for (const more of ['', ', skipDuplicates: true']) {
      const add = (userId) =>
        refused(`mutation { createMembers(data: [{projectId: 3, userId: ${userId}}]${more}) { count } }`)
      expect(await add(2)).toEqual(await add(1))
    }
    const own = await refused(
      'mutation { createProject(data: {name: "Mine", members: {create: {userId: 1}}}) { __typename } }',
    )
    expect(own.code).toBe('UNIQUE_VIOLATION')
  })

  test('set leaves alone the children and the links that the caller cannot see', async () => {
    await ok(
      'mutation { updateTask(where: {id: 1}, data: {notes: {set: []}, labels: {set: [{id: 3}]}}) { __typename } }',
    )
    expect(await api.rows('select id, "taskId" from notes order by id')).toEqual([
      [1, 1],
      [2, null],
      [3, 1],
    ])
    expect(await api.rows('select "labelId" from task_labels where "taskId" = 1 order by 1')).toEqual([[2], [3]])
  })

  test('a caller may leave a project, but not read it afterwards', async () => {
    const leave = (selection) =>
      `mutation { updateProject(where: {id: 1}, data: {members: {delete: {id: 1}}}) { ${selection} } }`
    expect(await refused(leave('record { name }'))).toMatchObject({
      code: 'FORBIDDEN',
      message: /Leave the record out/,
    })
    await ok(leave('impact { deletedCount }'))
    expect(await api.rows('select id from members order by id')).toEqual([[2], [3]])
  })

  test('a dry run is refused as the real one is', async () => {
    expect((await refused('mutation @dryRun { createProject(data: {name: "N"}) { __typename } }')).code).toBe(
      'FORBIDDEN',
    )
  })

  test('the statements do not grow with the rows', async () => {
    const create = (size) =>
      api.statements(() =>
        ok('mutation($data: [ProjectCreateInput!]!) { createProjects(data: $data) { records { tasks { id } } } }', {
          data: range(size, (i) => ({
            name: `${size} ${i}`,
            members: { create: { userId: 1 } },
            tasks: { create: range(size, () => ({ title: 't', notes: { create: { authorId: 1, pinnedId: 1 } } })) },
          })),
        }),
      )
    expect(withoutSavepoints(await create(20))).toHaveLength(withoutSavepoints(await create(2)).length)
  })
})

describe('deleting', () => {
  const report =
    'impact { exact fingerprint effects { table action count keys(limit: 1) records { ... on Note { id } } } }'

  test('a cascade counts hidden rows and never names them, and its preview is exact', async () => {
    const { previewDeleteTask: preview } = await ok(`{ previewDeleteTask(where: {id: 1}) { allowed ${report} } }`)
    const { deleteTask } = await ok(`mutation($e: String) { deleteTask(where: {id: 1}, expect: $e) { ${report} } }`, {
      e: preview.impact.fingerprint,
    })
    expect(preview).toEqual({ allowed: true, impact: deleteTask.impact })
    expect(preview.impact.exact).toBe(true)
    expect(counts(preview.impact)).toEqual({ 'tasks DELETED': 1, 'notes CASCADED': 3, 'task_labels CASCADED': 2 })
    expect(preview.impact.effects[1]).toMatchObject({ keys: [{ id: 2 }], records: [{ id: 2 }] })
    expect(await api.rows('select * from notes')).toEqual([])
  })

  test('a fingerprint does not depend on the keys of hidden rows', async () => {
    const print = async () =>
      (await ok('{ previewDeleteTask(where: {id: 1}) { impact { fingerprint } } }')).previewDeleteTask
    const before = await print()
    await api.sql`update notes set id = 50 where id = 1`
    expect(await print()).toEqual(before)
    await api.sql`update notes set id = 51 where id = 2`
    expect(await print()).not.toEqual(before)
  })

  test('blockers are counted, and named only where they may be read', async () => {
    await api.sql`insert into notes ("pinnedId", "authorId") values (1, 2), (1, 1)`
    const blockers = [{ table: 'notes', count: 2, keys: [{ id: 5 }] }]
    expect(await refused('mutation { deleteProject(where: {id: 1}) { __typename } }')).toMatchObject({ blockers })
    expect(await ok('{ p: previewDeleteProject(where: {id: 1}) { allowed blockers { table count keys } } }')).toEqual({
      p: { allowed: false, blockers },
    })
  })

  test('a preview has only the roots that may be deleted', async () => {
    const { one, all } = await ok(`{ one: previewDeleteTask(where: {id: 3}) { allowed impact { deletedCount } }
      all: previewDeleteTasks(all: true) { impact { effects { keys } } } }`)
    expect(one).toEqual({ allowed: false, impact: { deletedCount: 0 } })
    expect(ids(all.impact.effects[0].keys)).toEqual([1])
    expect((await refused('{ previewDeleteTask(where: {id: 2}) { allowed } }')).code).toBe('NOT_FOUND')
  })
})
