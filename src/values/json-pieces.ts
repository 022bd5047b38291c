import { isDue, isDueNow, pause } from '../base/pause.ts'
import { JsonText, stringifyExact } from './exact-json.ts'

/** About how many characters are made at a time. */
const PIECE = 2 ** 17

/** What a number, a name's quotes or a comma counts for. */
const OVERHEAD = 8

const isPlain = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null && !('toJSON' in value && typeof value.toJSON === 'function')

/** Objects with so many keys that listing them takes long, even to look at the first. */
export const crowded = new WeakSet<object>()

/** Roughly the length of a value's JSON. It stops counting once that is past `most`. */
function lengthOf(value: unknown, most: number): number {
  if (typeof value === 'string') return OVERHEAD + value.length
  if (typeof value !== 'object') return OVERHEAD
  if (value instanceof JsonText) return value.text.length
  let length = OVERHEAD
  if (Array.isArray(value)) {
    for (let i = 0; i < value.length && length <= most; i++) length += lengthOf(value[i], most - length)
  } else if (isPlain(value)) {
    if (crowded.has(value)) return most + 1
    for (const key in value) {
      length += key.length + lengthOf(value[key], most - length)
      if (length > most) break
    }
  }
  return length
}

/** Whether a value's JSON is too long to be made in one go. It takes no longer to find out for a larger one. */
export const isLong = (value: unknown): boolean => lengthOf(value, PIECE) > PIECE

/** Takes a piece of JSON, and the texts of the exact numbers in it. */
type Write = (text: string, numbers?: readonly string[]) => void

function writeWhole(value: unknown, write: Write, edit = (text: string): string => text): void {
  const numbers: string[] = []
  const text: string | undefined = stringifyExact(value, numbers)
  // Undefined for what JSON leaves out.
  if (text !== undefined) write(edit(text), numbers)
}

/** Gives `write` the text of `stringifyExact(value)` piece by piece, in turns of the event loop. */
export async function stringifyInTurns(value: unknown, write: Write): Promise<void> {
  if (isDueNow()) await pause()
  if (value instanceof JsonText) return write(value.text)
  if (isLong(value)) {
    if (typeof value === 'string') return writeString(value, write)
    if (Array.isArray(value)) return writeList(value, write)
    if (isPlain(value)) return writeObject(value, write)
  }
  writeWhole(value, write)
}

async function writeString(text: string, write: Write): Promise<void> {
  write('"')
  for (let start = 0; start < text.length; ) {
    // The halves of a surrogate pair stay together.
    const end = start + PIECE + ((text.codePointAt(start + PIECE - 1) ?? 0) > 0xffff ? 1 : 0)
    write(JSON.stringify(text.slice(start, end)).slice(1, -1))
    start = end
    if (isDueNow()) await pause()
  }
  write('"')
}

async function writeList(items: readonly unknown[], write: Write): Promise<void> {
  for (let start = 0; start < items.length; ) {
    write(start === 0 ? '[' : ',')
    let end = start
    for (let length = 0; end < items.length; end++) {
      length += lengthOf(items[end], PIECE)
      if (length > PIECE) break
    }
    if (end === start) await stringifyInTurns(items[end++], write)
    else writeWhole(items.slice(start, end), write, (text) => text.slice(1, -1))
    start = end
    if (isDueNow()) await pause()
  }
  write(']')
}

async function writeObject(object: Record<string, unknown>, write: Write): Promise<void> {
  let count = 0
  const nameOf = (key: string): string => `${count++ > 0 ? ',' : ''}${JSON.stringify(key)}:`
  write('{')
  for (const key of Object.keys(object)) {
    const value = object[key]
    if (isLong(value)) {
      write(nameOf(key))
      await stringifyInTurns(value, write)
    } else writeWhole(value, write, (text) => nameOf(key) + text)
    if (isDue()) await pause()
  }
  write('}')
}

const madeAhead = new WeakMap<object, { json: string; numbers: string[] }>()

/** Makes the JSON of a long value in turns of the event loop, for code that will ask for it and cannot wait. */
export async function stringifyAhead(value: object): Promise<void> {
  const pieces: string[] = []
  const numbers: string[] = []
  let open: string[] = []
  await stringifyInTurns(value, (text, some = []) => {
    for (const number of some) numbers.push(number)
    if (open.push(text) < 1000) return
    pieces.push(open.join(''))
    open = []
  })
  madeAhead.set(value, { json: [...pieces, ...open].join(''), numbers })
}

/** A value's JSON and its exact numbers. What was made ahead serves only once, since a hook may change the value. */
export function takeJson(value: unknown): { json: string; numbers: string[] } {
  const known = madeAhead.get(value as object)
  if (known && madeAhead.delete(value as object)) return known
  const numbers: string[] = []
  return { json: stringifyExact(value, numbers), numbers }
}
