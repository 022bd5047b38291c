import { integer, pgTable, serial } from 'drizzle-orm/pg-core'
import { expect, test } from 'vitest'
import { apiForTest } from '../support/api.ts'
import { cascadeql, folderWith, notesSchema } from '../support/command.ts'

const folders = pgTable('folders', { id: serial().primaryKey() })
const notes = pgTable('notes', {
  id: serial().primaryKey(),
  folderId: integer()
    .notNull()
    .references(() => folders.id),
})

test.for(['not valid', 'not enforced'])(
  'a dangling row under a key that is %s is named, by a query and by doctor',
  async (state, { skip }) => {
    const api = await apiForTest({
      schema: { folders, notes },
      ddl: `create table folders (id serial primary key, name text not null); insert into folders values (1, 'a');
      create table notes (id serial primary key, "folderId" int not null, "bodyText" text); insert into notes values (1, 1), (2, 9)`,
    })
    const [[version]] = await api.rows(`select current_setting('server_version_num')::int`)
    if (state === 'not enforced' && version < 180000) skip()
    await api.sql.unsafe(`alter table notes add foreign key ("folderId") references folders on delete cascade ${state}`)
    const { data, errors } = await api.send(
      '{ one: note(where: {id: 1}) { folder { id } } two: note(where: {id: 2}) { folder { id } } }',
    )
    expect(data).toEqual({ one: { folder: { id: 1 } }, two: null })
    expect(errors).toMatchObject([
      {
        path: ['two', 'folder'],
        message: expect.stringContaining('NOT VALID'),
        extensions: { code: 'FOREIGN_KEY_VIOLATION', table: 'notes' },
      },
    ])

    const cwd = folderWith({ 'schema.ts': notesSchema() })
    const findings = async () => {
      const { stdout } = await cascadeql(
        ['doctor', '--json', '--schema', 'schema.ts', '--database-url', api.database.url],
        { cwd },
      )
      return JSON.parse(stdout).findings.filter(({ kind }) => kind !== 'unindexed-key')
    }
    const [finding, ...others] = await findings()
    expect([finding, ...others]).toMatchObject([
      { kind: 'dangling-rows', severity: 'error', message: expect.stringContaining('1 row') },
    ])
    expect(await api.rows(/select .*/.exec(finding.mend.sql)[0])).toEqual([[2, 9, null]])
    await api.sql`delete from notes where id = 2`
    expect(await findings()).toMatchObject([{ kind: 'unchecked-key', severity: 'warning' }])
    await api.sql.unsafe(finding.mend.sql)
    expect(await findings()).toEqual([])
  },
)

test('a materialized view that has not been filled says so', async () => {
  const api = await apiForTest({
    schema: { folders },
    ddl: 'create materialized view folders as select 1 as id with no data',
  })
  expect(await api.refused('{ folders { id } }')).toMatchObject({
    code: 'UNAVAILABLE',
    message: expect.stringContaining('REFRESH'),
  })
})
