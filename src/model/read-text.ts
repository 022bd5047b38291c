import { readFileSync } from 'node:fs'
import { SetupError } from './errors.ts'

/** Text as an editor or a shell saved it: a byte-order mark chooses the encoding, and is dropped. */
export function decodeText(bytes: Uint8Array): string {
  const mark = Buffer.from(bytes.subarray(0, 2)).toString('hex')
  const encoding = mark === 'fffe' ? 'utf-16le' : mark === 'feff' ? 'utf-16be' : 'utf-8'
  return new TextDecoder(encoding, { fatal: true }).decode(bytes)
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
