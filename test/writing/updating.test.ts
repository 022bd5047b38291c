import { describe, expect, test } from 'vitest'
import { range } from '../support/api.ts'
import { useTracker } from '../support/api-tracker.ts'

const api = useTracker()
const update = (type, id, data, fields = 'id') =>
  `mutation { result: update${type}(where: {id: ${id}}, data: ${data}) { record { ${fields} } } }`
const record = async (...args: Parameters<typeof update>) => (await api.ok(update(...args))).result.record
const column = async (text) => (await api.rows(text)).flat()
const labelsOf = (id) =>
  column(`select name from labels join task_labels on label_id = id where task_id = ${id} order by id`)

describe('an update', () => {
  test('leaves an omitted field alone, and sets NULL for null', async () => {
    expect(await record('Task', 1, '{title: "new", dueOn: null}', 'title status dueOn')).toEqual({
      title: 'new',
      status: 'DONE',
      dueOn: null,
    })
    expect(await api.rows('select title, status, due_on::text from tasks where id in (1, 3) order by id')).toEqual([
      ['new', 'DONE', null],
      ['a3', 'DOING', '2026-01-01'],
    ])
  })

  test('with no changes answers with the row and writes nothing', async () => {
    const before = await api.dump()
    expect(await record('Task', 1, '{comments: {}}', 'title')).toEqual({ title: 'a1' })
    expect(await api.dump()).toEqual(before)
  })

  test.each(['{name: "x"}', '{tasks: {create: {title: "x"}}}'])(
    'of a missing row is NOT_FOUND, with %s',
    async (data) => {
      expect(await api.refused(update('Project', 99, data))).toMatchObject({ code: 'NOT_FOUND', inputPath: ['where'] })
    },
  )

  test('fires $onUpdate on each row that it writes, nested and connected ones too', async () => {
    await api.sql`update tasks set updated_at = '2000-01-01'`
    await record('Task', 1, `{title: "x", subtasks: {updateMany: {where: {}, data: {title: "y"}}, connect: [{id: 4}]}}`)
    expect(await column(`select id from tasks where updated_at > '2001-01-01' order by id`)).toEqual([1, 2, 4])
  })

  test('is fresh in a later field, whatever an earlier one has read', async () => {
    const field = (name) =>
      `updateUser(where: {id: 2}, data: {handle: "${name}"}) { record { tasksByAssignee(limit: 1) { assignee { handle } } } }`
    const { a, b } = await api.ok(`mutation { a: ${field('one')} b: ${field('two')} }`)
    expect([a, b].map(({ record }) => record.tasksByAssignee[0].assignee.handle)).toEqual(['one', 'two'])
  })
})

describe('a bulk update', () => {
  test('changes the rows that pass, and returns them even if they pass no longer', async () => {
    const { updateTasks } = await api.ok(
      `mutation { updateTasks(where: {status: {eq: TODO}}, data: {status: DONE}) { count records { id status } } }`,
    )
    expect(updateTasks).toEqual({ count: 3, records: [2, 4, 5].map((id) => ({ id, status: 'DONE' })) })
    expect(await column(`select id from tasks where status <> 'DONE'`)).toEqual([3])
  })

  test('applies its nested writes to each row', async () => {
    await api.ok(`mutation { updateTasks(where: {projectId: {eq: 2}}, data: {
      comments: {deleteMany: {}, create: {body: "moved"}}
      labels: {connect: {name: "bug"}, connectOrCreate: {where: {name: "late"}, create: {name: "late"}}}
    }) { count } }`)
    expect(await api.rows('select task_id, body from comments where task_id > 3 order by 1')).toEqual([
      [4, 'moved'],
      [5, 'moved'],
    ])
    expect([await labelsOf(4), await labelsOf(5)]).toEqual([
      ['bug', 'late'],
      ['bug', 'late'],
    ])
  })

  test('cannot give one child to several parents', async () => {
    const error = await api.refused(
      `mutation { updateTasks(where: {projectId: {eq: 2}}, data: {comments: {connect: {id: 1}}}) { count } }`,
    )
    expect(error).toMatchObject({ code: 'BAD_USER_INPUT', inputPath: ['data', 'comments', 'connect', 0] })
  })

  test.each(['where: {id: {eq: $id}}', 'where: {}', '', 'where: {OR: [{id: {eq: $id}}, {id: {eq: 1}}]}'])(
    'needs all: true for (%s)',
    async (where) => {
      const mutation = (all) =>
        `mutation${where.includes('$') ? '($id: Int)' : ''} { updateLabels(${where} data: {color: "red"} ${all}) { count } }`
      expect(await api.refused(mutation(''))).toMatchObject({
        code: 'BAD_USER_INPUT',
        message: expect.stringContaining('all: true'),
      })
      expect(await api.ok(mutation('all: true'))).toEqual({ updateLabels: { count: 3 } })
      expect(await column('select distinct color from labels')).toEqual(['red'])
    },
  )

  test('of no rows does nothing, nested creates included', async () => {
    const before = await api.dump()
    const { updateTasks } = await api.ok(
      `mutation { updateTasks(where: {id: {eq: 99}}, data: {assignee: {create: {handle: "x"}}}) { count records { id } } }`,
    )
    expect(updateTasks).toEqual({ count: 0, records: [] })
    expect(await api.dump()).toEqual(before)
  })
})

describe('an upsert', () => {
  const UPSERT = `mutation { upsertLabel(where: {name: "new"}, create: {name: "new", tasks: {connect: {id: 2}}}, update: {color: "red", tasks: {connect: {id: 3}}}) { record { id color tasks { id } } } }`

  test('creates, and then updates, each with its own nested writes', async () => {
    expect((await api.ok(UPSERT)).upsertLabel.record).toEqual({ id: 4, color: null, tasks: [{ id: 2 }] })
    expect((await api.ok(UPSERT)).upsertLabel.record).toEqual({ id: 4, color: 'red', tasks: [{ id: 2 }, { id: 3 }] })
    expect(await api.rows('select id, color from labels where id > 3')).toEqual([[4, 'red']])
  })

  test('takes a key that create omits from where', async () => {
    await api.ok(
      `mutation { upsertTaskLabel(where: {taskId: 2, labelId: 3}, create: {}, update: {}) { record { taskId } } }`,
    )
    expect(await labelsOf(2)).toEqual(['unused'])
    const error = await api.refused(
      `mutation { upsertTaskLabel(where: {taskId: 2, labelId: 99}, create: {}, update: {}) { record { taskId } } }`,
    )
    expect(error).toMatchObject({ code: 'FOREIGN_KEY_VIOLATION', inputPath: ['where', 'labelId'] })
  })

  test('leaves a generated id to its sequence', async () => {
    await api.ok(`mutation { upsertLabel(where: {id: 77}, create: {name: "x"}, update: {}) { record { id } } }`)
    expect(await column(`select id from labels where name = 'x'`)).toEqual([4])
  })

  test('whose create repeats another key is a violation, and is not run again', async () => {
    const mutation = `mutation { upsertLabel(where: {id: 77}, create: {name: "bug"}, update: {}) { record { id } } }`
    expect(await api.refused(mutation)).toMatchObject({ code: 'UNIQUE_VIOLATION', inputPath: ['create', 'name'] })
    const statements = await api.statements(() => api.send(mutation))
    expect(statements.filter((text) => text.startsWith('begin'))).toHaveLength(1)
  })
})

describe('a to-many in an update', () => {
  test('takes every operation at once, whatever the order of the keys', async () => {
    await api.sql`insert into comments (task_id, body) values (1, 'c5'), (1, 'c6'), (1, 'c7')`
    const { comments } = await record(
      'Task',
      1,
      `{comments: {
      create: {body: "c5"}
      connect: {id: 3}
      connectOrCreate: {where: {id: 4}, create: {body: "never"}}
      upsert: [{where: {id: 6}, create: {body: "never"}, update: {body: "upserted"}}]
      updateMany: {where: {body: {in: ["c2", "c3", "c5", "c7"]}}, data: {body: "many"}}
      update: {where: {id: 2}, data: {authorId: 3}}
      deleteMany: {body: {in: ["c4", "c5"]}}
      delete: {id: 1}
    }}`,
      'comments { id body }',
    )
    const expected = [
      [2, 'many'],
      [3, 'c3'],
      [4, 'c4'],
      [6, 'upserted'],
      [7, 'many'],
      [8, 'c5'],
    ]
    expect(comments.map(Object.values)).toEqual(expected)
    expect(await api.rows('select id, body from comments order by id')).toEqual(expected)
    expect(await column('select id from comments where author_id = 3')).toEqual([2])
  })

  test.each([
    ['update: {where: {id: 4}, data: {body: "x"}}', ['update', 0, 'where']],
    ['delete: [{id: 1}, {id: 4}]', ['delete', 1]],
    ['disconnect: {id: 4}', ['disconnect', 0]],
    ['delete: {id: 1}, update: {where: {id: 1}, data: {body: "x"}}', ['update', 0, 'where']],
    ['delete: {id: 1}, connect: {id: 1}', ['connect', 0]],
    ['set: [{id: 1}, {id: 2}, {id: 99}]', ['set', 2]],
  ])('finds no row for %s', async (input, path) => {
    expect(await api.refused(update('Task', 1, `{comments: {${input}}}`))).toMatchObject({
      code: 'NOT_FOUND',
      table: 'comments',
      inputPath: ['data', 'comments', ...path],
    })
  })

  test('lets the deeper and then the later operation win a column', async () => {
    const title = (text) => `data: {title: "${text}"}`
    await record(
      'Project',
      1,
      `{tasks: {
      upsert: {where: {id: 3}, create: {title: "never"}, update: {title: "upsert"}}
      updateMany: {where: {}, ${title('many')}}
      update: {where: {id: 1}, data: {title: "one", subtasks: {update: {where: {id: 2}, ${title('deeper')}}}}}
    }}`,
    )
    expect(await column('select title from tasks where project_id = 1 order by id')).toEqual([
      'many',
      'deeper',
      'upsert',
    ])
  })

  test('reports what its deletes took, at every depth', async () => {
    const { updateProject } = await api.ok(`mutation { updateProject(where: {id: 1}, data: {
      documents: {deleteMany: {}}
      tasks: {update: {where: {id: 1}, data: {comments: {delete: {id: 1}}, labels: {disconnect: {id: 2}}}}}
    }) { impact { deletedCount exact effects { table action count } } } }`)
    expect(updateProject.impact).toMatchObject({ deletedCount: 6, exact: true })
    expect(updateProject.impact.effects.map((effect) => Object.values(effect).join(' ')).sort()).toEqual([
      'attachments CASCADED 1',
      'comments DELETED 1',
      'document_versions CASCADED 2',
      'documents DELETED 1',
      'task_labels DELETED 1',
    ])
    expect(await column('select comment_id from attachments')).toEqual([3])
  })

  test('refuses a filter whose variable was not sent, and null for the relation', async () => {
    const error = await api.refused(
      `mutation($id: Int) { updateTask(where: {id: 1}, data: {comments: {deleteMany: {id: {eq: $id}}}}) { record { id } } }`,
    )
    expect(error).toMatchObject({ code: 'BAD_USER_INPUT', inputPath: ['data', 'comments', 'deleteMany', 0, 'id'] })
    expect((await api.refused(update('Task', 1, '{comments: null}'))).message).toContain('{ set: [] }')
  })

  test('refuses a unique key whose variable was not sent', async () => {
    const error = await api.refused(
      `mutation($id: Int) { updateTask(where: {id: 1}, data: {comments: {delete: {id: $id}}}) { record { id } } }`,
    )
    expect(error).toMatchObject({ code: 'BAD_USER_INPUT', inputPath: ['data', 'comments', 'delete', 0] })
  })
})

describe('a many-to-many in an update', () => {
  test('set keeps, adds and removes links, and no label', async () => {
    await record('Task', 1, '{labels: {set: [{name: "ui"}, {id: 3}, {id: 2}]}}')
    expect([await labelsOf(1), await labelsOf(4)]).toEqual([['ui', 'unused'], ['bug']])
    await record('Task', 1, '{labels: {set: []}}')
    expect(await labelsOf(1)).toEqual([])
    expect(await column('select count(*)::int from labels')).toEqual([3])
  })

  test('connect changes nothing for a pair that is there', async () => {
    const before = await api.dump()
    await record('Task', 1, '{labels: {connect: [{id: 1}, {name: "bug"}]}}')
    expect(await api.dump()).toEqual(before)
  })

  test('delete and updateMany reach the labels themselves, but only its own', async () => {
    await record('Task', 1, '{labels: {delete: {name: "bug"}, updateMany: {where: {}, data: {color: "red"}}}}')
    expect(await api.rows('select name, color from labels order by id')).toEqual([
      ['ui', 'red'],
      ['unused', null],
    ])
    expect(await api.rows('select * from task_labels')).toEqual([[1, 2]])
  })

  test('a row is replaced by a new one with the same unique value', async () => {
    await record('Task', 1, '{labels: {create: {name: "ui", color: "new"}, delete: {name: "ui"}}}')
    expect(await api.rows(`select id, color from labels where name = 'ui'`)).toEqual([[4, 'new']])
    expect(await labelsOf(1)).toEqual(['bug', 'ui'])
  })

  test('a connect sees the names that the same mutation gives and frees', async () => {
    await record(
      'Task',
      4,
      `{
      labels: {update: {where: {id: 1}, data: {name: "defect"}}, connectOrCreate: {where: {name: "bug"}, create: {name: "bug"}}}
      subtasks: {create: {title: "sub", projectId: 2, labels: {connect: [{name: "defect"}, {name: "bug"}]}}}
    }`,
    )
    expect([await labelsOf(4), await labelsOf(6)]).toEqual([
      ['defect', 'bug'],
      ['defect', 'bug'],
    ])
  })

  test('a connect must match every field that it gives, also for a row of the same mutation', async () => {
    const error = await api.refused(
      update('Task', 4, `{labels: {update: {where: {id: 1}, data: {color: "x"}}, connect: {id: 1, name: "other"}}}`),
    )
    expect(error).toMatchObject({ code: 'NOT_FOUND', inputPath: ['data', 'labels', 'connect', 0] })
  })

  test('the same missing key in two upserts is created and then updated', async () => {
    const upsert = (color) => `{where: {name: "n"}, create: {name: "n", color: "made"}, update: {color: "${color}"}}`
    await record('Task', 2, `{labels: {upsert: [${upsert('first')}, ${upsert('second')}]}}`)
    expect(
      await api.rows('select name, color from labels join task_labels on label_id = id where task_id = 2'),
    ).toEqual([['n', 'second']])
  })
})

describe('a to-one in an update', () => {
  test.each([
    ['{connect: {handle: "idle"}}', 'idle', 3],
    ['{create: {handle: "new"}}', 'new', 4],
    ['{connectOrCreate: {where: {handle: "idle"}, create: {handle: "idle"}}}', 'idle', 3],
    ['{update: {handle: "renamed"}}', 'renamed', 3],
    ['{upsert: {create: {handle: "made"}, update: {handle: "renamed"}}}', 'renamed', 3],
    ['{disconnect: true, upsert: {create: {handle: "made"}, update: {handle: "renamed"}}}', 'made', 4],
    ['{disconnect: true}', null, 3],
    ['{disconnect: false, delete: false}', 'backend', 3],
    ['{delete: true}', null, 2],
    ['{delete: true, create: {handle: "backend"}}', 'backend', 3],
  ])('%s leaves it with %s', async (input, handle, users) => {
    expect(await record('Task', 2, `{assignee: ${input}}`, 'assignee { handle }')).toEqual({
      assignee: handle && { handle },
    })
    expect(
      await api.rows(
        'select handle, (select count(*)::int from users) from tasks t left join users u on u.id = assignee_id where t.id = 2',
      ),
    ).toEqual([[handle, users]])
  })

  test.each(['update: {handle: "x"}', 'delete: true'])('that is empty is NOT_FOUND for %s', async (input) => {
    expect(await api.refused(update('Task', 4, `{assignee: {${input}}}`))).toMatchObject({
      code: 'NOT_FOUND',
      inputPath: ['data', 'assignee', input.split(':')[0]],
    })
  })

  test('is let go of first where its key restricts the delete', async () => {
    await record('Project', 1, '{name: "Ownerless", owner: {delete: true}}')
    expect(await api.rows('select name, owner_id from projects where id = 1')).toEqual([['Ownerless', null]])
    expect(await column('select id from users order by id')).toEqual([2, 3])
  })

  test('is not deleted while another row needs it', async () => {
    await api.sql`update projects set owner_id = 1`
    expect(await api.refused(update('Project', 1, '{owner: {delete: true}}'))).toMatchObject({
      code: 'DELETE_BLOCKED',
      inputPath: ['data', 'owner', 'delete'],
    })
  })

  test.each([
    [2, '{project: {delete: true}}', ['project', 'delete']],
    [2, '{parent: {delete: true}}', ['parent', 'delete']],
    [3, '{parent: {update: {parent: {delete: true}}}}', ['parent', 'update', 'parent', 'delete']],
  ])('is not deleted if that would take the updated row: task %i, %s', async (id, data, path) => {
    expect(await api.refused(update('Task', id, data))).toMatchObject({
      code: 'BAD_USER_INPUT',
      inputPath: ['data', ...path],
      message: expect.stringContaining('would also remove the Task'),
    })
  })

  test('can be a row that the same mutation creates', async () => {
    await record(
      'Document',
      1,
      '{versions: {create: {_ref: "new", body: "v3"}, deleteMany: {}}, currentVersion: {connectRef: "new"}}',
    )
    expect(await api.rows('select body, current_version_id = v.id from document_versions v, documents')).toEqual([
      ['v3', true],
    ])
  })

  test.each([
    ['currentVersion: {connectRef: "nobody"}', 'currentVersion', /no row .* "nobody"/],
    ['versions: {create: {_ref: "v", body: "b"}}, project: {connectRef: "v"}', 'project', /expected a Project/],
    ['versions: {create: [{_ref: "v", body: "b"}, {_ref: "v", body: "c"}]}', 'versions', /more than one row/],
  ])('refuses a bad reference: %s', async (data, field, message) => {
    const error = await api.refused(update('Document', 1, `{${data}}`))
    expect(error).toMatchObject({ code: 'BAD_USER_INPUT', message: expect.stringMatching(message) })
    expect(error.inputPath[1]).toBe(field)
  })
})

describe('an error in a batch of updates points at its element', () => {
  const UPDATE = 'mutation($data: TaskUpdateInput!) { updateTask(where: {id: 2}, data: $data) { record { id } } }'
  const withLabels =
    () => api.sql`with l as (insert into labels (id, name) select i, 'l' || i from generate_series(10, 49) i returning id)
    insert into task_labels select 2, id from l`

  test.each([0, 17, 39])('a unique value at %i', async (bad) => {
    await withLabels()
    const labels = {
      update: range(40, (i) => ({ where: { id: 49 - i }, data: { name: i === bad ? 'bug' : `n${i}` } })),
    }
    expect(await api.refused(UPDATE, { data: { labels } })).toMatchObject({
      code: 'UNIQUE_VIOLATION',
      fields: ['name'],
      inputPath: ['data', 'labels', 'update', bad, 'data', 'name'],
    })
  })

  test.each([
    ['{title: ""}', 'CHECK_VIOLATION', 'title'],
    ['{title: null}', 'NOT_NULL_VIOLATION', 'title'],
    ['{assigneeId: 99}', 'FOREIGN_KEY_VIOLATION', 'assigneeId'],
  ])('%s, also where several elements write to one row', async (bad, code, field) => {
    const good = (id) => `{where: {id: ${id}}, data: {status: DONE}}`
    const error = await api.refused(
      update('Project', 1, `{tasks: {update: [${good(2)}, ${good(3)}, {where: {id: 2}, data: ${bad}}, ${good(1)}]}}`),
    )
    expect(error).toMatchObject({ code, inputPath: ['data', 'tasks', 'update', 2, 'data', field] })
  })

  test.each([1, -1])('but a row may take the unique value that the one before it gave up (step %i)', async (step) => {
    await withLabels()
    const ids = step > 0 ? range(40, (i) => 49 - i) : range(40, (i) => 10 + i)
    await api.ok(UPDATE, {
      data: { labels: { update: ids.map((id) => ({ where: { id }, data: { name: `l${id + step}` } })) } },
    })
    expect(await column(`select count(*)::int from labels where name = 'l' || id + ${step}`)).toEqual([40])
  })
})

describe('@dryRun', () => {
  test('answers as the real thing would, and leaves every row as it was', async () => {
    const body = `{ updateTask(where: {id: 1}, data: {title: "x", comments: {deleteMany: {}}, labels: {set: {id: 3}}}) {
      record { title commentsCount labels { name } } impact { deletedCount } } }`
    const before = await api.dump()
    const dry = await api.ok(`mutation @dryRun ${body}`)
    expect(await api.dump()).toEqual(before)
    expect(dry.updateTask).toEqual({
      record: { title: 'x', commentsCount: 0, labels: [{ name: 'unused' }] },
      impact: { deletedCount: 5 },
    })
    expect(await api.ok(`mutation ${body}`)).toEqual(dry)
  })

  test('checks deferred constraints', async () => {
    await api.sql`alter table labels add constraint one_color unique (color) deferrable initially deferred`
    const error = await api.refused('mutation @dryRun { updateLabels(all: true, data: {color: "red"}) { count } }')
    const skipping = await api.refused('mutation { createLabels(data: {name: "x"}, skipDuplicates: true) { count } }')
    await api.sql`alter table labels drop constraint one_color`
    expect(error).toMatchObject({ code: 'UNIQUE_VIOLATION', constraint: 'one_color' })
    expect(error.inputPath).toBeUndefined()
    expect(skipping).toMatchObject({ code: 'BAD_USER_INPUT', inputPath: ['skipDuplicates'] })
  })
})
