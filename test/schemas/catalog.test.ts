import { expect, test } from 'vitest'
import { Database } from '../../src/db/database.ts'
import { Session } from '../../src/db/session.ts'
import { databaseForTest } from '../support/api.ts'

test('the catalog knows stored types, collations, sequences, unique indexes, views and rules', async () => {
  const { sql } = await databaseForTest(`
    create collation nocase (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
    create domain price as numeric(6,2); create domain net_price as price;
    create table items (
      id serial primary key, n int generated always as identity, at timestamptz(3), price net_price, code char(5),
      loose bpchar, name text collate nocase, span int4range, exclude using gist (span with &&),
      constraint late unique nulls not distinct (code) deferrable initially deferred);
    create unique index partial on items (n, abs(price)) include (code, at) where at is null;
    create rule keep as on delete to items where old.id = 1 do instead nothing;
    create view shown as select id from items;
    create table parts (id int, a int) partition by list (id); create table part partition of parts default;
    create unique index own on part (a)`)
  const session = new Session(new Database({ client: sql }), 'read')
  const catalog = await session.catalog().finally(() => session.rollback())
  const [items, shown, parts] = ['items', 'shown', 'parts'].map((sqlName) => catalog.find({ sqlName }))
  expect(Object.fromEntries(items.columns)).toMatchObject({
    id: { storedType: 'integer', sequence: 'items_id_seq' },
    n: { sequence: 'items_n_seq' },
    at: { storedType: 'timestamp(3) with time zone', sequence: null },
    price: { storedType: 'numeric(6,2)' },
    code: { storedType: 'character(5)', looseCollation: null },
    loose: { storedType: 'bpchar' },
    name: { looseCollation: 'public.nocase' },
  })
  expect(Object.fromEntries(items.uniqueIndexes.map((index) => [index.name, index]))).toMatchObject({
    items_pkey: { columns: ['id'], dependsOn: ['id'], isPlain: true, deferrable: false, deferred: false },
    items_span_excl: { columns: ['span'], isPlain: false },
    late: { isPlain: true, nullsNotDistinct: true, deferrable: true, deferred: true },
    partial: { columns: ['n'], dependsOn: ['n', 'at', 'price'], isPlain: false },
  })
  expect([items.isView, items.rules, shown.isView, shown.rules]).toEqual([false, ['delete'], true, []])
  expect(parts.uniqueIndexes).toMatchObject([{ name: 'own', columns: ['a'] }])
})
