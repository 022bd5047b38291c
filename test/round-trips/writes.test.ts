import { describe, expect, test } from 'vitest'
import { DRIVER } from '../support/drivers.ts'
import { useCountedApi } from '../support/round-trips.ts'
import { bearer, SECRET, sign } from '../support/tenants.ts'
import { TABLES } from './tables.ts'

const NESTED = `createProject(data: {name: "p3", tasks: {create: [
    {title: "a", comments: {create: [{body: "a1"}, {body: "a2"}]}}, {title: "b"}, {title: "c", comments: {create: {body: "c1"}}}
  ]}}) { record { id tasks { title comments { body } } } }`

const upsert = (name, update) =>
  `upsertProject(where: {name: "${name}"}, create: {name: "${name}"}, update: ${update}) { record { id name tasksCount } }`

const PROJECTS = 'select name from projects order by id'

/** Each is a field, its record, and a query for the rows that it leaves. */
const WRITES = {
  'a create': [
    'createProject(data: {name: "p3"}) { record { id name } }',
    { id: 3, name: 'p3' },
    PROJECTS,
    ['p1', 'p2', 'p3'],
  ],
  'a create under a parent': [
    'createTask(data: {projectId: 2, title: "t5"}) { record { id project { name } } }',
    { id: 5, project: { name: 'p2' } },
    'select title from tasks where project_id = 2 order by id',
    ['t3', 't4', 't5'],
  ],
  'an update': [
    'updateProject(where: {name: "p2"}, data: {name: "p4"}) { record { name tasks { id } } }',
    { name: 'p4', tasks: [{ id: 3 }, { id: 4 }] },
    PROJECTS,
    ['p1', 'p4'],
  ],
  'an update that gives another parent': [
    'updateTask(where: {id: 1}, data: {projectId: 2}) { record { project { name } } }',
    { project: { name: 'p2' } },
    'select id from tasks where project_id = 2 order by id',
    [1, 3, 4],
  ],
  'an upsert that creates': [
    upsert('p3', '{name: "p4"}'),
    { id: 3, name: 'p3', tasksCount: 0 },
    PROJECTS,
    ['p1', 'p2', 'p3'],
  ],
  'an upsert that updates': [
    upsert('p2', '{name: "p4"}'),
    { id: 2, name: 'p4', tasksCount: 2 },
    PROJECTS,
    ['p1', 'p4'],
  ],
  'an upsert that only finds': [upsert('p2', '{}'), { id: 2, name: 'p2', tasksCount: 2 }, PROJECTS, ['p1', 'p2']],
  'a create three levels deep that reads them back': [
    NESTED,
    {
      id: 3,
      tasks: [
        { title: 'a', comments: [{ body: 'a1' }, { body: 'a2' }] },
        { title: 'b', comments: [] },
        { title: 'c', comments: [{ body: 'c1' }] },
      ],
    },
    'select title || body from tasks t join comments c on task_id = t.id where project_id = 3 order by c.id',
    ['aa1', 'aa2', 'cc1'],
  ],
}

const SETUPS = {
  'no rules': {},
  'access rules': {
    auth: { jwt: { secret: SECRET } },
    access: {
      projects: ({ claims }) => ({ name: { startsWith: claims.sub } }),
      tasks: { via: 'project' },
      comments: { via: 'task' },
    },
  },
  'an update trigger': {
    after: `create function keep() returns trigger language plpgsql as 'begin return new; end';
      create trigger keep before update on projects for each row execute function keep()`,
  },
}

// postgres.js 3 waits for the answer to each statement.
describe.runIf(DRIVER !== 'postgres-3').each(Object.entries(SETUPS))('with %s', (_, config) => {
  const api = useCountedApi({ ...TABLES, ...config })

  test.each(Object.entries(WRITES))('%s takes two round trips', async (_, [field, record, left, rows]) => {
    const sent = await api.trips(`mutation { it: ${field} }`, {}, await bearer(sign({ sub: 'p' })))
    expect(sent).toEqual({ trips: 2, data: { it: { record } } })
    expect((await api.rows(left)).flat()).toEqual(rows)
  })

  test('look-ups in two tables share one', async () => {
    const sent = await api.trips(
      `mutation { createTask(data: {title: "t5", project: {connect: {id: 2}}, comments: {connect: {id: 1}}}) { record { id } } }`,
      {},
      await bearer(sign({ sub: 'p' })),
    )
    // The stored comment takes the new task's key in a trip of its own.
    expect(sent).toEqual({ trips: 4, data: { createTask: { record: { id: 5 } } } })
    expect(await api.rows('select project_id from comments c join tasks t on t.id = task_id where c.id = 1')).toEqual([
      [2],
    ])
  })

  test('an update of children takes two to find its rows, and one each to delete, to write and to commit', async () => {
    const sent = await api.trips(
      `mutation { updateProject(where: {id: 1}, data: {name: "p3", tasks: {
        update: {where: {id: 1}, data: {title: "x"}}, delete: {id: 2}, create: {title: "y"}}}) { record { tasks { title } } } }`,
      {},
      await bearer(sign({ sub: 'p' })),
    )
    expect(sent).toEqual({ trips: 5, data: { updateProject: { record: { tasks: [{ title: 'x' }, { title: 'y' }] } } } })
    expect((await api.rows('select title from tasks order by id')).flat()).toEqual(['x', 't3', 't4', 'y'])
  })
})
