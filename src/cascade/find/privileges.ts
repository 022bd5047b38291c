import type { CatalogTable } from '../../db/catalog-types.ts'
import type { Session } from '../../db/session.ts'
import { formatArray } from '../../values/array-text.ts'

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

export async function readPrivileges(session: Session, tables: readonly CatalogTable[]): Promise<Privileges> {
  const rows = await session.run({
    // A search is planned for far more rows than it usually finds, and compiling it would outlast running it.
    text: `select has_table_privilege(c.oid, 'select') and has_schema_privilege(c.relnamespace, 'usage'),
        has_any_column_privilege(c.oid, 'update'), row_security_active(c.oid), has_table_privilege(c.oid, 'delete'),
        set_config('jit', 'off', true)
      from unnest($1::text[]) with ordinality given(oid, place) left join pg_class c on c.oid = given.oid::oid
      order by place`,
    params: [formatArray(tables.map(({ oid }) => String(oid)))],
  })
  const where = (test: (row: readonly unknown[]) => boolean): Set<CatalogTable> =>
    new Set(tables.filter((_, i) => test(rows[i] ?? [])))
  return {
    unreadable: where(([read]) => read !== 't'),
    filtered: where(([, , secured]) => secured === 't'),
    unlockable: where(([, update, secured]) => update !== 't' || secured === 't'),
    undeletable: where(([, , , remove]) => remove !== 't'),
  }
}
