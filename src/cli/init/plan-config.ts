import { SetupError } from '../../base/errors.ts'
import type { Casing } from '../../config/config.ts'
import type { SchemaExports } from '../../config/schema-types.ts'
import { buildModel } from '../../drizzle/build-model.ts'
import { buildSchema } from '../../graphql/schema/build-schema.ts'
import type { EnumType, Model } from '../../model/model.ts'
import { exposedSecrets, hiding } from '../../model/secrets.ts'
import { ConfigDraft } from './config-draft.ts'
import { nameColumns, nameRelations } from './relation-names.ts'
import { settleCollisions } from './renames.ts'
import { checkSchemas } from './schemas.ts'
import { nameTypes } from './table-names.ts'

export interface ConfigPlan {
  readonly draft: ConfigDraft
  /** What the user should know of it. */
  readonly notes: readonly string[]
}

function leaveOut({ tables }: Model, schemas: readonly string[], draft: ConfigDraft): string[] {
  const found = tables.map(({ sqlSchema = 'public' }) => sqlSchema)
  checkSchemas(schemas, found, 'The Drizzle schema')
  const others = tables.filter(({ sqlSchema = 'public' }) => !schemas.includes(sqlSchema))
  for (const { key } of others) draft.set(['tables', key], false)
  return others.length > 0
    ? [`Left out what is not in ${schemas.join(', ')}: ${others.map(({ label }) => label).join(', ')}.`]
    : []
}

function hideSecrets(model: Model, draft: ConfigDraft): string[] {
  const all = exposedSecrets(model, {})
  const fields = all.flatMap(({ table, columns }) => columns.map(({ key }) => `${table.key}.${key}`))
  if (all.length === 0) return []
  if (all.length === model.tables.length && !all.some(hiding)) {
    throw new SetupError(`Every column looks secret, which leaves nothing to serve: ${fields.join(', ')}.`)
  }
  const notes = all.flatMap((secrets) => {
    const { table, columns } = secrets
    const keys = hiding(secrets)
    if (!keys) {
      draft.set(['tables', table.key], false, 'Every column looks secret.')
      return [`Left out ${table.key}, which has no other column.`]
    }
    const required = columns.filter(({ notNull, hasDefault, writable }) => notNull && !hasDefault && writable)
    const unfilled =
      table.kind === 'table' && required.length > 0
        ? [
            `Creating ${table.key} needs a beforeCreate hook or a trigger that sets ${required.map(({ key }) => key).join(' and ')}.`,
          ]
        : []
    draft.set(
      ['tables', table.key, 'hide'],
      keys,
      ['These columns look secret, so clients can neither read nor write them.', ...unfilled].join('\n'),
    )
    return unfilled
  })
  return [
    `Hid the columns that look secret: ${fields.join(', ')}.`,
    ...notes.map((note) => `  ${note}`),
    '  To show one, take it out of hide, and set columns: { NAME: { secret: false } } on its table.',
  ]
}

/** By the names under which the config knows them. */
function enumsOf({ tables }: Model): Map<string, EnumType> {
  const enums = tables.flatMap(({ columns }) => columns.flatMap(({ type }) => (typeof type === 'string' ? [] : [type])))
  return new Map(enums.map((type) => [/"(.*)"/s.exec(type.claimant.source)?.[1] ?? '', type]))
}

/** Chooses what a new config hides and renames. `schemas` are the Postgres schemas to serve. */
export function planConfig(schema: SchemaExports, casing: Casing, schemas?: readonly string[]): ConfigPlan {
  const draft = new ConfigDraft()
  const model = (): Model => buildModel(schema, { casing, strict: true, ...draft.config() })
  // Names such as `UserWhereInput` and `usersConnection` collide only as the GraphQL schema is built.
  const withSchema = (): Model => {
    const built = model()
    buildSchema(built)
    return built
  }
  const leftOut = schemas ? leaveOut(model(), schemas, draft) : []
  const hidden = hideSecrets(model(), draft)

  // The config knows a relation by a name made from those of tables and columns, so these are settled first.
  const isRelation = (keys: readonly string[]): boolean => keys[2] === 'relations'
  const exposed = model()
  nameTypes(exposed, enumsOf(exposed), draft)
  nameColumns(
    settleCollisions(draft, withSchema, (keys) => !isRelation(keys)),
    draft,
  )
  nameRelations(model(), draft)
  settleCollisions(draft, model, isRelation)

  const renames = draft.entries.filter(({ value }) => typeof value === 'string').length
  const renamed = `The config sets ${renames} GraphQL ${renames === 1 ? 'name' : 'names'} that would collide or read badly. Change them as you like.`
  return { draft, notes: [...leftOut, ...hidden, ...(renames > 0 ? [renamed] : [])] }
}
