import { describe, expect, test } from 'vitest'
import { range, withoutSavepoints } from '../support/api.ts'
import { useTracker } from '../support/api-tracker.ts'

const api = useTracker()
const CREATE = 'mutation($data: ProjectCreateInput!) { createProject(data: $data) { record { id } } }'
const project = (tasks, comments) => ({
  name: 'New',
  tasks: {
    create: range(tasks, (t) => ({
      title: `t${t}`,
      comments: { create: range(comments, (c) => ({ body: `t${t} c${c}` })) },
    })),
  },
})

describe('a nested create', () => {
  test('writes downwards, upwards and across a junction', async () => {
    const { createTask } = await api.ok(`mutation { createTask(data: {
      title: "new"
      project: {create: {name: "Gamma", owner: {create: {handle: "lead"}}}}
      assignee: {connect: {handle: "design"}}
      labels: {connect: [{name: "ui"}], create: [{name: "fresh"}]}
      comments: {create: [{body: "hi", author: {connect: {id: 2}}, attachments: {create: {fileName: "f"}}}], connect: [{id: 4}]}
    }) { record { id status project { name owner { handle } } assignee { id } labels { name } comments { body attachments { fileName } } }
         impact { deletedCount exact effects { table } } } }`)
    expect(createTask).toEqual({
      record: {
        id: 6,
        status: 'TODO',
        project: { name: 'Gamma', owner: { handle: 'lead' } },
        assignee: { id: 1 },
        labels: [{ name: 'ui' }, { name: 'fresh' }],
        comments: [
          { body: 'c4', attachments: [] },
          { body: 'hi', attachments: [{ fileName: 'f' }] },
        ],
      },
      impact: { deletedCount: 0, exact: true, effects: [] },
    })
    expect(await api.rows('select id, author_id from comments where task_id = 6 order by id')).toEqual([
      [4, null],
      [5, 2],
    ])
    expect(await api.rows('select label_id from task_labels where task_id = 6 order by 1')).toEqual([[2], [4]])
  })

  test('takes as many statements for 1 x 100 x 10 as for 1 x 3 x 2, and puts each child under its parent', async () => {
    const small = await api.statements(() => api.ok(CREATE, { data: project(3, 2) }))
    const large = await api.statements(() => api.ok(CREATE, { data: project(100, 10) }))
    expect(withoutSavepoints(large)).toHaveLength(withoutSavepoints(small).length)
    expect(large.filter((text) => text.includes('insert into'))).toHaveLength(3)
    expect(
      await api.rows(`select t.project_id, count(*)::int, bool_and(split_part(body, ' ', 1) = title)
        from comments c join tasks t on t.id = c.task_id where t.project_id > 3 group by 1 order by 1`),
    ).toEqual([
      [4, 6, true],
      [5, 1000, true],
    ])
  })

  test('batches connects too', async () => {
    const data = (n) => ({
      name: 'New',
      tasks: {
        create: range(n, (i) => ({
          title: 't',
          assignee: { connect: { id: 1 + (i % 3) } },
          labels: { connect: [{ id: 1 }, { id: 2 }] },
        })),
      },
    })
    const small = await api.statements(() => api.ok(CREATE, { data: data(2) }))
    const large = await api.statements(() => api.ok(CREATE, { data: data(90) }))
    expect(withoutSavepoints(large)).toHaveLength(withoutSavepoints(small).length)
    expect(
      await api.rows(
        'select count(*)::int, sum(assignee_id)::int from tasks join task_labels on task_id = id where project_id = 5',
      ),
    ).toEqual([[180, 360]])
  })

  test('gives rows with different fields their defaults, in the order of the input', async () => {
    const { createTasks } = await api.ok(`mutation { createTasks(data: [
      {projectId: 3, title: "x", status: DONE}, {projectId: 3, title: "y", dueOn: "2026-05-06"}, {projectId: 3, title: "z", id: 50}, {projectId: 3, title: "w"}
    ]) { count records { id title status dueOn } } }`)
    expect(createTasks.count).toBe(4)
    expect(createTasks.records.map(Object.values)).toEqual([
      [6, 'x', 'DONE', null],
      [7, 'y', 'TODO', '2026-05-06'],
      [50, 'z', 'TODO', null],
      [8, 'w', 'TODO', null],
    ])
  })

  test('uses a default that changed while the server ran', async () => {
    const create = 'mutation { createLabels(data: [{name: "p", color: "red"}, {name: "q"}]) { records { color } } }'
    await api.ok('{ labels { id } }')
    await api.sql`alter table labels alter color set default 'grey'`
    const { createLabels } = await api.ok(create)
    await api.sql`alter table labels alter color drop default`
    expect(createLabels.records).toEqual([{ color: 'red' }, { color: 'grey' }])
  })

  test('takes more than 65,535 values', async () => {
    await api.ok(CREATE, { data: project(10, 3500) })
    expect(await api.rows('select count(*)::int from comments')).toEqual([[35004]])
  })

  test('goes 150 levels deep', async () => {
    const chain = range(150).reduce(
      (below, i) => ({ title: `d${i}`, projectId: 3, ...(below && { subtasks: { create: [below] } }) }),
      undefined,
    )
    await api.ok('mutation($data: TaskCreateInput!) { createTask(data: $data) { record { id } } }', { data: chain })
    expect(await api.rows('select count(*)::int from tasks where project_id = 3 and parent_id = id - 1')).toEqual([
      [149],
    ])
  })

  test('can be an empty list', async () => {
    expect(await api.ok('mutation { createLabels(data: []) { count records { id } } }')).toEqual({
      createLabels: { count: 0, records: [] },
    })
  })

  test('is seen by a later field, which is not given cached rows', async () => {
    const field = 'createTask(data: {title: "t", projectId: 3}) { record { project { tasksCount } } }'
    const { a, b } = await api.ok(`mutation { a: ${field} b: ${field} }`)
    expect([a, b].map(({ record }) => record.project.tasksCount)).toEqual([1, 2])
  })
})

describe('an error writes nothing, and points at its input', () => {
  const withTask = (index, change) => {
    const data = project(7, 2)
    Object.assign(data.tasks.create[index], change)
    return { data }
  }
  const task = (index, ...rest) => ['data', 'tasks', 'create', index, ...rest]

  test.each([
    [
      2,
      { title: '' },
      {
        code: 'CHECK_VIOLATION',
        inputPath: task(2, 'title'),
        table: 'tasks',
        constraint: 'tasks_title_not_empty',
        fields: ['title'],
      },
    ],
    [
      6,
      { assigneeId: 99 },
      { code: 'FOREIGN_KEY_VIOLATION', inputPath: task(6, 'assigneeId'), fields: ['assigneeId'] },
    ],
    [0, { status: null }, { code: 'NOT_NULL_VIOLATION', inputPath: task(0, 'status') }],
    [3, { id: 1 }, { code: 'UNIQUE_VIOLATION', inputPath: task(3, 'id'), constraint: 'tasks_pkey' }],
    [
      4,
      { labels: { create: [{ name: 'p' }, { name: 'q' }, { name: 'p' }] } },
      { code: 'UNIQUE_VIOLATION', inputPath: task(4, 'labels', 'create', 2, 'name') },
    ],
    [
      5,
      { labels: { connect: [{ id: 1 }, { id: 99 }] } },
      { code: 'NOT_FOUND', inputPath: task(5, 'labels', 'connect', 1), table: 'labels' },
    ],
    [1, { title: 'a\0b' }, { code: 'BAD_USER_INPUT', inputPath: task(1, 'title') }],
    [1, { projectId: 1 }, { code: 'BAD_USER_INPUT', inputPath: task(1, 'projectId') }],
    [1, { project: { connect: { id: 1 } } }, { code: 'BAD_USER_INPUT', inputPath: task(1, 'project') }],
    [
      1,
      { assigneeId: 1, assignee: { connect: { id: 1 } } },
      { code: 'BAD_USER_INPUT', inputPath: task(1, 'assigneeId') },
    ],
    [
      1,
      { assignee: { connect: { id: 1 }, create: { handle: 'x' } } },
      { code: 'BAD_USER_INPUT', inputPath: task(1, 'assignee') },
    ],
    [
      1,
      { subtasks: { create: [{ title: 's' }] } },
      { code: 'NOT_NULL_VIOLATION', inputPath: task(1, 'subtasks', 'create', 0, 'projectId') },
    ],
    [1, { title: 5 }, { code: 'BAD_USER_INPUT' }],
  ])('task %i with %j', async (index, change, expected) => {
    const error = await api.refused(CREATE, withTask(index, change))
    expect(error).toMatchObject(expected)
    expect(JSON.stringify(error)).not.toMatch(/insert|unnest|\$1/i)
  })

  test('in a later field takes back the earlier ones', async () => {
    const error =
      await api.refused(`mutation { a: createLabel(data: {name: "x"}) { record { id } } deleteProject(where: {id: 2}) { record { id } }
      b: createLabel(data: {name: "bug"}) { record { id } } }`)
    expect(error).toMatchObject({ code: 'UNIQUE_VIOLATION', inputPath: ['data', 'name'], fields: ['name'] })
  })

  test('at commit is an error too', async () => {
    await api.sql`alter table labels add constraint one_color unique (color) deferrable initially deferred`
    const error = await api.refused(
      'mutation { createLabels(data: [{name: "p", color: "red"}, {name: "q", color: "red"}]) { count } }',
    )
    await api.sql`alter table labels drop constraint one_color`
    expect(error).toMatchObject({ code: 'UNIQUE_VIOLATION', constraint: 'one_color', fields: ['color'] })
  })

  test('that is not ours to explain is masked', async () => {
    await api.sql.unsafe(`create function boom() returns trigger language plpgsql as $$ begin perform 'secret'::int; return new; end $$;
      create trigger boom before insert on labels for each row execute function boom()`)
    const error = await api.refused('mutation { createLabel(data: {name: "p"}) { record { id } } }')
    await api.sql`drop function boom cascade`
    expect(error).toEqual({ message: 'Unexpected error.', code: 'INTERNAL_SERVER_ERROR' })
  })
})
