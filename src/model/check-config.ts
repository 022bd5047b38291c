import { z } from 'zod'
import { callback, serverShapes } from './check-server-config.ts'
import type { ModelConfig } from './config.ts'
import { at, pathText, SetupError } from './errors.ts'
import { OPERATIONS } from './exposure.ts'
import { HOOK_NAMES } from './hooks.ts'
import { SCALAR_NAMES } from './scalar-types.ts'

const name = z.string().regex(/^(?!__)[A-Za-z_]\w*$/, 'expected a GraphQL name: letters, digits and _')
const orFalse = <T extends z.ZodType>(shape: T): z.ZodType =>
  z.preprocess((value) => (value === false ? undefined : value), shape.optional())

const relationShape = z
  .strictObject({
    name,
    orphans: z.literal('delete'),
    onDelete: z.enum(['cascade', 'setNull']),
    to: z.string(),
    fields: z.array(z.string()).min(1),
    references: z.array(z.string()).min(1),
    match: z.record(z.string(), z.union([z.string(), z.number(), z.boolean()])),
    on: callback,
    orderBy: callback,
    limit: z.int().positive(),
    one: z.boolean(),
  })
  .partial()
  .check(({ value, issues }) => {
    const own = value.on ? ['to', 'on', 'orderBy', 'limit', 'one'] : ['name', 'orphans', 'onDelete']
    const allowed = value.to && !value.on ? [...own, 'to', 'fields', 'references', 'match', 'one'] : own
    const complain = (message: string): unknown => issues.push({ code: 'custom', input: value, message })
    const stray = Object.keys(value).find((key) => !allowed.includes(key))
    if (stray)
      complain(value.on ? `${stray} does not go with on` : `${stray} needs to, and on or fields and references`)
    else if (value.on && !value.to) complain('on needs to, the export name of the related table')
    else if (value.to && !value.on && (!value.fields || value.fields.length !== value.references?.length)) {
      complain('to needs on, or fields and references of the same length')
    }
  })

const tableShape = z.strictObject({
  name: name.optional(),
  hide: z.array(z.string()).optional(),
  readOnly: z.array(z.string()).optional(),
  operations: z
    .array(z.enum(OPERATIONS))
    .min(1, 'to leave a table out, set it to false')
    .refine(
      (all) => all.includes('read') || all.every((one) => one === 'create'),
      "update and delete need 'read' too, since their filters tell what the rows hold",
    )
    .optional(),
  columns: z.record(z.string(), z.strictObject({ name, scalar: z.enum(SCALAR_NAMES) }).partial()).optional(),
  relations: z.record(z.string(), orFalse(relationShape)).optional(),
  hooks: z.partialRecord(z.enum(HOOK_NAMES), callback.optional()).optional(),
})

const configShape = z
  .strictObject({
    schema: z.custom(
      (value) => typeof value === 'string' || (typeof value === 'object' && value !== null),
      "expected the Drizzle schema's exports, a path or a list of paths",
    ),
    casing: z.enum(['snake_case', 'camelCase']),
    databaseUrl: z.string(),
    client: z.custom(
      (value) => typeof value === 'function' && 'reserve' in value && 'batch' in value,
      'expected an instance of postgres.js 4',
    ),
    migrations: z.string(),
    seed: z.string(),
    graphiql: orFalse(z.strictObject({ examples: z.string().optional() })),
    ...serverShapes,
    extend: callback,
    plugins: z.array(z.looseObject({})),
    tables: z.record(z.string(), orFalse(tableShape)),
    enums: z.record(z.string(), z.strictObject({ name, values: z.record(z.string(), name) }).partial()),
  })
  .partial()

export function parseConfig(config: unknown): ModelConfig {
  const { error } = configShape.safeParse(config)
  if (!error) return config as ModelConfig
  const lines = error.issues.map(
    (issue) => `  ${pathText(at(null, ...issue.path.map(String))) || 'config'}: ${issue.message}`,
  )
  throw new SetupError(`The config is not valid:\n${lines.join('\n')}`)
}

/** Refuses a config key that names nothing: a misspelt one would otherwise be ignored in silence. */
export function checkKeys(place: string, given: object | undefined, known: readonly string[]): void {
  const unknown = (Array.isArray(given) ? (given as string[]) : Object.keys(given ?? {})).find(
    (key) => !known.includes(key),
  )
  if (unknown === undefined) return
  throw new SetupError(`The config names ${place}.${unknown}, which does not exist. Known: ${known.join(', ')}.`)
}
