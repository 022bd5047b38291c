import { LRUCache } from 'lru-cache'
import { clientError } from '../../base/errors.ts'
import type { Catalog } from '../../db/catalog.ts'
import type { CatalogTable } from '../../db/catalog-types.ts'
import { postgresError, Retry } from '../../db/errors.ts'
import type { Session } from '../../db/session.ts'

/** What the current role may do with the tables that a delete can touch. The database's cascade is bound by none of it. */
export interface Privileges {
  readonly unreadable: ReadonlySet<CatalogTable>
  /** Row-level security may hide rows here. */
  readonly filtered: ReadonlySet<CatalogTable>
  /** FOR UPDATE needs the UPDATE privilege, and would skip the rows that an UPDATE policy does not allow. */
  readonly unlockable: ReadonlySet<CatalogTable>
  readonly undeletable: ReadonlySet<CatalogTable>
}

/** Whether the table may hold rows that the role cannot see. */
export const hides = ({ unreadable, filtered }: Privileges, table: CatalogTable): boolean =>
  unreadable.has(table) || filtered.has(table)

const READS = 1
const UPDATES = 2
const DELETES = 4
const SECURED = 8

/** The sum of those, for each table in turn. It is NULL for one that has been dropped. */
const FLAGS = `array(select
    ${READS} * (has_table_privilege(given.oid, 'select')
      and has_schema_privilege((select relnamespace from pg_catalog.pg_class c where c.oid = given.oid), 'usage'))::int4
    + ${UPDATES} * has_any_column_privilege(given.oid, 'update')::int4
    + ${DELETES} * has_table_privilege(given.oid, 'delete')::int4 + ${SECURED} * row_security_active(given.oid)::int4
  from unnest((select $1::text::oid[])) with ordinality given(oid, place) order by place)`

const CHANGED = 'the privileges have changed, so the request runs again'

// Plain SQL has no RAISE, and a cast that fails stands in.
const GUARD = `select (case when ${FLAGS} = (select $2::text::int4[]) then '1' else '${CHANGED}' end)::int4`

const MAX_ROLES = 1000

/** For this long after a role's privileges have changed, they are read each time. A hook may keep changing the role. */
const DISTRUST_MS = 60_000

/** What was last read for one role. */
interface Remembered {
  readonly flags: Map<CatalogTable, number>
  trustedFrom: number
}

const byCatalog = new WeakMap<Catalog, LRUCache<string, Remembered>>()

function rememberedFor({ knownCatalog, caller }: Session): Remembered {
  const { shared } = knownCatalog as Catalog
  const byRole = byCatalog.get(shared) ?? new LRUCache({ max: MAX_ROLES })
  byCatalog.set(shared, byRole)
  const remembered = byRole.get(caller?.role ?? '') ?? { flags: new Map(), trustedFrom: 0 }
  byRole.set(caller?.role ?? '', remembered)
  return remembered
}

const oidsOf = (tables: readonly CatalogTable[]): string => `{${tables.map(({ oid }) => oid)}}`

async function readFlags(session: Session, tables: readonly CatalogTable[]): Promise<number[]> {
  const [[json] = []] = await session.run({ text: `select to_json(${FLAGS})`, params: [oidsOf(tables)] })
  return (JSON.parse(json as string) as (number | null)[]).map(Number)
}

function privilegesOf(tables: readonly CatalogTable[], flags: readonly number[]): Privileges {
  const where = (test: (flags: number) => unknown): Set<CatalogTable> =>
    new Set(tables.filter((_, i) => test(flags[i] as number)))
  return {
    unreadable: where((has) => !(has & READS)),
    filtered: where((has) => has & SECURED),
    unlockable: where((has) => !(has & UPDATES) || has & SECURED),
    undeletable: where((has) => !(has & DELETES)),
  }
}

export async function readPrivileges(session: Session, tables: readonly CatalogTable[]): Promise<Privileges> {
  return privilegesOf(tables, await readFlags(session, tables))
}

/**
 * Runs `work` with the privileges that the role had last time, which saves a round trip. A guard goes ahead of its
 * first statement, and starts the request again if they have changed.
 */
export async function withPrivileges<T>(
  session: Session,
  tables: readonly CatalogTable[],
  work: (privileges: Privileges) => Promise<T>,
): Promise<T> {
  const remembered = rememberedFor(session)
  const known = tables.map((table) => remembered.flags.get(table) ?? 0)
  // For a table that it cannot read, `work` may refuse the delete before it has sent the guard.
  if (!session.mayStartAgain || Date.now() < remembered.trustedFrom || known.some((has) => !(has & READS))) {
    const flags = await readFlags(session, tables)
    for (const [i, table] of tables.entries()) remembered.flags.set(table, flags[i] as number)
    return work(privilegesOf(tables, flags))
  }
  session.queue({ text: GUARD, params: [oidsOf(tables), `{${known}}`] })
  try {
    return await work(privilegesOf(tables, known))
  } catch (error) {
    if (!postgresError(error)?.message.includes(CHANGED)) throw error
    remembered.flags.clear()
    remembered.trustedFrom = Date.now() + DISTRUST_MS
    throw new Retry(clientError('CONFLICT', "The role's privileges kept changing. Send the request again."))
  }
}
