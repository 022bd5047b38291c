import type { CascadeConfig } from '../../config/config.ts'
import { literal, propertyName } from './source-text.ts'

type Setting = string | false | readonly string[]

interface Entry {
  readonly keys: readonly string[]
  readonly value: Setting
  readonly comment: string | undefined
}

const LINE_LENGTH = 100

/** As a person would list them: what a table is called, what it hides, and then its parts. */
const TABLE_KEYS = ['name', 'hide', 'columns', 'relations']

function valueSource(value: Setting): string {
  if (value === false) return 'false'
  return typeof value === 'string' ? literal(value) : `[${value.map(literal).join(', ')}]`
}

/** The entries under each key at a depth. */
function groups(entries: readonly Entry[], depth: number): [string, Entry[]][] {
  const byKey = new Map<string, Entry[]>()
  for (const entry of entries) {
    const key = entry.keys[depth] as string
    byKey.set(key, [...(byKey.get(key) ?? []), entry])
  }
  const compare = (a: string, b: string): number =>
    depth === 0
      ? b.localeCompare(a)
      : depth === 2
        ? TABLE_KEYS.indexOf(a) - TABLE_KEYS.indexOf(b)
        : a.localeCompare(b, 'en')
  return [...byKey].sort(([a], [b]) => compare(a, b))
}

function inline(entries: readonly Entry[], depth: number): string {
  if (entries[0]?.keys.length === depth) return valueSource(entries[0].value)
  const fields = groups(entries, depth).map(([key, inner]) => `${propertyName(key)}: ${inline(inner, depth + 1)}`)
  return `{ ${fields.join(', ')} }`
}

function linesOf(entries: readonly Entry[], depth: number): string[] {
  return groups(entries, depth).flatMap(([key, inner]) => {
    const line = `${propertyName(key)}: ${inline(inner, depth + 1)},`
    const [comment, ...others] = new Set(inner.map((entry) => entry.comment))
    const isLeaf = inner[0]?.keys.length === depth + 1
    if (isLeaf || (depth > 0 && others.length === 0 && 2 * (depth + 1) + line.length <= LINE_LENGTH)) {
      return [...(comment?.split('\n').map((text) => `// ${text}`) ?? []), line]
    }
    return [`${propertyName(key)}: {`, ...linesOf(inner, depth + 1).map((text) => `  ${text}`), '},']
  })
}

/** The `tables` and `enums` of the config that init is to write, both as values and as source. */
export class ConfigDraft {
  readonly #entries = new Map<string, Entry>()

  get entries(): Entry[] {
    return [...this.#entries.values()]
  }

  has(keys: readonly string[]): boolean {
    return this.#entries.has(JSON.stringify(keys))
  }

  /** `false` takes the place of all that was set beneath it. */
  set(keys: readonly string[], value: Setting, comment?: string): void {
    for (const [id, entry] of value === false ? this.#entries : []) {
      if (keys.every((key, i) => key === entry.keys[i])) this.#entries.delete(id)
    }
    this.#entries.set(JSON.stringify(keys), { keys, value, comment })
  }

  config(): Pick<CascadeConfig, 'tables' | 'enums'> {
    const config: Record<string, unknown> = {}
    for (const { keys, value } of this.entries) {
      let place = config
      // With no prototype, since a table may be exported as `constructor`.
      for (const key of keys.slice(0, -1)) {
        place[key] ??= Object.create(null)
        place = place[key] as typeof config
      }
      place[keys.at(-1) as string] = value
    }
    return config
  }

  lines(): string[] {
    return linesOf(this.entries, 0)
  }
}
