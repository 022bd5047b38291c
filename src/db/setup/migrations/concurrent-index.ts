import type { ReservedSql } from 'cascadeql-postgres'
import type { Statement } from '../split-sql.ts'

// A concurrent build that fails leaves an invalid index behind. A second try would stumble over it or, with IF NOT
// EXISTS, take it for the real thing.

const NAME = '(?:"(?:[^"]|"")+"|[^\\s".(]+)'
const BUILD = new RegExp(
  `^create\\s+(?:unique\\s+)?index\\s+concurrently\\s+(?:if\\s+not\\s+exists\\s+)?(?:(${NAME})\\s+)??` +
    `on\\s+(?:only\\s+)?(${NAME}(?:\\.${NAME})*)`,
  'i',
)

type Index = [oid: string, name: string, valid: boolean]

/** The indexes that the statement could have built: that of its name, or with no name all those of its table. */
async function candidates(sql: ReservedSql, { code }: Statement): Promise<Index[]> {
  const [, name = null, table] = BUILD.exec(code) ?? []
  if (!table) return []
  const rows = await sql
    .unsafe(
      `select c.oid::text, c.oid::regclass::text, indisvalid from pg_index join pg_class c on c.oid = indexrelid
      where indrelid = to_regclass($1) and ($2::text is null or relname = (parse_ident($2))[1]::name)`,
      [table, name],
    )
    .values()
  return [...rows] as Index[]
}

/** What to give `clearUp` later. An invalid index of the statement's name, left by another tool, is not among them. */
export async function indexesBefore(sql: ReservedSql, statement: Statement): Promise<string[]> {
  const isNamed = BUILD.exec(statement.code)?.[1] !== undefined
  return (await candidates(sql, statement)).filter(([, , valid]) => valid || !isNamed).map(([oid]) => oid)
}

/** Drops what a failed try has left. Returns whether one has built the index after all, as when only we were killed. */
export async function clearUp(sql: ReservedSql, statement: Statement, before: readonly string[]): Promise<boolean> {
  const added = (await candidates(sql, statement)).filter(([oid]) => !before.includes(oid))
  for (const [, name, valid] of added) if (!valid) await sql.unsafe(`drop index concurrently if exists ${name}`)
  return added.some(([, , valid]) => valid)
}
