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

/** The JSON of a large value, outside the heap. Its budget has room for `counted` bytes of it already. */
async function buffersOf(data: unknown, share: Share, counted: number): Promise<Buffer[]> {
  const buffers: Buffer[] = []
  let [open, room] = ['', counted]
  const flush = (): void => {
    const bytes = Buffer.byteLength(open)
    // An escape, or a character beyond ASCII, is up to six times the one byte that was counted for it.
    if (bytes > room) share.use(bytes - room)
    room = Math.max(0, room - bytes)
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
  const buffers = await buffersOf(data, share, share.forAnswer)
  return (result) => {
    // A plugin's own way to send a result may change it first.
    if (result.data !== data || buffers.length === 0) return stringifyExact(result)
    const [before = '', after = ''] = stringifyExact({ ...result, data: DATA }).split(`"${DATA}"`)
    // Yoga makes a Response of this, which takes bytes as well as text, or else joins it to other text.
    return Buffer.concat([Buffer.from(before), ...buffers.splice(0), Buffer.from(after)]) as unknown as string
  }
}

/**
 * Has the numbers in JSON values sent with all their digits, and a large answer written in turns of the event loop,
 * unless a plugin has a way of its own to write an answer.
 */
export const useExactAnswers = (): Plugin => ({
  onResultProcess({ request, result, setResult }) {
    if (!('data' in result) || result.stringify) return undefined
    const share = findShare(request)
    if (!share || !result.data || share.used < LARGE)
      return setResult({ ...result, stringify: (one) => stringifyExact(one) })
    // Yoga answers with an error that is thrown here.
    return inTurns(result, share).then((stringify) => setResult({ ...result, stringify }))
  },
})
