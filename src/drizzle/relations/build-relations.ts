import { SetupError } from '../../base/errors.ts'
import { groupBy } from '../../base/group-by.ts'
import { checkKeys } from '../../config/check.ts'
import type { CascadeConfig } from '../../config/config.ts'
import type { SchemaExports } from '../../config/schema-types.ts'
import { ForeignKeys, findJunctions, moreThanLinks } from '../../model/keys.ts'
import type { RelationVia } from '../../model/model.ts'
import { configLine } from '../../model/name-claims.ts'
import { legalName } from '../../model/names.ts'
import type { Warning } from '../../model/warnings.ts'
import type { ReadTable } from '../read-tables.ts'
import { addRelations } from './add-relations.ts'
import { anchorOf, type Candidate, derive, ends, sameVia } from './candidates.ts'
import { readConfigured } from './configured.ts'
import { type Declared, inferVia, isStale, readDeclared, type Stale } from './declared.ts'
import { readDefined } from './defined.ts'
import { readForeignKeys, type Tables } from './foreign-keys.ts'

/** A config that builds on such a relation, by `onDelete` for one, would be without effect, and so is refused. */
function leaveOut({ key, problem }: Stale, { table, config }: ReadTable, warnings: Warning[]): void {
  const own = config.relations?.[key]
  if (own === false || (own && 'to' in own)) return
  const said = `The relation ${table.key}.${key} ${problem}`
  const mend = configLine(['tables', table.key, 'relations', key], 'false')
  if (own && Object.hasOwn(config.relations ?? {}, key)) {
    throw new SetupError(`${said}. Mend it, or leave it out:\n  ${mend}`)
  }
  warnings.push({ message: `${said}. It is left out.`, mend })
}

function declaredCandidates(
  read: ReadTable,
  relations: readonly (Declared | Stale)[],
  infer: (relation: Declared) => RelationVia | Stale,
  warnings: Warning[],
): Candidate[] {
  return relations.flatMap((relation): Candidate[] => {
    const { key } = relation
    const own = read.config.relations?.[key]
    // The config's own relation takes the place of the schema's.
    if (own && 'to' in own) return []
    if (own === false && !isStale(relation) && (!relation.via || relation.via.kind === 'join')) return []
    const via = isStale(relation) ? relation : (relation.via ?? infer(relation))
    if (isStale(via)) leaveOut(via, read, warnings)
    if (isStale(via) || isStale(relation)) return []
    return [{ via, many: relation.many, hidden: relation.hidden, declared: true, short: legalName(key), long: key }]
  })
}

/**
 * Fills each table's `relations`: the declared ones, then whichever sides of a key or junction they leave out. Those
 * of `beside` come last and only add fields, since the schema has been served without them.
 */
export function buildRelations(
  { schema, beside }: { schema: SchemaExports; beside: SchemaExports },
  tables: Tables,
  { casing, strict }: CascadeConfig,
  warnings: Warning[],
): void {
  const enforced = readForeignKeys(tables)
  const foreignKeys = new ForeignKeys(enforced)
  const defined = readDefined(schema, tables, foreignKeys)
  // A schema halfway through its upgrade may declare a relation in both ways. Drizzle's queries follow the newer.
  const newer = new Set(defined.map(({ source, key }) => `${source.key}.${key}`))
  const legacy = readDeclared(schema, tables, foreignKeys, warnings).filter(
    ({ source, key }) => !newer.has(`${source.key}.${key}`),
  )
  const declaredOn = groupBy([...legacy, ...defined], ({ source }) => source)
  const sound = [...legacy, ...defined].filter((one): one is Declared => !isStale(one))
  const soundOn = groupBy(sound, ({ source }) => source)
  const junctions = findJunctions(foreignKeys.all)
  const referring = groupBy(foreignKeys.all, ({ parent }) => parent)
  const derivable = junctions.filter((one) => !strict || !moreThanLinks(one, referring.get(one.near.child) ?? []))
  const junctionsTo = groupBy(junctions, ({ far }) => far.parent)
  const derivableFrom = groupBy(derivable, ({ near }) => near.parent)
  const enforcedOn = groupBy(enforced, ({ child }) => child)
  const enforcedTo = groupBy(enforced, ({ parent }) => parent)
  const byKey = new Map([...tables.values()].map((read) => [read.table.key, read]))
  const infer = (relation: Declared): RelationVia | Stale =>
    inferVia(relation, soundOn.get(relation.target) ?? [], foreignKeys, junctionsTo.get(relation.target) ?? [])

  const added = [...tables.values()].map((read) => {
    const { table } = read
    const declared = declaredCandidates(read, declaredOn.get(table) ?? [], infer, warnings)
    for (const { key, via, many } of readConfigured(read, byKey, foreignKeys, casing)) {
      declared.push({ via, many, declared: true, short: legalName(key), long: key })
    }
    const declaredAt = groupBy(declared, ({ via }) => anchorOf(via))
    const derived = derive(enforcedOn.get(table), enforcedTo.get(table), derivableFrom.get(table)).filter(
      ({ via }) => !declaredAt.get(anchorOf(via))?.some((other) => sameVia(other.via, via)),
    )
    return { read, ...addRelations(read, [...declared, ...derived], warnings) }
  })

  const besideBySource = groupBy(readDefined(beside, tables, foreignKeys), ({ source }) => source)
  for (const { read, known, leftOut } of added) {
    const own = besideBySource.get(read.table) ?? []
    // What the config has closed off must not open again under another name.
    const closed = new Set(leftOut.map(({ via }) => ends(via).target))
    const more = declaredCandidates(read, own, infer, warnings).filter(({ via }) => !closed.has(ends(via).target))
    if (more.length > 0) known.push(...addRelations(read, more, warnings, known).known)
    const declaredKeys = [...(declaredOn.get(read.table) ?? []), ...own].map(({ key }) => key)
    checkKeys(`tables.${read.table.key}.relations`, read.config.relations, [...new Set([...known, ...declaredKeys])])
  }
  for (const foreignKey of foreignKeys.all)
    for (const table of new Set([foreignKey.child, foreignKey.parent])) table.foreignKeys.push(foreignKey)
}
