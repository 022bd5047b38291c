import { sql } from 'drizzle-orm'
import { expect, test } from 'vitest'
import { counts } from '../support/api.ts'
import { apiFor, FULL, ids, refuse, remove, trigger } from './support.ts'

/** The role may lock nothing, so its deletes run at REPEATABLE READ. `migration` is committed in the midst of the first. */
async function migratedMeanwhile(migration: string) {
  let pending = migration
  const beforeDelete = async (_, { db }) => {
    const [{ level }] = await db.execute(sql`select current_setting('transaction_isolation') as level`)
    if (level !== 'repeatable read' || !pending) return
    await api.sql.unsafe(pending)
    pending = ''
  }
  const api = await apiFor(
    `create table projects (id int primary key); insert into projects values (1), (2);
    create table notes (id int primary key, project_id int); insert into notes values (1, 1), (2, 1), (3, 2)`,
    { grants: 'grant select, delete on projects, notes to $role', tables: { projects: { hooks: { beforeDelete } } } },
  )
  return api
}

const key = (action: string) => `alter table notes add foreign key (project_id) references projects on delete ${action}`
const sweep = (each?: string) =>
  trigger('sweep', 'after delete on projects', 'delete from notes where project_id = old.id; return null', each)

test.each([
  ['a key that cascades', key('cascade'), 'notes CASCADED'],
  ['a key that sets NULL', key('set null'), 'notes SET_NULL'],
  ['a trigger', sweep(), 'notes CASCADED'],
])('%s, committed after the snapshot was taken, is in the report', async (_, migration, effect) => {
  const api = await migratedMeanwhile(migration)
  expect(counts(await remove(api, 'Project(where: {id: 1})', FULL))).toEqual({ 'projects DELETED': 1, [effect]: 2 })
  expect(await api.rows('select id from notes where project_id is not null')).toEqual([[3]])
})

test.each([
  ['a key', key('cascade')],
  ['a deferred trigger', sweep('deferrable initially deferred for each row')],
])('maxAffected holds against %s that was committed after the snapshot was taken', async (_, migration) => {
  const api = await migratedMeanwhile(migration)
  expect(await refuse(api, 'Project(where: {id: 1}, maxAffected: 2)')).toMatchObject({ code: 'IMPACT_EXCEEDED' })
  expect(await ids(api, 'notes')).toEqual([1, 2, 3])
})
