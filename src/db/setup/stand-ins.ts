import type { Sql } from 'cascadeql-postgres'
import { SetupError } from '../../base/errors.ts'
import { quote } from '../../base/sql-names.ts'
import { postgresError } from '../errors.ts'

// Schemas written for Supabase or Neon use roles and functions that the host provides, and that no migration creates.

const CLAIMS = `nullif(current_setting('request.jwt.claims', true), '')::jsonb`

const claimFunction = (name: string, type: string, value: string): string =>
  `create function ${name} returns ${type} language sql stable return (${CLAIMS} ${value})::${type}`

/** By what Postgres says does not exist. */
const HOSTED: Record<string, string> = {
  'schema "auth"': 'create schema auth; grant usage on schema auth to public',
  'schema "extensions"': 'create schema extensions; grant usage on schema extensions to public',
  'relation "auth.users"': 'create table auth.users (id uuid primary key, email text, raw_user_meta_data jsonb)',
  'function auth.uid()': claimFunction('auth.uid()', 'uuid', `->> 'sub'`),
  'function auth.user_id()': claimFunction('auth.user_id()', 'text', `->> 'sub'`),
  'function auth.role()': claimFunction('auth.role()', 'text', `->> 'role'`),
  'function auth.email()': claimFunction('auth.email()', 'text', `->> 'email'`),
  'function auth.jwt()': claimFunction('auth.jwt()', 'jsonb', ''),
}

function standInFor(error: unknown): [what: string, ddl: string] | undefined {
  const message = error instanceof SetupError ? postgresError(error.cause)?.message : undefined
  const [, what = '', role] = /^(role "(.+)"|.+) does not exist$/.exec(message ?? '') ?? []
  const ddl = role ? `create role ${quote(role)} nologin` : HOSTED[what]
  return ddl ? [what, ddl] : undefined
}

/** Runs `work`, which must be safe to repeat, and gives the embedded Postgres each such thing that it asks for. */
export async function withStandIns(sql: Sql, work: () => Promise<void>): Promise<void> {
  const made: string[] = []
  for (let isDone = false; !isDone; ) {
    try {
      await work()
      isDone = true
    } catch (error) {
      const [what, ddl] = standInFor(error) ?? []
      if (!what || !ddl || made.includes(what)) throw error
      await sql.unsafe(ddl).catch(() => Promise.reject(error))
      made.push(what)
    }
  }
  if (made.length > 0)
    console.warn(`The embedded Postgres got stand-ins for what a host would provide: ${made.join(', ')}.`)
}
