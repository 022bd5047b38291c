import { quote } from '../../base/sql-names.ts'

// Hosts and tools put parameters of their own in a URL. postgres.js sends those that it does not know to Postgres as
// settings, and Postgres then refuses the connection. So here each is turned into the driver's, dropped or refused.

/** These tune a client or mark the URL's origin. Without them the connection is the same, and as safe. */
const DROPPED = [
  // libpq. The driver reads only UTF-8.
  'client_encoding',
  'fallback_application_name',
  'gssdelegation',
  'gsslib',
  'keepalives_count',
  'keepalives_interval',
  'krbsrvname',
  'load_balance_hosts',
  'sslcompression',
  'sslsni',
  // node-postgres. Each sslmode means here what it means to libpq.
  'uselibpqcompat',
  // Prisma. The config's limits end a slow statement.
  'socket_timeout',
  // Supabase, by way of Vercel.
  'supa',
  'workaround',
]

/** Without one of these, we would connect to another server than was meant, or check it less. */
const REFUSED: Record<string, string> = {
  hostaddr: 'Give the address as the host.',
  requirepeer: "Node cannot tell who owns a socket's other end.",
  service: 'Put the host, the user and the database in the URL.',
  sslcrldir: 'Give the list as one file, with sslcrl.',
}

/** Whole numbers, and the driver's name for each. All but the first are seconds. */
const RENAMED = {
  connection_limit: 'max',
  pool_timeout: 'queue_timeout',
  max_connection_lifetime: 'max_lifetime',
  max_idle_connection_lifetime: 'idle_timeout',
  keepalives_idle: 'keep_alive',
}

export function take(query: URLSearchParams, name: string): string | undefined {
  // The last one counts, as in libpq.
  const value = query.getAll(name).at(-1)
  query.delete(name)
  return value || undefined
}

export function takeOneOf(query: URLSearchParams, name: string, allowed: readonly string[]): string | undefined {
  const value = take(query, name)
  if (value === undefined || allowed.includes(value)) return value
  throw new Error(`${name}=${value} is not supported. It can be ${allowed.join(' or ')}.`)
}

function renameNumbers(query: URLSearchParams): void {
  for (const [name, own] of Object.entries(RENAMED)) {
    const value = take(query, name)
    if (value === undefined) continue
    const least = own === 'max' ? 1 : 0
    if (!/^\d+$/.test(value) || Number(value) < least) throw new Error(`${name} must be a whole number from ${least}.`)
    query.set(own, value)
  }
  if (take(query, 'keepalives') === '0') query.set('keep_alive', '0')
}

/** Tools name a Unix socket by its folder or by its file, as in /cloudsql/project:region:name/.s.PGSQL.5432. */
function nameSocket(query: URLSearchParams): void {
  const given = take(query, 'socket') ?? take(query, 'unix_sock')
  if (given) query.set('host', given)
  const [, folder, port] = /^(\/.*)\/\.s\.PGSQL\.(\d+)$/.exec(query.get('host') ?? '') ?? []
  if (!folder || !port) return
  query.set('host', folder)
  query.set('port', port)
}

/** To Prisma, `schema` is where the tables are that name no schema. */
function takeSchema(query: URLSearchParams, pooled: boolean): string | undefined {
  const schema = take(query, 'schema')
  // Postgres looks in public anyway, and a pooler may refuse a connection that asks for any search_path.
  if (schema === undefined || schema === 'public') return schema
  if (pooled) {
    throw new Error(
      `schema=${schema} needs a search_path, which a pooler does not pass on. Take it out of the URL, and run: ` +
        `alter role <the login> set search_path = ${quote(schema)}`,
    )
  }
  if (!query.has('search_path')) query.set('search_path', quote(schema))
  return schema
}

/** Leaves in `query` what the driver or Postgres knows. Returns the schema that it named, if any. */
export function translateParameters(query: URLSearchParams): string | undefined {
  for (const name of DROPPED) query.delete(name)
  for (const [name, advice] of Object.entries(REFUSED)) {
    if (take(query, name)) throw new Error(`${name} is not supported. ${advice}`)
  }
  takeOneOf(query, 'gssencmode', ['disable', 'prefer'])
  if (query.get('target_session_attrs') === 'any') query.delete('target_session_attrs')
  renameNumbers(query)
  nameSocket(query)
  const bouncer = takeOneOf(query, 'pgbouncer', ['true', 'false'])
  const pooled = take(query, 'pool_mode') === 'transaction' || bouncer === 'true'
  if (take(query, 'statement_cache_size') === '0' || pooled) query.set('prepare', 'false')
  return takeSchema(query, pooled)
}
