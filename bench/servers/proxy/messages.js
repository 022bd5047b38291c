/** Query and Execute: the two messages of Postgres's protocol that run a statement. */
const RUNS = new Set(Buffer.from('QE'))

/**
 * Splits what a client sends into messages. Each is a type byte and a length, but the first has no type.
 * @param {() => void} onStatement
 * @returns {(bytes: Buffer) => void}
 */
export function watchStatements(onStatement) {
  let unread = Buffer.alloc(0)
  let typeLength = 0
  return (bytes) => {
    unread = Buffer.concat([unread, bytes])
    while (unread.length >= typeLength + 4) {
      const length = typeLength + unread.readInt32BE(typeLength)
      if (unread.length < length) return
      if (typeLength && RUNS.has(unread[0])) onStatement()
      unread = unread.subarray(length)
      typeLength = 1
    }
  }
}
