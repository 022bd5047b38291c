import type { Limits } from './limits.ts'

/** Who is asking: the Postgres role to take, and what `request.jwt.claims` is set to. */
export interface Caller {
  readonly role: string
  readonly claims: Readonly<Record<string, unknown>>
}

export interface JwtConfig {
  /** For HS256, HS384 and HS512. At least 32 bytes. */
  secret?: string
  /** In place of a secret: the URL of a JSON Web Key Set, or the set itself. */
  jwks?: string | { keys: object[] }
  issuer?: string | string[]
  audience?: string | string[]
}

type Identified = { role: string; claims?: Record<string, unknown> } | null | undefined

export interface AuthConfig {
  jwt?: JwtConfig
  /** In place of `jwt`. Nothing stands for a caller who is not signed in. */
  authenticate?: (request: Request) => Identified | Promise<Identified>
  /** The Postgres roles that a caller may take. */
  roles: string[]
  /** The role of a caller with no token. Without one, such a request is refused. */
  anonymousRole?: string
}

export const LOG_LEVELS = ['silent', 'error', 'warn', 'info', 'debug'] as const

export interface LogConfig {
  level?: (typeof LOG_LEVELS)[number]
  /** Logs the text and the duration of each statement, but not its parameters. */
  sql?: boolean
  /** Takes each line of JSON, in place of stderr. */
  stream?: { write(line: string): unknown }
}

/** The keys of the config that have no say in the GraphQL schema. */
export interface ServerConfig {
  /** Where the API answers. The default is `/graphql`. */
  path?: string
  auth?: AuthConfig
  limits?: Partial<Limits>
  /** The origins whose pages may call the API, such as `https://app.example.com`. */
  cors?: { origins: string[]; credentials?: boolean }
  /** Further names by which the server may be addressed. `'*'` allows any. */
  allowedHosts?: string[]
  /** Standbys that take the queries. */
  replicaUrls?: string[]
  log?: LogConfig
  /** Serves Prometheus metrics at `/metrics`. */
  metrics?: boolean
}
