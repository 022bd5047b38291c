import { isDue, pause } from '../base/pause.ts'
import { exactNumber, mayBeIndex, setOwn } from './exact-json.ts'
import { crowded } from './json-pieces.ts'

// JSON.parse cannot pause, and says nothing of the memory that it takes until that is gone.

/** What a parsed value takes, with the copies that are made of it on its way to Postgres. */
const BYTES = { container: 160, item: 32, key: 40, index: 160, string: 24, exact: 320 }

/** In an object with more keys than this, each is a string of its own, in a hash table. */
const MANY_KEYS = 100
const BYTES_PER_RARE_KEY = 100

const CROWD = 20_000

const NUMBER = /-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?/y
// biome-ignore lint/suspicious/noControlCharactersInRegex: JSON forbids them in a string
const PLAIN_STRING = /[^"\\\0-\x1f]*"/y
const WORDS = [true, false, null].map((value) => [String(value), value] as const)

const [QUOTE, COMMA, COLON, OPEN_LIST, CLOSE_LIST, OPEN_OBJECT, CLOSE_OBJECT, BACKSLASH] = [...'",:[]{}\\'].map((one) =>
  one.charCodeAt(0),
)

interface Open {
  readonly value: unknown[] | Record<string, unknown>
  readonly end: number | undefined
  key: string
  size: number
}

export interface JsonWatcher {
  /** Told of each object and list, with its level from 1. It may throw. */
  opened(depth: number): void
  /** Told of the memory that the value has taken since the last call. It may throw. */
  grown(bytes: number): void
}

class Reader {
  at = 0
  bytes = 0
  readonly #text: string

  constructor(text: string) {
    this.#text = text
  }

  /** The code of the next character that is not white space, or NaN at the end. */
  peek(): number {
    for (; ; this.at++) {
      const code = this.#text.charCodeAt(this.at)
      if (code !== 32 && code !== 10 && code !== 13 && code !== 9) return code
    }
  }

  take(code: number | undefined): boolean {
    if (this.peek() !== code) return false
    this.at++
    return true
  }

  fail(): never {
    const found = this.#text[this.at]
    throw new SyntaxError(`Unexpected ${found ? JSON.stringify(found) : 'end'} at position ${this.at}`)
  }

  key(): string {
    const key = this.peek() === QUOTE ? this.#string() : this.fail()
    return this.take(COLON) ? key : this.fail()
  }

  scalar(): unknown {
    if (this.peek() === QUOTE) {
      this.bytes += BYTES.string
      return this.#string()
    }
    NUMBER.lastIndex = this.at
    if (NUMBER.test(this.#text)) return this.#number(NUMBER.lastIndex)
    const [word, value] = WORDS.find(([known]) => this.#text.startsWith(known, this.at)) ?? this.fail()
    this.at += word.length
    return value
  }

  #number(end: number): unknown {
    const digits = this.#text.slice(this.at, end)
    this.at = end
    // With an exponent, even 1e400 is too much for a double.
    const value = digits.length < 5 ? Number(digits) : exactNumber(digits)
    if (typeof value !== 'number') this.bytes += BYTES.exact
    return value
  }

  #string(): string {
    const [text, start] = [this.#text, this.at]
    PLAIN_STRING.lastIndex = start + 1
    const isPlain = PLAIN_STRING.test(text)
    if (isPlain) this.at = PLAIN_STRING.lastIndex
    else {
      let end = start + 1
      while (end < text.length && text.charCodeAt(end) !== QUOTE) end += text.charCodeAt(end) === BACKSLASH ? 2 : 1
      this.at = end + 1
    }
    // A longer slice would point into the whole text, and keep it in memory.
    if (isPlain && this.at - start < 15) return text.slice(start + 1, this.at - 1)
    try {
      return JSON.parse(text.slice(start, this.at))
    } catch {
      throw new SyntaxError(`Bad string at position ${start}`)
    }
  }
}

/** As `parseExact`, in turns of the event loop. */
export async function parseInTurns(text: string, watcher: JsonWatcher): Promise<unknown> {
  const reader = new Reader(text)
  const stack: Open[] = []
  for (let count = 1; ; count++) {
    if (count % 64 === 0) {
      watcher.grown(reader.bytes)
      reader.bytes = 0
      if (isDue()) await pause()
    }
    let value: unknown
    const isList = reader.take(OPEN_LIST)
    if (isList || reader.take(OPEN_OBJECT)) {
      watcher.opened(stack.length + 1)
      reader.bytes += BYTES.container
      const end = isList ? CLOSE_LIST : CLOSE_OBJECT
      const empty = isList ? [] : {}
      if (!reader.take(end)) {
        stack.push({ value: empty, end, key: isList ? '' : reader.key(), size: 0 })
        continue
      }
      value = empty
    } else value = reader.scalar()

    // The value goes into its container, and each container that ends here into the one around it.
    for (;;) {
      const open = stack.at(-1)
      if (!open) {
        watcher.grown(reader.bytes)
        return Number.isNaN(reader.peek()) ? value : reader.fail()
      }
      if (Array.isArray(open.value)) {
        open.value.push(value)
        reader.bytes += BYTES.item
      } else {
        setOwn(open.value, open.key, value)
        reader.bytes += ++open.size > MANY_KEYS ? BYTES_PER_RARE_KEY : mayBeIndex(open.key) ? BYTES.index : BYTES.key
      }
      if (reader.take(COMMA)) {
        if (open.end === CLOSE_OBJECT) open.key = reader.key()
        break
      }
      if (!reader.take(open.end)) reader.fail()
      // A list that has grown by `push` has room for 17 items at the least.
      value = Array.isArray(open.value) && open.value.length < 17 ? open.value.slice() : open.value
      if (open.size > CROWD) crowded.add(open.value)
      stack.pop()
    }
  }
}
