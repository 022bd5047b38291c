import { JUNCTIONS, LINKS, plain, schema, TYPES } from './schema.ts'

/** A row in memory. It points at its parents and its tags, so it needs no keys. */
export interface Thing {
  table: string
  name: string
  note: string | null
  position?: number
  main?: boolean
  parents: Record<string, Thing | undefined>
  tags: Set<Thing>
}

export async function readWorld(api): Promise<Thing[]> {
  const lists = Object.keys(schema).map((table) => `'${table}', array(select t from "${table}" t)`)
  const [[stored]] = await api.rows(`select json_build_object(${lists})`)
  const things = new Map<object, Thing>()
  for (const table of [...Object.keys(TYPES), 'nations', 'provinces']) {
    for (const row of stored[table].sort((a, b) => (a.name < b.name ? -1 : 1)))
      things.set(row, {
        table,
        name: plain(row.name),
        note: row.note,
        position: row.position,
        main: row.main,
        parents: {},
        tags: new Set(),
      })
  }
  const follow = (row, table, key) =>
    things.get(
      stored[table].find((other) =>
        Object.entries(key).every(
          ([own, its]) => row[own] !== null && `${row[own]}`.trimEnd() === `${other[its]}`.trimEnd(),
        ),
      ),
    )
  for (const { child, up, parent, key } of LINKS) {
    for (const row of stored[child]) things.get(row).parents[up] = follow(row, parent, key)
  }
  for (const { through, holder, key } of JUNCTIONS) {
    for (const row of stored[through]) follow(row, holder, key).tags.add(follow(row, 'tags', { tagId: 'id' }))
  }
  return [...things.values()]
}

export function related(world: Thing[], owner: Thing, { kind, target, link }): Thing[] {
  return world.filter((other) => {
    if (other.table !== target) return false
    if (kind === 'across') return owner.tags.has(other) || other.tags.has(owner)
    return kind === 'up' ? owner.parents[link.up] === other : other.parents[link.up] === owner
  })
}

/** One line for each row, in a fixed order. */
export function describeWorld(world: Thing[]): string[] {
  const line = ({ table, name, note, position, main, parents, tags }: Thing) => {
    const links = Object.entries(parents).flatMap(([up, parent]) => (parent ? [`${up}=${parent.name}`] : []))
    return [
      table,
      name,
      note ?? 'NULL',
      position ?? '',
      main ? 'main' : '',
      ...links.sort(),
      ...[...tags].map((tag) => `#${tag.name}`).sort(),
    ].join(' ')
  }
  return world.map(line).sort()
}
