/** What deleting from one table does to another. */
export interface Arrow {
  readonly from: string
  readonly to: string
  readonly columns: readonly string[]
  readonly effect: keyof typeof LABELS
  /** How many rows it reaches, where particular rows are deleted. */
  readonly rows?: string
}

const LABELS = {
  delete: 'cascade',
  orphan: 'delete orphans',
  null: 'set null',
  default: 'set default',
  block: 'blocks',
}

const label = ({ effect, rows }: Arrow): string => (rows ? `${LABELS[effect]}, ${rows}` : LABELS[effect])

const goesOn = ({ effect }: Arrow): boolean => effect === 'delete' || effect === 'orphan'

function leaving(table: string, arrows: readonly Arrow[]): Arrow[] {
  const order = ({ to, columns }: Arrow): string => `${to}\0${columns}`
  return arrows.filter(({ from }) => from === table).sort((a, b) => (order(a) < order(b) ? -1 : 1))
}

/** Each table is followed once, so that cycles end and diamonds do not multiply. */
export function tree(root: string, arrows: readonly Arrow[], heading = root): string {
  const lines = [heading]
  const followed = new Set([root])
  const follow = (table: string, indent: string): void => {
    const next = leaving(table, arrows)
    for (const [i, arrow] of next.entries()) {
      const last = i === next.length - 1
      const again = goesOn(arrow) && followed.has(arrow.to)
      const note = again && leaving(arrow.to, arrows).length > 0 ? ', as above' : ''
      lines.push(`${indent}${last ? '└─' : '├─'} ${arrow.to} (${arrow.columns.join(', ')}): ${label(arrow)}${note}`)
      if (!goesOn(arrow) || again) continue
      followed.add(arrow.to)
      follow(arrow.to, indent + (last ? '   ' : '│  '))
    }
  }
  follow(root, '')
  return lines.join('\n')
}

export function mermaid(roots: readonly string[], arrows: readonly Arrow[]): string {
  const reached = new Set(roots)
  const drawn: Arrow[] = []
  for (const table of reached) {
    for (const arrow of leaving(table, arrows)) {
      drawn.push(arrow)
      if (goesOn(arrow)) reached.add(arrow.to)
    }
  }
  // Nodes go by number, since a table may be named like one of Mermaid's words.
  const tables = [...new Set([...reached, ...drawn.map(({ to }) => to)])]
  const id = (table: string): string => `t${tables.indexOf(table)}`
  const quoted = (text: string): string => `"${text.replace(/["#&<>`|\n]/g, (sign) => `#${sign.charCodeAt(0)};`)}"`
  const line = (arrow: Arrow): string => (goesOn(arrow) ? '-->' : arrow.effect === 'block' ? '--x' : '-.->')
  return [
    'flowchart LR',
    ...tables.map((table) => `  ${id(table)}[${quoted(table)}]`),
    ...drawn.map(
      (arrow) =>
        `  ${id(arrow.from)} ${line(arrow)}|${quoted(`${arrow.columns.join(', ')}: ${label(arrow)}`)}| ${id(arrow.to)}`,
    ),
  ].join('\n')
}
