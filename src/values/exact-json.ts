import { randomUUID } from 'node:crypto'
import { replaceEach } from './long-text.ts'

// JSON.parse turns 750727362669608961 into 750727362669609000, and 1e400 into Infinity. Postgres keeps both. Node 20
// has no JSON.rawJSON, so such a number passes through JSON.parse and JSON.stringify as a string with a mark on it.

/** No client ever sees it, so no string of a client's can be taken for a number. */
const MARK = randomUUID()
const MARKED = `"${MARK}"`

/** The texts that go in the place of the marks met so far, while `stringifyExact` runs. */
let met: string[] | undefined

/** A number that a double would change. Code that does not know this class takes it for the nearest double. */
export class ExactNumber extends Number {
  readonly #text: string

  constructor(text: string) {
    super(text)
    this.#text = text
  }

  get text(): string {
    return this.#text
  }

  toJSON(): string | number {
    if (!met) return this.valueOf()
    met.push(this.#text)
    return MARK
  }
}

/** A JSON value that is passed on as Postgres wrote it. Parsed, small objects take several times their text. */
export class JsonText {
  readonly text: string

  constructor(text: string) {
    // A `json` column keeps its line ends, which would end an event of a stream.
    this.text = text.includes('\n') || text.includes('\r') ? replaceEach(text, /[\n\r]/g, ' ') : text
  }

  toJSON(): unknown {
    if (!met) return JSON.parse(this.text)
    met.push(this.text)
    return MARK
  }
}

/** An index so high that V8 keeps the object's others in a hash table from then on. */
const SPARSE = 2 ** 31

export const mayBeIndex = (key: string): boolean => key.charCodeAt(0) >= 48 && key.charCodeAt(0) <= 57

/** Sets a key as JSON.parse does. Simply assigned, the key "999" would give its object an array of 12 kB. */
export function setOwn(object: Record<string, unknown>, key: string, value: unknown): void {
  if (mayBeIndex(key) && !(SPARSE in object)) {
    object[SPARSE] = 0
    delete object[SPARSE]
  }
  if (key !== '__proto__') object[key] = value
  else Object.defineProperty(object, key, { value, writable: true, enumerable: true, configurable: true })
}

/** One spelling for each magnitude: 0.0150 and 1.5e-2 are both `15e-1`. */
function canonical(text: string): string {
  const [, whole = '', fraction = '', exponent = '0'] = /^-?(\d+)(?:\.(\d+))?(?:e(.+))?$/i.exec(text) ?? []
  const digits = whole + fraction
  const start = digits.search(/[1-9]/)
  if (start < 0) return '0'
  let end = digits.length
  while (digits[end - 1] === '0') end--
  return `${digits.slice(start, end)}e${whole.length - start + Number(exponent)}`
}

function survivesDouble(text: string): boolean {
  const value = Number(text)
  const printed = String(value)
  return printed === text || (Number.isFinite(value) && canonical(printed) === canonical(text))
}

/** From a number as JSON or GraphQL writes it. */
export const exactNumber = (text: string): number | ExactNumber =>
  survivesDouble(text) ? Number(text) : new ExactNumber(text)

// A double is sure to keep 15 digits, with an exponent of two. Kept apart, and with the first places spelled out,
// these let V8 skip through the text and not try each character.
const MANY_DIGITS = /[\d.][\d.][\d.][\d.][\d.][\d.][\d.][\d.]{9}/
const LONG_EXPONENT = /\d[eE][+-]?\d{3}/

/** Where a string of valid JSON ends. A regular expression would run out of stack on a long one. */
function endOfString(json: string, start: number): number {
  for (let quote = json.indexOf('"', start); ; quote = json.indexOf('"', quote + 1)) {
    let before = quote
    while (json[before - 1] === '\\') before--
    if ((quote - before) % 2 === 0) return quote + 1
  }
}

/** JSON.parse, with an ExactNumber for each number that it would change. */
export function parseExact(json: string): unknown {
  const plain: unknown = JSON.parse(json)
  if (!MANY_DIGITS.test(json) && !LONG_EXPONENT.test(json)) return plain
  const tokens = /"|-?\d(?:[\d.]{15}|[\d.]{0,14}[eE][+-]?\d{3})[\d.eE+-]*/g
  let [marked, copied] = ['', 0]
  for (let token = tokens.exec(json); token; token = tokens.exec(json)) {
    if (token[0] === '"') tokens.lastIndex = endOfString(json, tokens.lastIndex)
    else if (!survivesDouble(token[0])) {
      marked += `${json.slice(copied, token.index)}"${MARK}${token[0]}"`
      copied = tokens.lastIndex
    }
  }
  if (copied === 0) return plain
  return JSON.parse(marked + json.slice(copied), (_, value) =>
    typeof value === 'string' && value.startsWith(MARK) ? new ExactNumber(value.slice(MARK.length)) : value,
  )
}

/** JSON.stringify, with all the digits of each ExactNumber. Their texts are added to `numbers`. */
export function stringifyExact(value: unknown, numbers: string[] = []): string {
  const outer = met
  met = numbers
  try {
    const json = JSON.stringify(value)
    let next = 0
    return numbers.length > 0 ? json.replaceAll(MARKED, () => numbers[next++] as string) : json
  } finally {
    met = outer
  }
}

/** The value as JSON.parse would have made it. */
export function withDoubles(value: unknown): unknown {
  if (typeof value !== 'object' || value === null) return value
  if (value instanceof ExactNumber) return value.valueOf()
  if (Array.isArray(value)) return value.map(withDoubles)
  if (Object.getPrototypeOf(value) !== Object.prototype) return value
  const copy: Record<string, unknown> = {}
  for (const key of Object.keys(value)) setOwn(copy, key, withDoubles((value as typeof copy)[key]))
  return copy
}

/** For a value that goes to the user's own code, which would round such a number on its way to the database. */
export function refuseExactNumbers(value: unknown): void {
  const numbers: string[] = []
  stringifyExact(value, numbers)
  const [first] = numbers
  if (first) throw new Error(`this column's type would round ${first.slice(0, 60)} to a double. Send it as a string.`)
}
