import { describe, expect, test } from 'vitest'
import { useTracker } from '../support/api-tracker.ts'

const api = useTracker()
const ids = (rows) => rows.map(({ id }) => id)
const taskIds = async (args) => ids((await api.ok(`{ tasks(${args}) { id } }`)).tasks)
const selects = (statements) => statements.filter((text) => /^(select(?! set_config)|with)/.test(text))

describe('one row', () => {
  test('is found by any unique key, or is null', async () => {
    expect(
      await api.ok(`{ a: user(where: {id: 2}) { handle } b: user(where: {handle: "design"}) { id }
        c: user(where: {id: 9}) { id } d: user(where: {id: 1, handle: "backend"}) { id }
        taskLabel(where: {taskId: 4, labelId: 1}) { label { name } } }`),
    ).toEqual({ a: { handle: 'backend' }, b: { id: 1 }, c: null, d: null, taskLabel: { label: { name: 'bug' } } })
  })

  test.each(['{}', '{taskId: 1}', '{taskId: 1, labelId: null}'])('is not found by %s', async (where) => {
    expect(await api.refused(`{ taskLabel(where: ${where}) { taskId } }`)).toMatchObject({ code: 'BAD_USER_INPUT' })
  })
})

describe('filters', () => {
  test.each([
    ['{id: {eq: 2}}', [2]],
    ['{id: {ne: 2, lte: 3}}', [1, 3]],
    ['{id: {in: [1, 5, 9]}}', [1, 5]],
    ['{id: {in: []}}', []],
    ['{id: {notIn: [1, 5]}}', [2, 3, 4]],
    ['{id: {gt: 1, lt: 4}}', [2, 3]],
    ['{dueOn: {gte: "2026-01-02"}}', [1]],
    ['{dueOn: {isNull: true}}', [2, 5]],
    ['{dueOn: {isNull: false}}', [1, 3, 4]],
    ['{assigneeId: {ne: 2}}', [1]],
    ['{status: {in: [DONE, DOING]}}', [1, 3]],
    ['{title: {contains: "50%_"}}', [4]],
    ['{title: {like: "%50%_"}}', [4, 5]],
    ['{title: {ilike: "A_"}}', [1, 2, 3]],
    ['{title: {startsWith: "b"}}', [4, 5]],
    ['{title: {endsWith: "_"}}', [4]],
    ['{title: {contains: "\\\\"}}', []],
    [`{title: {eq: "'; drop table tasks; --"}}`, []],
    ['{OR: [{id: {eq: 1}}, {projectId: {eq: 2}}], NOT: {id: {eq: 5}}}', [1, 4]],
    ['{AND: [{id: {gt: 1}}, {id: {lt: 3}}]}', [2]],
    ['{OR: []}', []],
    ['{id: {}}', [1, 2, 3, 4, 5]],
    ['{project: {owner: {handle: {eq: "design"}}}}', [1, 2, 3]],
    ['{NOT: {assignee: {}}}', [4]],
    ['{comments: {some: {body: {eq: "c3"}}}}', [3]],
    ['{comments: {none: {}}}', [2, 5]],
    ['{comments: {every: {authorId: {eq: 2}}}}', [2, 3, 5]],
    ['{labels: {some: {name: {eq: "bug"}}, none: {name: {eq: "ui"}}}}', [4]],
    ['{subtasks: {some: {subtasks: {some: {}}}}}', [1]],
  ])('%s', async (where, expected) => {
    expect(await taskIds(`where: ${where}`)).toEqual(expected)
  })

  test.each([
    ['where: {id: {eq: null}}', ['where', 'id', 'eq']],
    ['where: {assignee: null}', ['where', 'assignee']],
    ['where: {dueOn: {in: ["2026-01-01", "2026-02-30"]}}', ['where', 'dueOn', 'in', 1]],
    ['limit: -1', ['limit']],
    ['orderBy: [{title: ASC, id: DESC}]', ['orderBy', 0]],
  ])('%s is refused', async (args, inputPath) => {
    expect(await api.refused(`{ tasks(${args}) { id } }`)).toMatchObject({ code: 'BAD_USER_INPUT', inputPath })
  })
})

describe('lists', () => {
  test('are sorted, with ties broken by the primary key', async () => {
    await api.sql`update tasks set title = title where id = 3`
    expect(await taskIds('orderBy: [{dueOn: ASC}]')).toEqual([3, 4, 1, 2, 5])
    expect(await taskIds('orderBy: [{dueOn: DESC_NULLS_LAST}, {title: DESC}]')).toEqual([1, 4, 3, 5, 2])
    expect(await taskIds('orderBy: {dueOn: ASC_NULLS_FIRST}, limit: 2, offset: 1')).toEqual([5, 3])
  })

  test('are never cut short', async () => {
    await api.sql`insert into tasks (project_id, title) select 3, n from generate_series(1, 12000) n`
    const { project } = await api.ok('{ project(where: {id: 3}) { tasks { id } } }')
    expect(project.tasks).toHaveLength(12000)
  })

  test('take their arguments for each parent, and each alias its own', async () => {
    const { projects } = await api.ok(`{ projects {
      newest: tasks(orderBy: {id: DESC}, limit: 1) { id }
      rest: tasks(offset: 1) { id }
      open: tasks(where: {status: {eq: TODO}}) { id }
      all: tasksCount  done: tasksCount(where: {status: {eq: DONE}}) } }`)
    expect(projects.map((p) => [ids(p.newest), ids(p.rest), ids(p.open), p.all, p.done])).toEqual([
      [[3], [2, 3], [2], 3, 1],
      [[5], [5], [4, 5], 2, 0],
      [[], [], [], 0, 0],
    ])
  })

  test('cross a junction, which stays reachable', async () => {
    const { labels } = await api.ok(
      '{ labels { tasks(orderBy: {id: DESC}, limit: 1) { id } tasksCount taskLabels { task { id } } } }',
    )
    expect(labels.map((l) => [ids(l.tasks), l.tasksCount, l.taskLabels.length])).toEqual([
      [[4], 2, 2],
      [[1], 1, 1],
      [[], 0, 0],
    ])
  })

  test('follow fragments, variables, @skip and @include', async () => {
    const data = await api.ok(
      `query($n: Int, $no: Boolean!) { project(where: {id: 1}) { ...A ... on Project { tasks(limit: $n) { title } }
        owner @include(if: $no) { id } name @skip(if: $no) __proto__: tasksCount } }
       fragment A on Project { __typename tasks(limit: $n) { id } }`,
      { n: 1, no: false },
    )
    expect(JSON.stringify(data)).toBe(
      '{"project":{"__typename":"Project","tasks":[{"id":1,"title":"a1"}],"name":"Alpha","__proto__":3}}',
    )
  })
})

describe('statements', () => {
  const query =
    '{ projects { name tasks(limit: 3) { title assignee { handle } labels { name } comments { body } commentsCount } } }'

  test('number one for each relation, however many rows there are', async () => {
    const few = await api.statements(() => api.ok(query))
    await api.sql.unsafe(`insert into projects (name) select n from generate_series(1, 300) n;
      insert into tasks (project_id, title, assignee_id) select id, n, 1 + n % 3 from projects, generate_series(1, 5) n;
      insert into comments (task_id, body) select id, 'x' from tasks`)
    const many = await api.statements(() => api.ok(query))
    expect(selects(few)).toHaveLength(6)
    expect(many).toEqual(few)
  })

  test('fetch only the columns needed, and limit in SQL', async () => {
    const [projects, tasks] = selects(await api.statements(() => api.ok('{ projects { tasks(limit: 1) { title } } }')))
    expect(projects).toMatch(/\(select t1."id" from "projects"/)
    expect(tasks).toMatch(/lateral \(select t1."title", t1."id" from "tasks".* limit \$/)
  })

  test('are none for introspection', async () => {
    expect(await api.statements(() => api.ok('{ __schema { types { name } } }'))).toEqual([])
  })

  test('all see one snapshot', async () => {
    await api.ok('{ users { id } }')
    let answer
    await api.sql.begin(async (sql) => {
      await sql`lock table comments`
      answer = api.ok('{ task(where: {id: 1}) { title comments { body } } }')
      await expect
        .poll(() =>
          api.rows(
            'select from pg_locks l join pg_database d on d.oid = l.database where not granted and datname = current_database()',
          ),
        )
        .toHaveLength(1)
      await sql`delete from tasks where id = 1`
    })
    expect(await answer).toEqual({ task: { title: 'a1', comments: [{ body: 'c1' }, { body: 'c2' }] } })
  })
})

describe('connections', () => {
  const page = async (args, variables?) =>
    (
      await api.ok(
        `query($cursor: String) { tasksConnection(${args}) { totalCount nodes { id } edges { cursor node { id } }
          pageInfo { hasNextPage hasPreviousPage startCursor endCursor } } }`,
        variables,
      )
    ).tasksConnection

  test.each([
    '[]',
    '{dueOn: ASC}',
    '{dueOn: DESC}',
    '[{dueOn: ASC_NULLS_FIRST}, {assigneeId: DESC}]',
    '[{status: DESC}, {assigneeId: DESC_NULLS_LAST}]',
  ])('page through the order %s in both directions', async (orderBy) => {
    const expected = await taskIds(`orderBy: ${orderBy}`)
    let cursor
    for (const start of [0, 2, 4]) {
      const { nodes, edges, pageInfo, totalCount } = await page(`orderBy: ${orderBy}, first: 2, after: $cursor`, {
        cursor,
      })
      expect([ids(nodes), totalCount]).toEqual([expected.slice(start, start + 2), 5])
      expect(pageInfo).toEqual({
        hasPreviousPage: start > 0,
        hasNextPage: start < 4,
        startCursor: edges[0].cursor,
        endCursor: edges.at(-1).cursor,
      })
      cursor = pageInfo.endCursor
    }
    cursor = undefined
    for (const end of [5, 3, 1]) {
      const { nodes, pageInfo } = await page(`orderBy: ${orderBy}, last: 2, before: $cursor`, { cursor })
      expect(ids(nodes)).toEqual(expected.slice(Math.max(0, end - 2), end))
      expect(pageInfo).toMatchObject({ hasPreviousPage: end > 2, hasNextPage: end < 5 })
      cursor = pageInfo.startCursor
    }
  })

  test('go on from a cursor whose row is gone', async () => {
    const { pageInfo } = await page('first: 2, after: $cursor')
    await api.sql`delete from tasks where id = 2`
    expect(ids((await page('after: $cursor', { cursor: pageInfo.endCursor })).nodes)).toEqual([4, 5])
  })

  test('are paged for each parent', async () => {
    const { projects } = await api.ok(`{ projects { tasksConnection(last: 2) { totalCount pageInfo { hasPreviousPage }
      nodes { x: comments(limit: 0) { id } } edges { node { id x: comments { id } } } } } }`)
    expect(
      projects.map(({ tasksConnection: c }) => [
        c.totalCount,
        c.pageInfo.hasPreviousPage,
        c.nodes.map(({ x }) => ids(x)),
        c.edges.map(({ node }) => ids(node.x)),
      ]),
    ).toEqual([
      [3, true, [[], []], [[], [3]]],
      [2, false, [[], []], [[4], []]],
      [0, false, [], []],
    ])
  })

  test('refuse a cursor that is forged, or from another order', async () => {
    const { endCursor } = (await page('first: 1, after: $cursor')).pageInfo
    const [signature] = JSON.parse(Buffer.from(endCursor, 'base64url').toString())
    const forged = Buffer.from(JSON.stringify([signature, 'one'])).toString('base64url')
    for (const args of [
      'after: "junk"',
      `after: "${forged}"`,
      `after: "${endCursor}", orderBy: {title: ASC}`,
      'first: 1, last: 1',
    ]) {
      expect(await api.refused(`{ tasksConnection(${args}) { nodes { id } } }`)).toMatchObject({
        code: 'BAD_USER_INPUT',
      })
    }
  })
})

test('the health routes answer', async () => {
  for (const route of ['live', 'ready']) expect((await fetch(`${api.origin}/health/${route}`)).status).toBe(200)
})
