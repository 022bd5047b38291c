import type { Sql } from 'cascadeql-postgres'
import { SetupError } from '../../base/errors.ts'
import { readText } from '../../base/read-text.ts'
import { explain } from './explain.ts'

/** Runs a SQL file, unless one has been run on this database before. The mark of that commits with its rows. */
export async function seedOnce(sql: Sql, path: string): Promise<void> {
  const [seeded] = await sql`select from pg_class where oid = to_regclass('cascadeql.seeded')`
  if (seeded) return
  const script = readText(path)
  try {
    await sql.begin(async (transaction) => {
      await transaction`create schema if not exists cascadeql`
      await transaction`create table cascadeql.seeded as select now() as at`
      await transaction.unsafe(script).simple()
    })
  } catch (error) {
    throw new SetupError(`The sample rows in ${path} could not be loaded, so none was: ${explain(error)}`)
  }
}
