import { expect, onTestFinished, test } from 'vitest'
import * as schema from '../../schema/index.ts'
import { counts, databaseForTest, ddlOf, range, serve } from '../support/api.ts'
import { TRACKER_ROWS } from '../support/api-tracker.ts'
import { folderWith, root, startServer } from '../support/command.ts'
import { ownPostgres, PGBOUNCER, pgBouncer, standbyOf } from '../support/servers.ts'
import { bearer, roleName, SECRET, sign } from '../support/tenants.ts'

test.skipIf(!PGBOUNCER)('two instances share one Postgres behind PgBouncer in transaction mode', async () => {
  const role = roleName('member')
  const { url, sql } = await databaseForTest(`${await ddlOf(schema)}; create role ${role};
    grant all on all tables in schema public to ${role};
    alter table projects enable row level security;
    create policy own on projects using (description = current_setting('request.jwt.claims')::json ->> 'org')`)
  const pooled = await pgBouncer(url)
  const config = { schema: `${root}/schema/index.ts`, auth: { jwt: { secret: SECRET }, roles: [role] } }
  const cwd = folderWith({ 'cascadeql.config.ts': `export default ${JSON.stringify(config)}` })
  // One is told that prepared statements do not last, and the other has to find out.
  const servers = await Promise.all(
    [`${pooled}?prepare=false`, pooled].map((DATABASE_URL) => startServer([], { cwd, env: { DATABASE_URL } })),
  )

  await Promise.all(
    range(12, async (i) => {
      const headers = await bearer(sign({ role, org: `org${i}` }))
      const [one, other] = i % 2 ? servers : servers.toReversed()
      const label = 'labels: {connectOrCreate: {where: {name: "shared"}, create: {name: "shared"}}}'
      for (const name of ['kept', 'deleted']) {
        const data = `{name: "${name}", description: "org${i}", tasks: {create: [{title: "a", ${label}}, {title: "b"}]}}`
        await one.ok(`mutation { createProject(data: ${data}) { record { id } } }`, {}, headers)
      }
      const first = await one.ok('{ projectsConnection(first: 1) { totalCount pageInfo { endCursor } } }', {}, headers)
      expect(first.projectsConnection.totalCount).toBe(2)
      const next = `{ projectsConnection(after: "${first.projectsConnection.pageInfo.endCursor}") { nodes { name } } }`
      expect((await other.ok(next, {}, headers)).projectsConnection.nodes).toEqual([{ name: 'deleted' }])

      const where = 'where: {name: {eq: "deleted"}}'
      const preview = await one.ok(`{ previewDeleteProjects(${where}) { impact { fingerprint } } }`, {}, headers)
      const guard = `expect: "${preview.previewDeleteProjects.impact.fingerprint}"`
      const done = await other.ok(
        `mutation { deleteProjects(${where}, ${guard}) { impact { effects { table action count keys } } } }`,
        {},
        headers,
      )
      expect(counts(done.deleteProjects.impact)).toEqual({
        'projects DELETED': 1,
        'tasks CASCADED': 2,
        'task_labels CASCADED': 1,
      })
    }),
  )
  const [left] =
    await sql`select (select count(*)::int from projects), (select count(*)::int from labels), (select count(*)::int from task_labels)`.values()
  expect([...left]).toEqual([12, 1, 12])
  expect(servers.map(({ output }) => output.stderr.includes('prepared statements'))).toEqual([false, true])
})

test('queries go to a streaming standby, mutations and their payloads to the primary', async () => {
  const primary = await ownPostgres(`${await ddlOf(schema)}; ${TRACKER_ROWS}`)
  const standby = await standbyOf(primary)
  const api = await serve(primary, { schema, replicaUrls: [standby.url], log: { level: 'silent' } })
  onTestFinished(api.close)
  const tasks = async () => (await api.ok('{ project(where: {id: 3}) { tasksCount } }')).project.tasksCount
  const add = async () =>
    (await api.ok('mutation { createTask(data: {title: "t", projectId: 3}) { record { project { tasksCount } } } }'))
      .createTask.record.project.tasksCount

  await standby.sql`select pg_wal_replay_pause()`
  await expect
    .poll(async () => (await standby.sql`select pg_get_wal_replay_pause_state() as state`)[0].state)
    .toBe('paused')
  expect([await add(), await tasks()]).toEqual([1, 0])
  const { previewDeleteProject } = await api.ok('{ previewDeleteProject(where: {id: 3}) { impact { fingerprint } } }')
  const stale = `mutation { deleteProject(where: {id: 3}, expect: "${previewDeleteProject.impact.fingerprint}") { __typename } }`
  expect(await api.refused(stale)).toMatchObject({ code: 'IMPACT_CHANGED' })
  await standby.sql`select pg_wal_replay_resume()`
  await expect.poll(tasks).toBe(1)

  await standby.stop()
  expect([await add(), await tasks()]).toEqual([2, 2])
})

test('replicas take turns, and one that is down is passed over', async () => {
  const ddl = await ddlOf(schema)
  const holding = (name) => `${ddl}; insert into projects (name) values ('${name}')`
  const [primary, a, b] = [
    await databaseForTest(holding('primary')),
    await databaseForTest(holding('a')),
    await ownPostgres(holding('b')),
  ]
  const api = await serve(primary, { schema, replicaUrls: [a.url, b.url] })
  onTestFinished(api.close)
  const sources = async () => {
    const names = []
    for (let i = 0; i < 4; i++) names.push((await api.ok('{ projects { name } }')).projects[0].name)
    return names
  }
  expect(await sources()).toEqual(['a', 'b', 'a', 'b'])
  await b.stop()
  expect(await sources()).toEqual(['a', 'a', 'a', 'a'])
})
