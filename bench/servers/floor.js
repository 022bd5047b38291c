// No GraphQL and no validation: `query` names a handler, which runs one prepared statement for each table and action.
import { createServer } from 'node:http'
import { commentsOf, firstProjects, projectsById, sql, tasksOf } from './shared/batched-reads.js'
import { changesOf } from './shared/form.js'
import { serve } from './shared/serve.js'

/**
 * @param {object[]} rows
 * @param {string} name
 */
const column = (rows, name) => rows.map((row) => row[name])

/** @param {{ id: number, name: string }[]} projects */
async function withChildren(projects) {
  const taskLists = await tasksOf(column(projects, 'id'))
  const tasks = taskLists.flat()
  const commentLists = await commentsOf(column(tasks, 'id'))
  for (const [index, task] of tasks.entries()) task.comments = commentLists[index]
  return projects.map(({ id, name }, index) => ({ id, name, tasks: taskLists[index] }))
}

/**
 * @param {import('postgres').TransactionSql} sql
 * @param {number} projectId
 * @param {{ title: string, points: number }[]} tasks
 */
function insertTasks(sql, projectId, tasks) {
  return sql`insert into tasks (project_id, title, points)
    select ${projectId}, * from unnest(${column(tasks, 'title')}::text[], ${column(tasks, 'points')}::int[])
    returning id`
}

/**
 * Leaves the ids in the rows that it is given.
 * @param {{ name: string, tasks: { title: string, points: number, comments: { body: string }[] }[] }} project
 * @param {boolean} wantsCommentIds
 */
function insertProject({ name, tasks }, wantsCommentIds) {
  return sql.begin(async (sql) => {
    const [record] = await sql`insert into projects (name) values (${name}) returning id, name`
    for (const [index, { id }] of (await insertTasks(sql, record.id, tasks)).entries()) tasks[index].id = id
    const comments = tasks.flatMap((task) => task.comments)
    const taskIds = tasks.flatMap((task) => task.comments.map(() => task.id))
    const stored = await sql`insert into comments (task_id, body)
      select * from unnest(${taskIds}::int[], ${column(comments, 'body')}::text[])
      ${wantsCommentIds ? sql`returning id` : sql``}`
    for (const [index, { id }] of stored.entries()) comments[index].id = id
    return record
  })
}

/**
 * @param {import('postgres').TransactionSql} sql
 * @param {{ id: number, name: string }} project
 */
const rename = (sql, { id, name }) => sql`update projects set name = ${name} where id = ${id} returning id, name`

/**
 * @param {import('postgres').TransactionSql} sql
 * @param {number} id of the project
 * @param {ReturnType<typeof changesOf>} changes
 */
const changeTasks = (sql, id, { update, create, remove }) => [
  sql`delete from tasks where project_id = ${id} and id = any(${remove}::int[])`,
  sql`update tasks set title = given.title, points = given.points
    from unnest(${column(update, 'id')}::int[], ${column(update, 'title')}::text[], ${column(update, 'points')}::int[])
      as given (id, title, points)
    where tasks.id = given.id and project_id = ${id}`,
  insertTasks(sql, id, create),
]

/** @param {Promise<object[]>} statement */
const asRecord = async (statement) => ({ record: (await statement)[0] })

const HANDLERS = {
  project: async ({ id }) => ({ project: (await withChildren(await projectsById(id)))[0] }),

  projects: async ({ limit }) => ({ projects: await withChildren(await firstProjects(limit)) }),

  async taskPage({ first }) {
    const rows = await sql`select t.id, title, project_id, name, (select count(*)::int from tasks) as total
      from tasks t join projects p on p.id = project_id order by t.id limit ${first + 1}`
    const tasks = rows.slice(0, first)
    const comments = await commentsOf(column(tasks, 'id'))
    const edges = tasks.map(({ id, title, project_id, name }, index) => ({
      node: { id, title, project: { id: project_id, name }, comments: comments[index] },
    }))
    return { page: { totalCount: rows[0].total, pageInfo: { hasNextPage: rows.length > first }, edges } }
  },

  createTask: ({ projectId, title, points }) =>
    asRecord(sql`insert into tasks (project_id, title, points) values (${projectId}, ${title}, ${points})
      returning id, title`),

  updateTask: ({ id, title }) => asRecord(sql`update tasks set title = ${title} where id = ${id} returning id, title`),

  upsertTask: ({ id, projectId, title, points }) =>
    asRecord(sql`insert into tasks (id, project_id, title, points) values (${id}, ${projectId}, ${title}, ${points})
      on conflict (id) do update set title = excluded.title returning id, title`),

  createProject: async (project) => ({ result: { record: await insertProject(project, false) } }),

  createProjectForName: async (project) => ({
    result: { record: { name: (await insertProject(project, false)).name } },
  }),

  createProjectAndRead: async (project) => ({
    result: { record: { ...(await insertProject(project, true)), tasks: project.tasks } },
  }),

  async updateProject(project) {
    const [[record]] = await sql.begin((sql) => [rename(sql, project), ...changeTasks(sql, project.id, project)])
    return { result: { record } }
  },

  saveProject: (project) =>
    sql.begin(async (sql) => {
      const [[record], stored] = await Promise.all([
        rename(sql, project),
        sql`select id, title, points from tasks where project_id = ${project.id}`,
      ])
      await Promise.all(changeTasks(sql, project.id, changesOf(stored, project.tasks)))
      return { result: { record } }
    }),

  async idsBelow({ id }) {
    const [ids] = await sql`select array(select id from projects where id = ${id}) as projects,
      array(select id from tasks where project_id = ${id} order by id) as tasks,
      array(select c.id from comments c join tasks t on t.id = task_id where project_id = ${id} order by 1) as comments`
    return ids
  },

  deleteProject: async ({ id }) => ({ roots: (await sql`delete from projects where id = ${id}`).count }),

  // The harness has copied the rows to these tables, so they need no parsing.
  async insertCopies() {
    const results = await sql.begin((sql) => [
      sql`insert into projects select * from copied_projects`,
      sql`insert into tasks select * from copied_tasks`,
      sql`insert into comments select * from copied_comments`,
    ])
    return { restoredCount: results.reduce((sum, { count }) => sum + count, 0) }
  },
}

const server = createServer((request, response) => {
  const chunks = []
  request.on('data', (chunk) => chunks.push(chunk))
  request.on('end', async () => {
    const { query, variables } = JSON.parse(Buffer.concat(chunks).toString())
    const data = await HANDLERS[query](variables)
    response.setHeader('content-type', 'application/json').end(JSON.stringify({ data }))
  })
})
await serve(server)
