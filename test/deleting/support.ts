import { foreignKey, integer, pgSchema, pgTable, primaryKey, text } from 'drizzle-orm/pg-core'
import { expect, onTestFinished } from 'vitest'
import { counts, createDatabase, serve } from '../support/api.ts'

export const COUNTS = 'impact { deletedCount exact caveats { reason table trigger } effects { table action count } }'
export const FULL =
  'impact { deletedCount exact caveats { reason table trigger } fingerprint effects { table action count via keys } }'
export const PREVIEW = `allowed blockers { table constraint count keys } ${FULL}`

/** The two ways in which a delete is reported: from Postgres's counters, and from a walk. */
export const PATHS = [
  ['counts alone', COUNTS],
  ['keys', FULL],
]

const camel = (name: string) => name.replace(/_(.)/g, (_, letter) => letter.toUpperCase())
const columnsAt = (table: string, numbers: string) =>
  `array(select attname from unnest(${numbers}) n, pg_attribute where attrelid = ${table} and attnum = n)`

/** The Drizzle tables for a database of integer and text columns, so that a test states its schema once, in SQL. */
async function schemaOf(sql, omit: string[]) {
  const found = await sql.unsafe(`
    select relname as name, relnamespace::regnamespace::text as space,
      (select json_agg(json_build_array(attname, atttypid = 'int4'::regtype, attnotnull) order by attnum)
       from pg_attribute where attrelid = c.oid and attnum > 0) as columns,
      (select to_json(${columnsAt('c.oid', 'conkey')}) from pg_constraint where conrelid = c.oid and contype = 'p') as key,
      (select json_agg(json_build_array((select relname from pg_class where oid = confrelid), confdeltype,
         ${columnsAt('c.oid', 'conkey')}, ${columnsAt('confrelid', 'confkey')}))
       from pg_constraint where conrelid = c.oid and contype = 'f') as keys
    from pg_class c
    where relkind in ('r', 'p') and not relispartition and relnamespace::regnamespace::text !~ '^(pg_|information_schema)'`)
  const actions = { c: 'cascade', r: 'restrict', a: 'no action', n: 'set null', d: 'set default' }
  const schema = {}
  for (const { name, space, columns, key, keys } of found.filter(({ name }) => !omit.includes(name))) {
    const builders = columns.map(([column, isInteger, required]) => {
      const builder = (isInteger ? integer : text)(column)
      return [camel(column), required ? builder.notNull() : builder]
    })
    const pick = (table, names: string[]) => names.map((column) => table[camel(column)])
    const define = space === 'public' ? pgTable : pgSchema(space).table
    schema[camel(name)] = define(name, Object.fromEntries(builders), (own) => [
      ...(key ? [primaryKey({ columns: pick(own, key) })] : []),
      ...(keys ?? [])
        .filter(([parent]) => schema[camel(parent)])
        .map(([parent, action, from, to]) =>
          foreignKey({ columns: pick(own, from), foreignColumns: pick(schema[camel(parent)], to) }).onDelete(
            actions[action],
          ),
        ),
    ])
  }
  return schema
}

/** Makes a role that owns nothing and has the name of the database. Returns a function that drops it. */
export async function createRole({ sql, name }): Promise<() => Promise<unknown>> {
  await sql.unsafe(`create role ${name} login password '${name}'`)
  return () => sql.unsafe(`drop owned by ${name}; drop role ${name}`)
}

/** The database, for an API that connects as that role. */
export const asRole = (database) => ({
  ...database,
  url: Object.assign(new URL(database.url), { username: database.name, password: database.name }).href,
})

/**
 * Serves the tables that `ddl` makes, until the test ends. Drizzle is not told of those in `omit`.
 * With `grants`, in which `$role` stands for its name, the API connects as a new role that owns nothing.
 */
export async function apiFor(ddl: string, { omit = [], grants = '', clientOptions = {}, ...config } = {}) {
  const database = await createDatabase()
  const dropRole = grants ? await createRole(database) : undefined
  let api
  onTestFinished(async () => {
    await api?.close()
    await dropRole?.()
    await database.drop()
  })
  await database.sql.unsafe(`${ddl}; ${grants.replaceAll('$role', database.name)}`)
  const schema = await schemaOf(database.sql, omit)
  api = await serve(grants ? asRole(database) : database, { schema, ...config }, clientOptions)
  return api
}

/** Every test holds that an impact which is not exact says why. */
function explained(payload) {
  const { exact, caveats } = payload.impact ?? {}
  if (!caveats) return payload
  expect(exact).toBe(caveats.length === 0)
  expect(caveats.map(({ reason }) => reason)).not.toContain('UNEXPLAINED')
  return payload
}

/** `call` is what follows `previewDelete`, such as `Project(where: {id: 1})`. */
export const preview = async (api, call: string) =>
  explained((await api.ok(`{ it: previewDelete${call} { ${PREVIEW} } }`)).it)

export const remove = async (api, call: string, fields = FULL, directive = '') =>
  explained((await api.ok(`mutation ${directive} { it: delete${call} { ${fields} } }`)).it).impact

export const refuse = (api, call: string, fields = FULL) => api.refused(`mutation { delete${call} { ${fields} } }`)

export const keysOf = ({ effects }) =>
  Object.fromEntries(effects.map(({ table, action, keys }) => [`${table} ${action}`, keys]))

export const ids = async (api, table: string) => (await api.rows(`select id from ${table} order by id`)).flat()

/** Deletes, having checked that the preview, both kinds of report and the number of rows lost all agree. */
export async function removeExactly(api, call: string) {
  const size = async () => Object.values(await api.dump()).flat().length
  const before = await size()
  const foreseen = await preview(api, call)
  const counted = await remove(api, call, COUNTS, '@dryRun')
  const impact = await remove(api, call)
  expect(foreseen).toEqual({ allowed: true, blockers: [], impact })
  expect(counts(counted)).toEqual(counts(impact))
  const truth = { exact: true, deletedCount: before - (await size()) }
  expect([counted, impact]).toMatchObject([truth, truth])
  return impact
}

/** Returns the blockers, having checked that the preview and both kinds of delete name the same. */
export async function expectBlocked(api, call: string) {
  const { allowed, blockers, impact } = await preview(api, call)
  expect({ allowed, exact: impact.exact }).toEqual({ allowed: false, exact: true })
  for (const [, fields] of PATHS) {
    expect(await refuse(api, call, fields)).toMatchObject({ code: 'DELETE_BLOCKED', blockers })
  }
  return blockers
}

/** A transaction on another connection, which stays open until it is told to end. */
export async function otherTransaction(api, statements: string) {
  const sql = await api.sql.reserve()
  let open = true
  const end = async (command: string) => {
    if (!open) return
    open = false
    await sql.unsafe(command).finally(() => sql.release())
  }
  onTestFinished(() => end('rollback'))
  await sql.unsafe('begin')
  await sql.unsafe(statements)
  return { run: (more: string) => sql.unsafe(more), commit: () => end('commit') }
}

export async function untilWaiting(api, connections = 1): Promise<void> {
  const waiting = `select count(*)::int from pg_stat_activity
    where datname = current_database() and cardinality(pg_blocking_pids(pid)) > 0`
  await expect.poll(async () => (await api.rows(waiting))[0][0], { interval: 10 }).toBe(connections)
}

/** A row trigger, with a function of its own. */
export function trigger(name: string, when: string, body: string, each = 'for each row'): string {
  return `create function ${name}() returns trigger language plpgsql as $$ begin ${body}; end $$;
    create ${each.includes('deferred') ? 'constraint ' : ''}trigger ${name} ${when} ${each} execute function ${name}()`
}
