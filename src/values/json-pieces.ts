import { isDueNow, pause } from '../base/pause.ts'
import { JsonText, stringifyExact } from './exact-json.ts'

/** About how many characters are made at a time. */
const PIECE = 2 ** 17

/** What a number, a name's quotes or a comma counts for. */
const OVERHEAD = 8

const isPlain = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null && !('toJSON' in value && typeof value.toJSON === 'function')

/** Roughly the length of a value's JSON. It stops counting once that is past `most`. */
function lengthOf(value: unknown, most: number): number {
  if (typeof value === 'string') return OVERHEAD + value.length
  if (typeof value !== 'object') return OVERHEAD
  if (value instanceof JsonText) return value.text.length
  let length = OVERHEAD
  if (Array.isArray(value)) {
    for (let i = 0; i < value.length && length <= most; i++) length += lengthOf(value[i], most - length)
  } else if (isPlain(value)) {
    for (const key in value) {
      length += key.length + lengthOf(value[key], most - length)
      if (length > most) break
    }
  }
  return length
}

/** Whether a value's JSON is too long to be made in one go. It takes no longer to find out for a larger one. */
export const isLong = (value: unknown): boolean => lengthOf(value, PIECE) > PIECE

/** Gives `write` the text of `stringifyExact(value)` piece by piece, in turns of the event loop. */
export async function stringifyInTurns(value: unknown, write: (text: string) => void): Promise<void> {
  if (isDueNow()) await pause()
  if (value instanceof JsonText) return write(value.text)
  if (isLong(value)) {
    if (typeof value === 'string') return writeString(value, write)
    if (Array.isArray(value)) return writeList(value, write)
    if (isPlain(value)) return writeObject(value, write)
  }
  write(stringifyExact(value))
}

async function writeString(text: string, write: (text: string) => void): Promise<void> {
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

async function writeList(items: readonly unknown[], write: (text: string) => void): Promise<void> {
  for (let start = 0; start < items.length; ) {
    write(start === 0 ? '[' : ',')
    let end = start
    for (let length = 0; end < items.length; end++) {
      length += lengthOf(items[end], PIECE)
      if (length > PIECE) break
    }
    if (end === start) await stringifyInTurns(items[end++], write)
    else write(stringifyExact(items.slice(start, end)).slice(1, -1))
    start = end
    if (isDueNow()) await pause()
  }
  write(']')
}

async function writeObject(object: Record<string, unknown>, write: (text: string) => void): Promise<void> {
  let comma = ''
  write('{')
  for (const key of Object.keys(object)) {
    const value = object[key]
    const inPieces = isLong(value)
    // Undefined for what JSON leaves out.
    const text: string | undefined = inPieces ? '' : stringifyExact(value)
    if (text === undefined) continue
    write(`${comma}${JSON.stringify(key)}:${text}`)
    comma = ','
    if (inPieces) await stringifyInTurns(value, write)
    else if (isDueNow()) await pause()
  }
  write('}')
}
