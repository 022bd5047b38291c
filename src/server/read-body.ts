import { type Limits, limitExceeded, memoryIsBusy } from '../base/limits.ts'

/** A body up to this size is read in one go, and not counted until it is parsed. */
const SHORT_BODY = 2 ** 16

/**
 * The bytes of all the bodies that are arriving, or waiting for their turn. They lie outside the heap and have a
 * bound of their own, so that a slow sender cannot keep a request that runs from its memory.
 */
let allBuffered = 0

/** A client that cannot finish sending may never read its answer. */
async function discard(reader: ReadableStreamDefaultReader): Promise<void> {
  while (!(await reader.read()).done);
}

/** Gives `use` the request's body, or undefined if a framework has read it already, and counts it until `use` is done. */
export async function withBody<T>(
  request: Request,
  limits: Limits,
  use: (bytes: Uint8Array | undefined) => T | Promise<T>,
): Promise<T> {
  const header = request.headers.get('content-length')
  const length = Number(header)
  if (length > limits.bodyBytes) throw limitExceeded(limits, 'bodyBytes')
  if (header !== null && length <= SHORT_BODY) {
    const bytes = new Uint8Array(await request.arrayBuffer())
    return use(bytes.length === 0 && length > 0 ? undefined : bytes)
  }
  const reader = request.body?.getReader()
  if (!reader) return use(undefined)
  const chunks: Uint8Array[] = []
  let size = 0
  try {
    for (let next = await reader.read(); !next.done; next = await reader.read()) {
      size += next.value.length
      allBuffered += next.value.length
      const isCrowded = size > SHORT_BODY && allBuffered > Math.max(size, limits.memoryBytes / 2)
      if (size > limits.bodyBytes || isCrowded) {
        discard(reader).catch(() => {})
        throw size > limits.bodyBytes ? limitExceeded(limits, 'bodyBytes') : memoryIsBusy(limits)
      }
      chunks.push(next.value)
    }
    return await use(size === 0 && length > 0 ? undefined : Buffer.concat(chunks.splice(0)))
  } finally {
    allBuffered -= size
  }
}
