import { randomUUID } from 'node:crypto'
import type { ExecutionResult } from 'graphql'
import type { Plugin } from 'graphql-yoga'
import type { Share } from '../base/memory.ts'
import { stringifyExact } from '../values/exact-json.ts'
import { stringifyInTurns } from '../values/json-pieces.ts'
import { findShare } from './request-memory.ts'

/** A request whose rows take less memory than this has its answer written in one go. */
const LARGE = 16 * 2 ** 20

const BUFFER_LENGTH = 2 ** 16

/** Stands for the data while Yoga puts the errors and the extensions around it. */
const DATA = randomUUID()

/** The JSON of a large value, outside the heap. It first takes the room that was set aside for the answer. */
async function buffersOf(data: unknown, share: Share): Promise<Buffer[]> {
  const buffers: Buffer[] = []
  let open = ''
  const flush = (): void => {
    const bytes = Buffer.byteLength(open)
    // An escape, or a character beyond ASCII, is up to six times the one byte that was counted for it.
    if (bytes > share.forAnswer) share.use(bytes - share.forAnswer)
    share.forAnswer = Math.max(0, share.forAnswer - bytes)
    buffers.push(Buffer.from(open))
    open = ''
  }
  await stringifyInTurns(data, (text) => {
    // Joined to other text, a long value would be copied.
    if (text.length >= BUFFER_LENGTH) flush()
    open += text
    if (open.length >= BUFFER_LENGTH) flush()
  })
  flush()
  return buffers
}

type Stringify = (result: ExecutionResult) => string

async function inTurns({ data }: ExecutionResult, share: Share): Promise<Stringify> {
  const buffers = await buffersOf(data, share)
  return (result) => {
    // A plugin's own way to send a result may change it first.
    if (result.data !== data || buffers.length === 0) return stringifyExact(result)
    const [before = '', after = ''] = stringifyExact({ ...result, data: DATA }).split(`"${DATA}"`)
    // Yoga makes a Response of this, which takes bytes as well as text, or else joins it to other text.
    return Buffer.concat([Buffer.from(before), ...buffers.splice(0), Buffer.from(after)]) as unknown as string
  }
}

type Result = ExecutionResult & { stringify?: Stringify }

const isOursToWrite = (result: object): result is Result => 'data' in result && !(result as Result).stringify

const EXACT = { stringify: (result: Result): string => stringifyExact(result) }

/** Not by a spread: V8 makes a new hidden class whenever a key is added to one, and Yoga is slow to read those. */
export const withExactNumbers = <T extends object>(result: T): T =>
  isOursToWrite(result) ? Object.assign({}, result, EXACT) : result

async function largeAnswers<T extends object>(results: readonly T[], share: Share): Promise<T[]> {
  const written: T[] = []
  for (const result of results)
    written.push(isOursToWrite(result) && result.data ? { ...result, stringify: await inTurns(result, share) } : result)
  return written
}

/**
 * Has the numbers in JSON values sent with all their digits, and a large answer written in turns of the event loop,
 * unless a plugin has a way of its own to write an answer.
 */
export const useExactAnswers = (): Plugin => ({
  onResultProcess({ request, result, setResult }) {
    const share = findShare(request)
    const results: object[] = Array.isArray(result) ? result : [result]
    const set = (all: object[]): void => setResult((Array.isArray(result) ? all : all[0]) as typeof result)
    // Yoga answers with an error that is thrown here.
    return share && share.used >= LARGE ? largeAnswers(results, share).then(set) : set(results.map(withExactNumbers))
  },
})
