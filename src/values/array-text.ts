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

export function formatArray(elements: readonly Nested<string>[], delimiter: Delimiter = ','): string {
  const items = elements.map((element) => {
    if (element === null) return 'NULL'
    if (typeof element !== 'string') return formatArray(element, delimiter)
    return NEEDS_ESCAPE.test(element) ? `"${element.replace(/["\\]/g, '\\$&')}"` : `"${element}"`
  })
  return `{${items.join(delimiter)}}`
}
