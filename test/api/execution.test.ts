import { integer, pgEnum, pgTable, real, serial, text } from 'drizzle-orm/pg-core'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { apiForTest } from '../support/api.ts'
import { useTracker } from '../support/api-tracker.ts'

const api = useTracker()

const RELATIONS = {
  projects: { columns: ['id', 'name'], one: { owner: 'users' }, many: { tasks: 'tasks' } },
  tasks: {
    columns: ['id', 'title', 'status', 'dueOn'],
    one: { project: 'projects', parent: 'tasks', assignee: 'users' },
    many: { subtasks: 'tasks', labels: 'labels' },
  },
  users: { columns: ['handle'], one: {}, many: { tasksByAssignee: 'tasks', projectsByOwner: 'projects' } },
  labels: { columns: ['name'], one: {}, many: { tasks: 'tasks' } },
}
const ARGUMENTS = ['', '(limit: $n)', '(orderBy: {id: DESC}, limit: 2)', '(offset: 1)', '(where: {id: {gt: $n}})']

function selection(table, depth) {
  const { columns, one, many } = RELATIONS[table]
  const nested = (target) => selection(target, depth - 1)
  const branches =
    depth === 0
      ? []
      : [
          ...Object.entries(one).map(([name, target]) => nested(target).map((inner) => `${name} ${inner}`)),
          ...Object.entries(many).flatMap(([name, target]) => [
            fc.tuple(fc.constantFrom(...ARGUMENTS), nested(target)).map(([args, inner]) => `${name}${args} ${inner}`),
            fc.oneof(
              { weight: 4, arbitrary: fc.constant(`${name}Count`) },
              { weight: 1, arbitrary: fc.constant(`${name}Connection(first: 1) { totalCount nodes { id } }`) },
            ),
          ]),
        ]
  const field = fc.tuple(fc.oneof(fc.constantFrom(...columns, '__typename'), ...branches), fc.boolean())
  return fc.array(field, { minLength: 1, maxLength: 3 }).map((fields) => {
    const texts = fields.map(([text, optional], i) =>
      optional ? `... @include(if: $on) { f${i}: ${text} }` : `f${i}: ${text}`,
    )
    return `{ ${texts.join(' ')} }`
  })
}

test('a query gets the same answer, key for key, in one round trip, level by level, and from graphql-js', async () => {
  let [ahead, runs] = [0, 0]
  await fc.assert(
    fc.asyncProperty(selection('tasks', 3), async (fields) => {
      const query = (root) =>
        `query($n: Int, $on: Boolean!) { ${root} used: labels(limit: $n) @include(if: $on) { id } }`
      // Twice, since what is kept from the first request must not show in the second.
      for (const variables of [
        { n: 1, on: true },
        { n: 2, on: false },
      ]) {
        let list
        const statements = await api.statements(async () => {
          list = JSON.stringify((await api.ok(query(`tasks ${fields}`), variables)).tasks)
        })
        runs++
        if (statements.some((text) => text.includes('cascadeql.keys'))) ahead++
        const page = await api.ok(query(`tasksConnection { nodes ${fields} }`), variables)
        const inFull = await api.ok(query(`tasks ${fields} __type(name: "Task") { name }`), variables)
        expect([JSON.stringify(page.tasksConnection.nodes), JSON.stringify(inFull.tasks)]).toEqual([list, list])
      }
    }),
    { seed: 1, numRuns: 100 },
  )
  expect(ahead).toBeGreaterThan(runs / 3)
})

test('a value that the schema does not allow is an error at its place, and takes back a mutation', async () => {
  const kind = pgEnum('kind', ['known'])
  const owners = pgTable('owners', { id: serial().primaryKey() })
  const things = pgTable('things', {
    id: serial().primaryKey(),
    name: text().notNull(),
    weight: real(),
    kind: kind(),
    ownerId: integer()
      .notNull()
      .references(() => owners.id),
  })
  const drifted = await apiForTest({
    schema: { owners, things },
    ddl: `create table owners (id int); create table things (id serial primary key, name text, weight real, kind text, "ownerId" int);
      insert into things values (1, null, 'NaN', 'new', 7), (2, 'fine', 1.5, 'known', 7)`,
    log: { level: 'silent' },
  })
  for (const [fields, bad] of [
    ['name', null],
    ['owner { id }', null],
    ['weight', { weight: null }],
    ['kind', { kind: null }],
  ]) {
    const { data, errors } = await drifted.send(
      `{ bad: thing(where: {id: 1}) { ${fields} } good: thing(where: {id: 2}) { kind weight } }`,
    )
    expect(data).toEqual({ bad, good: { kind: 'known', weight: 1.5 } })
    expect(errors.map(({ path }) => path)).toEqual([['bad', fields.split(' ')[0]]])
  }
  await drifted.refused('mutation { updateThing(where: {id: 1}, data: {weight: 2}) { record { name } } }')
})

test('a statement that fails gives its own error to the fields that shared its transaction', async () => {
  const { errors } = await api.send(
    '{ a: task(where: {id: 1}) { id } b: task(where: {id: 1}) { subtasks(where: {title: {like: "a\\\\"}}) { id } } c: task(where: {id: 2}) { id } }',
  )
  expect(errors.map(({ path, extensions }) => `${path} ${extensions.code}`)).toEqual([
    'b BAD_USER_INPUT',
    'c BAD_USER_INPUT',
  ])
})

test.each([
  [{ title: 't', projectId: 1, status: 'LATER' }, 'does not exist in "TaskStatus" enum'],
  [{ projectId: 1 }, 'Field "title" of required type'],
  [{ title: null, projectId: 1 }, 'not to be null'],
  [{ title: 't', projectId: '1' }, 'Int cannot represent'],
  [{ title: 't', projectId: 1, color: 'red' }, 'Field "color" is not defined'],
  [{ title: 't', projectId: 1, comments: [] }, 'to be an object'],
  [undefined, 'was not provided'],
])('a variable that does not fit its type is refused: %j', async (data, message) => {
  const error = await api.refused('mutation($data: TaskCreateInput!) { createTask(data: $data) { record { id } } }', {
    data,
  })
  expect(error).toMatchObject({ code: 'BAD_USER_INPUT', message: expect.stringContaining(message) })
})

test('a variable takes its default, and one value stands for a list of one', async () => {
  const query =
    'query($ids: [Int!], $status: TaskStatus = DONE) { tasks(where: {id: {in: $ids}, status: {eq: $status}}) { title } }'
  expect(await api.ok(query, { ids: 1 })).toEqual({ tasks: [{ title: 'a1' }] })
  expect(await api.ok(query, { ids: [1, 2], status: 'TODO' })).toEqual({ tasks: [{ title: 'a2' }] })
})
