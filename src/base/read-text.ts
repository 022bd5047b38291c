import { readFileSync } from 'node:fs'
import { SetupError } from './errors.ts'

const UTF8 = new TextDecoder('utf-8', { fatal: true })

/** Text as an editor or a shell saved it: a byte-order mark chooses the encoding, and is dropped. */
export function decodeText(bytes: Uint8Array): string {
  const mark = (bytes[0] ?? 0) * 256 + (bytes[1] ?? 0)
  if (mark !== 0xfffe && mark !== 0xfeff) return UTF8.decode(bytes)
  return new TextDecoder(mark === 0xfffe ? 'utf-16le' : 'utf-16be', { fatal: true }).decode(bytes)
}

/** One of the user's files, with LF for its line ends. */
export function readText(path: string): string {
  try {
    return decodeText(readFileSync(path)).replace(/\r\n?/g, '\n')
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException
    if (code === 'ENOENT') throw new SetupError(`There is no file ${path}.`)
    if (code === 'ERR_ENCODING_INVALID_ENCODED_DATA') throw new SetupError(`${path} is not UTF-8. Save it as UTF-8.`)
    throw new SetupError(`${path} cannot be read: ${message}`)
  }
}
