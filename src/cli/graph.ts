import { SetupError } from '../base/errors.ts'
import type { Constraint } from '../cascade/constraint.ts'
import { graphOf } from '../cascade/graph.ts'
import { buildModel } from '../drizzle/build-model.ts'
import { foreignKeysIn } from '../model/keys.ts'
import type { ForeignKey, Model } from '../model/model.ts'
import { type Arrow, mermaid, tree } from './draw.ts'
import { drawRows } from './graph/rows.ts'
import { parseWhere } from './graph/where.ts'
import { loadProject, type ProjectFlags } from './project.ts'
import { inspect, withDatabase } from './with-database.ts'

export interface GraphFlags extends ProjectFlags {
  mermaid?: boolean
  /** Each is `column=value`. */
  where?: string[]
  /** False leaves the database alone, even if the project names one. */
  database: boolean
}

const BY_ACTION = { cascade: 'delete', 'set null': 'null', setNull: 'null', 'set default': 'default' } as const

const keyOf = ({ columns }: ForeignKey): string[] => columns.map(({ sqlName }) => sqlName)

function schemaArrows(model: Model): Arrow[] {
  return foreignKeysIn(model.tables).flatMap((foreignKey) => {
    const action = foreignKey.rules.onDelete ?? foreignKey.onDelete
    if (!action) return []
    const effect: Constraint['effect'] = action === 'restrict' || action === 'no action' ? 'block' : BY_ACTION[action]
    const blocked = effect === 'null' && !foreignKey.rules.onDelete && foreignKey.columns.some(({ notNull }) => notNull)
    return [
      {
        from: foreignKey.parent.label,
        to: foreignKey.child.label,
        columns: keyOf(foreignKey),
        effect: blocked ? 'block' : effect,
      },
    ]
  })
}

function orphanArrows(model: Model): Arrow[] {
  const foreignKeys = foreignKeysIn(model.tables).filter(({ rules }) => rules.orphanedParents)
  return foreignKeys.map((foreignKey) => ({
    from: foreignKey.child.label,
    to: foreignKey.parent.label,
    columns: keyOf(foreignKey),
    effect: 'orphan',
  }))
}

/** Shows what a delete reaches: by the database's own keys where the project names one, and else by the schema's. */
export async function graph(name: string | undefined, flags: GraphFlags, cwd: string): Promise<void> {
  const project = await loadProject(flags, cwd, flags.database ? 'database' : 'schema')
  const model = buildModel(project.config.schema, project.config)
  const tables = model.tables.filter(({ kind }) => kind === 'table')
  const chosen = tables.find(({ key, label, names }) => [key, label, names.type].includes(name as string))
  if (name !== undefined && !chosen) {
    throw new SetupError(`There is no table "${name}". Known: ${tables.map(({ label }) => label).join(', ')}.`)
  }
  if (flags.where) {
    if (!chosen) throw new SetupError('--where needs a table before it: cascadeql graph TABLE --where id=1')
    if (!flags.database) throw new SetupError('--where counts rows, so it does not go with --no-database.')
    const where = parseWhere(chosen, flags.where)
    return console.log(await withDatabase(project, (database) => drawRows(database, model, where, flags.mermaid)))
  }
  const live = flags.database && (project.databaseSource !== undefined || flags.dataDir !== undefined)
  const keys = !live
    ? schemaArrows(model)
    : await withDatabase(project, (database) =>
        inspect(database, async (_, catalog) => {
          const found = graphOf(catalog, model)
          return found.constraints.map(({ parent, child, columns, effect }) => ({
            from: found.node(parent).label,
            to: found.node(child).label,
            columns,
            effect,
          }))
        }),
      )
  const arrows = [...keys, ...orphanArrows(model)]
  const roots = (chosen ? [chosen] : tables).map(({ label }) => label).sort()
  const drawn = roots.filter((root) => chosen || arrows.some(({ from }) => from === root))
  const trees = drawn.map((root) => tree(root, arrows)).join('\n\n') || 'No delete reaches another table.'
  console.log(flags.mermaid ? mermaid(roots, arrows) : trees)
}
