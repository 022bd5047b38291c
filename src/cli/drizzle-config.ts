import { join, relative } from 'node:path'
import type { ConnectionOptions } from 'node:tls'
import { z } from 'zod'
import { SetupError } from '../base/errors.ts'
import { readJson } from '../base/read-text.ts'
import { holdsUnknown, UNKNOWN, writtenDefault } from '../drizzle/load/default-export.ts'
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
  schemaFilter: z.union([z.string(), z.array(z.string())]).optional(),
  out: z.string().optional(),
  casing: z.enum(['snake_case', 'camelCase']).optional(),
  migrations: z.object({ table: z.string().optional(), schema: z.string().optional() }).optional(),
  dbCredentials: credentialsShape.optional(),
})

type Key = keyof typeof shape.shape

export type DrizzleConfig = z.infer<typeof shape> & {
  readonly file: string
  /** Set if the file throws. The keys are then what its text shows, and `unknown` are those that it does not. */
  readonly failure?: { readonly error: SetupError; readonly unknown: readonly Key[] }
}

/** Some configs end the process when a variable is missing. */
async function defaultExport(path: string, root: string): Promise<unknown> {
  const { exit } = process
  process.exit = (status) => {
    throw new Error(`it calls process.exit(${status ?? ''})`)
  }
  try {
    return (await loadModule(path, root)).default
  } finally {
    process.exit = exit
  }
}

/** A config that throws mostly does so for want of a variable, which need not be one that concerns us. */
async function contentOf(path: string, root: string): Promise<[unknown, DrizzleConfig['failure']?]> {
  if (path.endsWith('.json')) return [readJson(path)]
  try {
    return [await defaultExport(path, root)]
  } catch (error) {
    const written = writtenDefault(path)
    const all = Object.keys(shape.shape) as Key[]
    const values = all.map((key) => [key, written === UNKNOWN ? UNKNOWN : Object(written)[key]] as const)
    const unknown = values.filter(([, value]) => holdsUnknown(value)).map(([key]) => key)
    return [
      Object.fromEntries(values.filter(([key]) => !unknown.includes(key))),
      { error: error as SetupError, unknown },
    ]
  }
}

/** Stops if the file throws, and one of these keys cannot be told from its text. `instead` is the way round. */
export function need(drizzle: DrizzleConfig | undefined, keys: readonly Key[], instead: string): void {
  const key = keys.find((one) => drizzle?.failure?.unknown.includes(one))
  if (key)
    throw new SetupError(`${drizzle?.failure?.error.message}\nIts ${key} is needed. Mend the file, or ${instead}.`)
}

export async function readDrizzleConfig(root: string): Promise<DrizzleConfig | undefined> {
  const path = firstFile(join(root, 'drizzle.config'), [...SOURCE_ENDINGS, 'json'])
  if (!path) return undefined
  const file = relative(root, path)
  const [content, failure] = await contentOf(path, root)
  const { data, error } = shape.safeParse(content)
  if (data) return { ...data, file, failure }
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
