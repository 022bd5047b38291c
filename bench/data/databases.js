// What each of the benchmark's databases has beside the three tables of tables.sql.
import { linkedTable } from './dense-tables.js'

const OWN_TABLES = 3
export const KEYS_PER_TABLE = 2

/**
 * The tables of `denseTables`. Their foreign keys lead to each other, and never to the three that the works use.
 * @param {import('postgres').Sql} sql
 * @param {number} total
 */
async function addTables(sql, total) {
  const count = total - OWN_TABLES
  const keys = Array.from({ length: KEYS_PER_TABLE }, (_, key) => key)
  const columns = keys.map((key) => `"link${key}Id" integer`)
  // Each statement is a transaction of its own, since one for all of them would run out of locks.
  for (let index = 0; index < count; index++) {
    await sql.unsafe(`create table t${index}_items (id serial primary key, code text not null unique, amount integer,
      "createdAt" timestamp not null default now(), ${columns})`)
  }
  for (let index = 0; index < count; index++) {
    const constraints = keys.map(
      (key) => `add foreign key ("link${key}Id") references t${linkedTable(index, key, count)}_items on delete cascade`,
    )
    await sql.unsafe(`alter table t${index}_items ${constraints}`)
  }
  // Autovacuum would otherwise come to the catalog in the middle of somebody's turn.
  await sql`vacuum analyze`
}

/**
 * The policies that say what the access rules of servers/cascadeql-rules.js do.
 * @param {import('postgres').Sql} sql
 * @param {string} role
 */
async function addPolicies(sql, role) {
  await sql.unsafe(`
    grant select, insert, update, delete on projects, tasks, comments to ${role};
    grant usage on all sequences in schema public to ${role};
    alter table projects enable row level security;
    alter table tasks enable row level security;
    alter table comments enable row level security;
    create policy own on projects using (owner = (select current_setting('request.jwt.claims')::json ->> 'sub'));
    create policy own on tasks using (exists (select from projects where projects.id = project_id));
    create policy own on comments using (exists (select from tasks where tasks.id = task_id))`)
}

/** @satisfies {Record<string, (database: import('../setup/database.js').Database) => Promise<void>>} */
export const DATABASES = {
  plain: async () => {},
  policies: ({ sql, role }) => addPolicies(sql, role),
  ten: ({ sql }) => addTables(sql, 10),
  thousand: ({ sql }) => addTables(sql, 1000),
}
