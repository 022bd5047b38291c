import { IS_DRIZZLE_1 } from '../../drizzle/versions/version.ts'
import type { Pulled, PulledColumn, PulledType } from './catalog.ts'
import type { SourceModule } from './source-module.ts'
import { literal } from './source-text.ts'

/** A column's type with its domains and arrays taken off. A domain travels as the type that it is made of. */
interface Resolved {
  type: PulledType
  modifier: number
  dimensions: number
  notNull: boolean
  expression: string | null
}

type Builder = [name: string, ...options: (string | false)[]]

/** A type modifier counts the four bytes of a value's header. */
const length = (modifier: number): string | false => modifier >= 0 && `length: ${modifier - 4}`
const precision = (modifier: number): string | false => modifier >= 0 && `precision: ${modifier}`

function numeric(modifier: number): Builder {
  if (modifier < 0) return ['numeric']
  // The scale is a signed number of 11 bits.
  return ['numeric', `precision: ${(modifier - 4) >> 16}`, `scale: ${((modifier - 4) << 21) >> 21}`]
}

const SAME_NAME = new Set(['text', 'uuid', 'json', 'jsonb', 'date', 'inet', 'cidr', 'macaddr', 'macaddr8', 'interval'])

/** Drizzle's builders, by Postgres's own name for the type. */
const BUILDERS: Record<string, (modifier: number) => Builder | undefined> = {
  bool: () => ['boolean'],
  int2: () => ['smallint'],
  int4: () => ['integer'],
  int8: () => ['bigint', "mode: 'bigint'"],
  float4: () => ['real'],
  float8: () => ['doublePrecision'],
  numeric,
  varchar: (modifier) => ['varchar', length(modifier)],
  bpchar: (modifier) => (modifier < 0 ? undefined : ['char', length(modifier)]),
  time: (modifier) => ['time', precision(modifier)],
  timetz: (modifier) => ['time', precision(modifier), 'withTimezone: true'],
  timestamp: (modifier) => ['timestamp', precision(modifier)],
  timestamptz: (modifier) => ['timestamp', precision(modifier), 'withTimezone: true'],
}

const SERIALS: Record<string, Builder> = {
  int2: ['smallserial'],
  int4: ['serial'],
  int8: ['bigserial', "mode: 'bigint'"],
}

function resolveType(column: PulledColumn, types: Pulled['types']): Resolved {
  const typeOf = (id: string): PulledType => types.get(id) as PulledType
  let { modifier, notNull, expression, dimensions: declared } = column
  let type = typeOf(column.type)
  let dimensions = 0
  for (;;) {
    const { domain, element } = type
    // In an array of a domain of arrays, each element is one quoted text and not a further dimension.
    if (domain && !(dimensions > 0 && typeOf(domain.base).element)) {
      if (dimensions === 0) {
        notNull ||= domain.notNull
        expression ??= domain.default
      }
      modifier = domain.modifier
      declared = domain.dimensions
      type = typeOf(domain.base)
    } else if (element) {
      // Postgres keeps no count of dimensions for a computed column.
      dimensions = Math.max(declared, 1)
      type = typeOf(element)
    } else return { type, modifier, dimensions, notNull, expression }
  }
}

function call([builder, ...options]: Builder, name: string): string {
  const given = options.filter(Boolean).join(', ')
  return `${builder}(${literal(name)}${given && `, { ${given} }`})`
}

function builderOf({ type, modifier }: Resolved): Builder | undefined {
  if (!type.builtIn) return undefined
  return SAME_NAME.has(type.name) ? [type.name] : BUILDERS[type.name]?.(modifier)
}

function elementSource(column: PulledColumn, resolved: Resolved, module: SourceModule): string {
  const { type } = resolved
  if (type.labels) return call([module.enum(type)], column.name)
  const builder = builderOf(resolved)
  if (builder) {
    module.use(builder[0])
    return call(builder, column.name)
  }
  const declared = column.sql.replace(/\[\]$/, '')
  // citext is known by its bare name, whichever schema holds the extension.
  const sqlType = type.name === 'citext' ? type.name : declared.startsWith(`${type.sql}(`) ? declared : type.sql
  return call(
    [module.customType(sqlType, type.builtIn && type.name === 'bytea' ? 'Uint8Array' : 'string')],
    column.name,
  )
}

function arraySource(dimensions: number): string {
  return IS_DRIZZLE_1 && dimensions > 1 ? `.array('${'[]'.repeat(dimensions)}')` : '.array()'.repeat(dimensions)
}

/** A column as Drizzle declares it, less its keys. Defaults stay SQL, as Postgres prints them. */
export function columnSource(column: PulledColumn, types: Pulled['types'], module: SourceModule): string {
  const resolved = resolveType(column, types)
  const { type, notNull, expression } = resolved
  const serial = type.id === column.type && notNull && column.ownsSequence ? SERIALS[type.name] : undefined
  if (serial && /^nextval\('(?:[^']|'')*'::regclass\)$/.test(expression ?? '')) {
    module.use(serial[0])
    return call(serial, column.name)
  }
  const source =
    elementSource(column, resolved, module) + arraySource(resolved.dimensions) + (notNull ? '.notNull()' : '')
  if (column.identity) return `${source}.generated${column.identity === 'a' ? 'Always' : 'ByDefault'}AsIdentity()`
  if (expression === null) return source
  return `${source}.${column.generated ? 'generatedAlwaysAs' : 'default'}(${module.sql(expression)})`
}
