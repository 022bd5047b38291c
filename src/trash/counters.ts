import { clientError } from '../base/errors.ts'
import { groupBy } from '../base/group-by.ts'
import type { Catalog } from '../db/catalog.ts'
import { fires, TRASH_TRIGGERS } from '../db/catalog-query.ts'
import type { Session } from '../db/session.ts'
import { INSTALL } from './as-server.ts'
import { IS_USERS_TABLE } from './sql/triggers.ts'

const hasTrigger = (name: string, table: string): string =>
  `exists (select from pg_trigger where tgrelid = ${table} and tgname = '${name}' and ${fires('tgenabled')})`

const countersSql = (
  condition: string,
): string => `select json_agg(json_build_object('oid', c.oid::int8, 'root', root::oid::int8, 'label', root::text,
    'deleted', deleted, 'updated', updated, 'inserted', inserted, 'isCounted', current_setting('track_counts')::bool,
    'keepsRows', ${hasTrigger(TRASH_TRIGGERS.rows, 'c.oid')} and ${hasTrigger(TRASH_TRIGGERS.rows, 'root')},
    'keepsLinks', ${hasTrigger(TRASH_TRIGGERS.links, 'root')}))
  from (select oid, pg_stat_get_xact_tuples_deleted(oid) deleted, pg_stat_get_xact_tuples_updated(oid) updated,
      pg_stat_get_xact_tuples_inserted(oid) inserted
    from pg_class c where ${IS_USERS_TABLE} and relname <> '__drizzle_migrations' and ${condition} offset 0) c,
    lateral (select coalesce(pg_partition_root(c.oid), c.oid::regclass) as root offset 0) r
  where deleted + updated + inserted > 0 or not (select current_setting('track_counts')::bool)`

const OF_ALL = countersSql('true')
const OF_SOME = countersSql('oid = any((select $1::text::oid[])::oid[])')

/**
 * Queues a reading of the tables with these oids, or else of all, which takes a scan of pg_class. It has those that this
 * transaction has written to, or each of them where Postgres does not count.
 */
export function queueReading(session: Session, oids?: ReadonlySet<number>): () => Promise<Reading[]> {
  const rows = session.queue(oids ? { text: OF_SOME, params: [`{${[...oids]}}`] } : { text: OF_ALL, params: [] })
  return async () => JSON.parse((await rows())[0]?.[0] ?? '[]')
}

export interface Reading {
  readonly oid: number
  readonly root: number
  readonly label: string
  readonly deleted: number
  readonly updated: number
  readonly inserted: number
  readonly isCounted: boolean
  readonly keepsRows: boolean
  readonly keepsLinks: boolean
}

export interface Window {
  readonly catalog: Catalog
  readonly before: readonly Reading[]
  readonly after: readonly Reading[]
  /** By table: how many rows the triggers have kept meanwhile. */
  readonly kept: ReadonlyMap<number, number>
  readonly except: readonly number[]
  /** The tables in which we set keys to NULL ourselves. */
  readonly unlinked: ReadonlySet<number>
  /** False where a delete may have been taken back, and is in the counters all the same. */
  readonly isExact: boolean
}

function notKept(label: string, what: string): Error {
  const problem = `Nothing was deleted, since ${what} "${label}" could not have been restored: its trigger is missing or off.`
  return clientError('UNAVAILABLE', `${problem} ${INSTALL} Or list the table in trash.except.`, { table: label })
}

/** Holds what was kept against Postgres's own counters, which know of every row, whatever deleted it. */
export function checkKept({ catalog, before, after, kept, except, unlinked, isExact }: Window): void {
  const earlier = new Map(before.map((reading) => [reading.oid, reading]))
  const since = (readings: readonly Reading[], counter: 'deleted' | 'updated' | 'inserted'): number =>
    readings.reduce((sum, one) => sum + (one.isCounted ? one[counter] - (earlier.get(one.oid)?.[counter] ?? 0) : 0), 0)
  const families = groupBy(after, ({ root }) => root)
  const loses = (root: number): boolean =>
    families.get(root)?.some((one) => !one.isCounted || since([one], 'deleted') > 0) ?? false

  for (const [root, members] of families) {
    const [{ label, isCounted, keepsLinks }] = members as [Reading]
    if (except.includes(root)) continue
    const missing = since(members, 'deleted') - (kept.get(root) ?? 0)
    const lacksTrigger = members.some((one) => !one.keepsRows && (!isCounted || since([one], 'deleted') > 0))
    // A row that moves to another partition counts as deleted and as inserted.
    const isShort = lacksTrigger ? missing > 0 || !isCounted : isExact && missing > since(members, 'inserted')
    if (isShort) throw notKept(label, 'the rows of')
    if (keepsLinks || (isCounted && since(members, 'updated') + since(members, 'inserted') === 0)) continue
    const losesLinks = catalog.foreignKeys.some(
      ({ child, parent, onDelete }) => child.root === root && onDelete.startsWith('set ') && loses(parent.root),
    )
    if (losesLinks || unlinked.has(root)) throw notKept(label, 'the keys of')
  }
}
