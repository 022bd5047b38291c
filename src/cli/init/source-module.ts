import type { PulledType } from './catalog.ts'
import { Identifiers, identifier } from './identifiers.ts'
import { lines, literal, template } from './source-text.ts'

const KEYWORDS = `arguments await break case catch class const continue debugger default delete do else enum eval export
  exports extends false finally for function if implements import in instanceof interface let module new null package
  private protected public require return static super switch then this throw true try typeof undefined var void while
  with yield`.split(/\s+/)

/** What a schema file may import, and the parameter of a table's callback. */
const OWN_NAMES =
  `bigint bigserial boolean char check cidr customType date doublePrecision foreignKey index inet integer
  interval json jsonb macaddr macaddr8 numeric pgEnum pgMaterializedView pgSchema pgTable pgView primaryKey real serial
  smallint smallserial sql table text time timestamp unique uniqueIndex uuid varchar`.split(/\s+/)

/** The top of a schema file: its imports, and the schemas, enums and custom types that its tables turn out to need. */
export class SourceModule {
  readonly names = new Identifiers([...KEYWORDS, ...OWN_NAMES, ...Object.getOwnPropertyNames(Object.prototype)])
  readonly #imports = new Set<string>()
  readonly #declared = new Map<string, string>()
  readonly #declarations: string[] = []
  #usesSql = false

  /** Imports a name from drizzle-orm/pg-core. */
  use(name: string): string {
    this.#imports.add(name)
    return name.replace(/^type /, '')
  }

  sql(text: string): string {
    this.#usesSql = true
    return `sql${template(text)}`
  }

  /** The function that declares a table, view or enum in a Postgres schema. */
  creator(schema: string, kind: 'table' | 'view' | 'materializedView' | 'enum'): string {
    if (schema === 'public') return this.use(`pg${kind.charAt(0).toUpperCase()}${kind.slice(1)}`)
    const name = this.#declare(`schema ${schema}`, `${identifier(schema, 'other')}Schema`, (own) => {
      return `export const ${own} = ${this.use('pgSchema')}(${literal(schema)})`
    })
    return `${name}.${kind}`
  }

  enum({ id, schema, name, labels }: PulledType): string {
    return this.#declare(`enum ${id}`, `${identifier(name, 'some')}Enum`, (own) => {
      return `export const ${own} = ${this.creator(schema, 'enum')}(${literal(name)}, [${labels?.map(literal).join(', ')}])`
    })
  }

  /** A column builder for a type that Drizzle has none for. */
  customType(sqlType: string, data: string): string {
    const wanted = `${identifier(sqlType, 'other')}Type`
    return this.#declare(`type ${sqlType}`, wanted, (own) => {
      return `const ${own} = ${this.use('customType')}<{ data: ${data} }>({ dataType: () => ${literal(sqlType)} })`
    })
  }

  toString(): string {
    const bare = (name: string): string => name.replace(/^type /, '').toLowerCase()
    const imports = [...this.#imports].sort((a, b) => (bare(a) < bare(b) ? -1 : 1))
    const sql = this.#usesSql ? "import { sql } from 'drizzle-orm'\n" : ''
    const head = `${sql}import {\n${lines(imports)}} from 'drizzle-orm/pg-core'`
    return [head, this.#declarations.join('\n')].filter(Boolean).join('\n\n')
  }

  #declare(id: string, wanted: string, write: (name: string) => string): string {
    const known = this.#declared.get(id)
    if (known) return known
    const name = this.names.take(wanted)
    this.#declared.set(id, name)
    this.#declarations.push(write(name))
    return name
  }
}
