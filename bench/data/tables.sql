-- tables.js, schema.prisma and servers/pothos/ describe the same tables. Only access rules and policies use `owner`.
-- The harness vacuums them itself, outside the timed turns.
create table projects (
  id serial primary key,
  name text not null,
  owner text not null default 'ann'
) with (autovacuum_enabled = false);

create table tasks (
  id serial primary key,
  project_id integer not null references projects on delete cascade,
  title text not null,
  points integer not null,
  done boolean not null default false
) with (autovacuum_enabled = false);

create table comments (
  id serial primary key,
  task_id integer not null references tasks on delete cascade,
  body text not null
) with (autovacuum_enabled = false);

create index tasks_project_id_idx on tasks (project_id);
create index comments_task_id_idx on comments (task_id);
