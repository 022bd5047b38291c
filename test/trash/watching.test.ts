import { sql } from 'drizzle-orm'
import { integer, pgTable } from 'drizzle-orm/pg-core'
import { expect, test } from 'vitest'
import { useApi } from '../support/api.ts'
import { deletionOf, restore, userRows, withTrash } from './support.ts'

const schema = {
  posts: pgTable('posts', { id: integer().primaryKey() }),
  drafts: pgTable('drafts', { id: integer().primaryKey() }),
}
const afterDelete = (_, { db }) => db.execute(sql`delete from drafts`)
const api = useApi(
  withTrash({
    schema,
    tables: { posts: { hooks: { afterDelete } } },
    rows: 'insert into posts values (1); insert into drafts values (1), (2)',
  }),
)

test("what a hook deletes beyond the delete's reach is kept, or else stops the delete", async () => {
  const before = await userRows(api)
  expect((await restore(api, await deletionOf(api, 'deletePost(where: {id: 1})'))).restoredCount).toBe(3)
  expect(await userRows(api)).toEqual(before)

  await api.sql`alter table drafts disable trigger cascadeql_keep_rows`
  const error = await api.refused('mutation { deletePost(where: {id: 1}) { __typename } }')
  expect(error).toMatchObject({ code: 'UNAVAILABLE', table: 'drafts' })
})
