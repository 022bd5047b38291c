import { escapeEach } from './long-text.ts'

// Drizzle's own array parser cannot tell NULL from "NULL", and postgres.js does not export its one.

export type Nested<T> = T | null | Nested<T>[]

const tokens = (delimiter: string): RegExp =>
  new RegExp(String.raw`[{}]|"((?:[^"\\]+|\\.)*)"|[^${delimiter}{}"]+`, 'gs')

const TOKENS = { ',': tokens(','), ';': tokens(';'), ':': tokens(':') }

export type Delimiter = keyof typeof TOKENS

/** What stands between the elements of an array of this type: `pg_type.typdelim`, for Postgres's and PostGIS's types. */
export function delimiterOf(sqlType: string): Delimiter {
  const name = sqlType.replaceAll('"', '').replace(/^.*\./, '')
  return name === 'box' ? ';' : name === 'geometry' || name === 'geography' ? ':' : ','
}

const NEEDS_ESCAPE = /["\\]/

/** Reads a Postgres array literal, and hands each element that is not NULL to `read`. */
export function parseArray<T>(text: string, read: (element: string) => T, delimiter: Delimiter = ','): Nested<T>[] {
  const open: Nested<T>[][] = [[]]
  // Explicit bounds, as in [0:1]={a,b}, come before the first brace.
  for (const [token, quoted] of text.slice(text.indexOf('{')).matchAll(TOKENS[delimiter])) {
    const current = open.at(-1) as Nested<T>[]
    if (quoted !== undefined) current.push(read(quoted.replace(/\\(.)/gs, '$1')))
    else if (token === '}') open.pop()
    else if (token !== '{') current.push(token === 'NULL' ? null : read(token))
    else {
      const inner: Nested<T>[] = []
      current.push(inner)
      open.push(inner)
    }
  }
  return open[0]?.[0] as Nested<T>[]
}

function formatElement(element: Nested<string>, delimiter: Delimiter): string {
  if (element === null) return 'NULL'
  if (typeof element !== 'string') return formatArray(element, delimiter)
  return NEEDS_ESCAPE.test(element) ? `"${escapeEach(element, /["\\]/g)}"` : `"${element}"`
}

const ELEMENTS_PER_PIECE = 4096
const WHOLE_NUMBER = /^\d+$/

/** An array literal that is built element by element. They are joined as they come, since each takes 32 bytes alone. */
export class ListText {
  length = 0
  readonly #delimiter: Delimiter
  readonly #pieces: string[] = []
  #open: string[] = []

  constructor(delimiter: Delimiter = ',') {
    this.#delimiter = delimiter
  }

  add(element: Nested<string>): void {
    this.length++
    // In a long list, the quotes would be most of the text, and each be escaped if the list is inside another.
    const isBare = this.#pieces.length > 0 && typeof element === 'string' && WHOLE_NUMBER.test(element)
    if (this.#open.push(isBare ? element : formatElement(element, this.#delimiter)) < ELEMENTS_PER_PIECE) return
    this.#pieces.push(this.#open.join(this.#delimiter))
    this.#open = []
  }

  toString(): string {
    return `{${(this.#pieces.length > 0 ? [...this.#pieces, ...this.#open] : this.#open).join(this.#delimiter)}}`
  }
}

const needsOnlyQuotes = (element: Nested<string>): boolean => typeof element === 'string' && !NEEDS_ESCAPE.test(element)

export function formatArray(elements: readonly Nested<string>[], delimiter: Delimiter = ','): string {
  if (elements.length > 0 && elements.length <= ELEMENTS_PER_PIECE && elements.every(needsOnlyQuotes))
    return `{"${elements.join(`"${delimiter}"`)}"}`
  const list = new ListText(delimiter)
  for (const element of elements) list.add(element)
  return list.toString()
}
