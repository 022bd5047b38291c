import { SetupError } from '../base/errors.ts'
import { type Edge, graphOf } from '../cascade/graph.ts'
import { buildModel } from '../drizzle/build-model.ts'
import { linksFrom } from '../model/keys.ts'
import type { Link, Model } from '../model/model.ts'
import { type Arrow, mermaid, tree } from './draw.ts'
import { loadProject, type ProjectFlags } from './project.ts'
import { inspect, withDatabase } from './with-database.ts'

export interface GraphFlags extends ProjectFlags {
  mermaid?: boolean
  /** False leaves the database alone, even if the project names one. */
  database: boolean
}

const BY_ACTION = { cascade: 'delete', 'set null': 'null', setNull: 'null', 'set default': 'default' } as const

const keyOf = ({ columns }: Link): string[] => columns.map(({ sqlName }) => sqlName)

function schemaArrows(model: Model): Arrow[] {
  return linksFrom(model.tables).flatMap((link) => {
    const action = link.rules.onDelete ?? link.onDelete
    if (!action) return []
    const effect: Edge['effect'] = action === 'restrict' || action === 'no action' ? 'block' : BY_ACTION[action]
    const blocked = effect === 'null' && !link.rules.onDelete && link.columns.some(({ notNull }) => notNull)
    return [{ from: link.parent.label, to: link.child.label, columns: keyOf(link), effect: blocked ? 'block' : effect }]
  })
}

function orphanArrows(model: Model): Arrow[] {
  const links = linksFrom(model.tables).filter(({ rules }) => rules.orphanedParents)
  return links.map((link) => ({
    from: link.child.label,
    to: link.parent.label,
    columns: keyOf(link),
    effect: 'orphan',
  }))
}

/** Shows what a delete reaches: by the database's own keys where the project names one, and else by the schema's. */
export async function graph(name: string | undefined, flags: GraphFlags, cwd: string): Promise<void> {
  const project = await loadProject(flags, cwd)
  const model = buildModel(project.config.schema, project.config)
  const live = flags.database && (project.databaseSource !== undefined || flags.dataDir !== undefined)
  const keys = !live
    ? schemaArrows(model)
    : await withDatabase(project, (database) =>
        inspect(database, async (_, catalog) => {
          const found = graphOf(catalog, model)
          return found.edges.map(({ parent, child, columns, effect }) => ({
            from: found.node(parent).label,
            to: found.node(child).label,
            columns,
            effect,
          }))
        }),
      )
  const arrows = [...keys, ...orphanArrows(model)]
  const tables = model.tables.filter(({ kind }) => kind === 'table')
  const chosen = tables.find(({ key, label, names }) => [key, label, names.type].includes(name as string))
  if (name !== undefined && !chosen) {
    throw new SetupError(`There is no table "${name}". Known: ${tables.map(({ label }) => label).join(', ')}.`)
  }
  const roots = (chosen ? [chosen] : tables).map(({ label }) => label).sort()
  const drawn = roots.filter((root) => chosen || arrows.some(({ from }) => from === root))
  const trees = drawn.map((root) => tree(root, arrows)).join('\n\n') || 'No delete reaches another table.'
  console.log(flags.mermaid ? mermaid(roots, arrows) : trees)
}
