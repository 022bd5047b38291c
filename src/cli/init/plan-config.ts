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
    draft.set(['tables', table.key, 'hide'], keys, ['Secret, by the name.', ...unfilled].join('\n'))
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
  const modelOf = (draft: ConfigDraft): Model => buildModel(schema, { casing, strict: true, ...draft.config() })
  const checked = (draft: ConfigDraft): Model => {
    const model = modelOf(draft)
    buildSchema(model)
    return model
  }
  const look = (draft: ConfigDraft): Model => settleCollisions(draft, modelOf).built

  // Each step needs the names of the one before: tables give their names to columns, and both give theirs to relations.
  let draft = new ConfigDraft()
  const leftOut = schemas ? leaveOut(look(draft), schemas, draft) : []
  const hidden = hideSecrets(look(draft), draft)
  const exposed = look(draft)
  nameTypes(exposed, enumsOf(exposed), draft)
  const typed = settleCollisions(draft, checked)
  draft = typed.draft.copy(({ keys }) => keys[2] !== 'relations')
  nameColumns(typed.built, draft)
  const related = settleCollisions(draft, modelOf)
  nameRelations(related.built, related.draft)
  // To build the GraphQL schema is slow, and needless where nothing has changed since.
  const isSame = related.draft.lines().join() === typed.draft.lines().join()
  draft = isSame ? related.draft : settleCollisions(related.draft, checked).draft

  const renames = draft.entries.filter(({ value }) => typeof value === 'string').length
  const renamed = `The config sets ${renames} GraphQL ${renames === 1 ? 'name' : 'names'} that would collide or read badly. Change them as you like.`
  return { draft, notes: [...leftOut, ...hidden, ...(renames > 0 ? [renamed] : [])] }
}
