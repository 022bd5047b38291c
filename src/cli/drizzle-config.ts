import { join, relative } from 'node:path'
import type { ConnectionOptions } from 'node:tls'
import { z } from 'zod'
import { SetupError } from '../base/errors.ts'
import { readText } from '../base/read-text.ts'
import { loadModule } from '../drizzle/load/load-module.ts'
import { firstFile, SOURCE_ENDINGS } from './files.ts'

const text = z.string().nullish()

const credentialsShape = z.object({
  url: text,
  host: text,
  port: z.union([z.number(), z.nan(), text]).optional(),
  user: text,
  password: text,
  database: text,
  ssl: z.unknown().optional(),
})

/** The part of drizzle-kit's config that concerns us. Other keys are its own business. */
const shape = z.object({
  dialect: z.literal('postgresql', 'CascadeQL serves only "postgresql"').optional(),
  driver: text,
  schema: z.union([z.string(), z.array(z.string())]).optional(),
  out: z.string().optional(),
  casing: z.enum(['snake_case', 'camelCase']).optional(),
  migrations: z.object({ table: z.string().optional(), schema: z.string().optional() }).optional(),
  dbCredentials: credentialsShape.optional(),
})

export type DrizzleConfig = z.infer<typeof shape> & { readonly file: string }

function parseJson(path: string): unknown {
  try {
    return JSON.parse(readText(path))
  } catch (error) {
    throw error instanceof SyntaxError ? new SetupError(`${path} is not JSON: ${error.message}`) : error
  }
}

export async function readDrizzleConfig(root: string): Promise<DrizzleConfig | undefined> {
  const path = firstFile(join(root, 'drizzle.config'), [...SOURCE_ENDINGS, 'json'])
  if (!path) return undefined
  const file = relative(root, path)
  const { data, error } = shape.safeParse(
    path.endsWith('.json') ? parseJson(path) : (await loadModule(path, root)).default,
  )
  if (data) return { ...data, file }
  const [{ path: keys, message }] = error.issues as [z.core.$ZodIssue]
  throw new SetupError(`${file} cannot be used. ${keys.join('.') || 'Its default export'}: ${message}`)
}

/** An object's options do not fit in a URL, so `sslOf` gives them beside it. */
function sslMode(ssl: unknown): string | undefined {
  if (typeof ssl === 'string' || ssl === undefined || ssl === null) return ssl ?? undefined
  if (!ssl) return 'disable'
  return (ssl as ConnectionOptions).rejectUnauthorized === false ? 'require' : 'verify-full'
}

/** The TLS options of `dbCredentials`, if `url` is the database that it names. */
export function sslOf(drizzle: DrizzleConfig | undefined, url: string | undefined): ConnectionOptions | undefined {
  const ssl = drizzle?.dbCredentials?.ssl
  if (!drizzle || !ssl || !url || urlOf(drizzle)?.trim() !== url.trim()) return undefined
  if (!drizzle.dbCredentials?.url) return typeof ssl === 'object' ? ssl : undefined
  if (!/[?&]sslmode=verify-full(&|$)/.test(url) && !url.includes(`sslmode=${sslMode(ssl)}`)) {
    console.warn(
      `dbCredentials.ssl in ${drizzle.file} has no effect beside a url, here as in drizzle-kit. ` +
        'Put sslmode and sslrootcert in the URL, or give host, user and database in place of it.',
    )
  }
  return undefined
}

/** The database that drizzle-kit works on. With a `driver`, such as PGlite, it is not one that we can reach. */
export function urlOf({ dbCredentials, driver }: DrizzleConfig): string | undefined {
  if (!dbCredentials || driver) return undefined
  const { url, host, port, user, password, database, ssl } = dbCredentials
  if (url || !host) return url || undefined
  const escaped = (part: string | null | undefined): string => encodeURIComponent(part ?? '')
  const login = user ? `${escaped(user)}${password ? `:${escaped(password)}` : ''}@` : ''
  const address = /^[^/]*:/.test(host) ? `[${host}]` : escaped(host)
  const mode = sslMode(ssl)
  return `postgres://${login}${address}:${port || 5432}/${escaped(database)}${mode ? `?sslmode=${mode}` : ''}`
}
