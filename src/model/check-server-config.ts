import { z } from 'zod'
import { LIMIT_NAMES } from './limits.ts'
import { LOG_LEVELS } from './server-config.ts'

export const callback = z.custom((value) => typeof value === 'function', 'expected a function')

const oneOrMore = z.union([z.string().min(1), z.array(z.string().min(1)).min(1)])

const role = z
  .string()
  .min(1)
  .refine((name) => name !== 'none', 'to Postgres, "none" means the role that the server logs in with')

const jwtShape = z
  .strictObject({
    secret: z.string().refine((text) => Buffer.byteLength(text) >= 32, 'a shorter secret than 32 bytes can be guessed'),
    jwks: z.union([z.url({ protocol: /^https?$/ }), z.looseObject({ keys: z.array(z.looseObject({})) })]),
    issuer: oneOrMore,
    audience: oneOrMore,
  })
  .partial()
  .check(({ value, issues }) => {
    const complain = (message: string): unknown => issues.push({ code: 'custom', input: undefined, message })
    // A variable that is not set must not switch a check off.
    const unset = Object.keys(value).find((key) => value[key as keyof typeof value] === undefined)
    if (unset) complain(`${unset} is undefined. Is its environment variable set?`)
    else if (!value.secret === !value.jwks) complain('give either secret or jwks')
  })

const authShape = z
  .strictObject({
    jwt: jwtShape.optional(),
    authenticate: callback.optional(),
    roles: z.array(role),
    anonymousRole: role.optional(),
  })
  .refine(({ jwt, authenticate }) => !jwt !== !authenticate, 'give either jwt or authenticate')

const origin = z
  .string()
  .refine(
    (text) => text === '*' || /^[a-z][a-z\d+.-]*:\/\/[^/*\s]+$/.test(text),
    'expected an origin with no path, such as https://app.example.com',
  )

const limit = z.custom(
  (value) => value === Number.POSITIVE_INFINITY || (Number.isInteger(value) && (value as number) > 0),
  'expected a whole number above 0, or Infinity',
)

export const serverShapes = {
  path: z.string().regex(/^\/[\w./~-]*$/, 'expected a path such as /api/graphql'),
  auth: authShape,
  limits: z
    .strictObject(Object.fromEntries(LIMIT_NAMES.map((name) => [name, limit.optional()])))
    .refine(({ connections }) => connections !== Number.POSITIVE_INFINITY, 'connections cannot be Infinity'),
  cors: z
    .strictObject({ origins: z.array(origin).min(1), credentials: z.boolean().optional() })
    .refine(({ origins, credentials }) => !(credentials && origins.includes('*')), "credentials do not go with '*'"),
  allowedHosts: z.array(
    z.string().regex(/^(\*|[\w.-]+)$/, 'expected a host name with no port, such as api.example.com'),
  ),
  replicaUrls: z.array(z.string()),
  log: z
    .strictObject({ level: z.enum(LOG_LEVELS), sql: z.boolean(), stream: z.looseObject({ write: callback }) })
    .partial(),
  metrics: z.boolean(),
}
