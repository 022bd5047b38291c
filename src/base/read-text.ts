import { readFileSync } from 'node:fs'
import { SetupError } from './errors.ts'

const UTF8 = new TextDecoder('utf-8', { fatal: true })

/** Text as an editor or a shell saved it: a byte-order mark chooses the encoding, and is dropped. */
export function decodeText(bytes: Uint8Array): string {
  const mark = (bytes[0] ?? 0) * 256 + (bytes[1] ?? 0)
  if (mark !== 0xfffe && mark !== 0xfeff) return UTF8.decode(bytes)
  return new TextDecoder(mark === 0xfffe ? 'utf-16le' : 'utf-16be', { fatal: true }).decode(bytes)
}

export function readBytes(path: string): Buffer {
  try {
    return readFileSync(path)
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException
    throw new SetupError(code === 'ENOENT' ? `There is no file ${path}.` : `${path} cannot be read: ${message}`)
  }
}

export interface Reading {
  /** The text less its comments. A code page does no harm in those. */
  code?: (text: string) => string
  /** The encoding that a file says it has, as a dump does. It is given the bytes as Latin-1. */
  declared?: (text: string) => string | undefined
}

export const lineAt = (text: string, index: number): number => text.slice(0, index).split('\n').length

/** Source files begin with an ASCII character, so UTF-16 shows by a zero byte even where it has no mark. */
function utf16Of([first, second]: Buffer): string | undefined {
  if ((first === 0xff && second === 0xfe) || (first && second === 0)) return 'utf-16le'
  return (first === 0xfe && second === 0xff) || (first === 0 && second) ? 'utf-16be' : undefined
}

function decode(path: string, bytes: Buffer, { code = (text) => text, declared }: Reading): string {
  const encoding = utf16Of(bytes) ?? declared?.(bytes.toString('latin1', 0, 4096)) ?? 'utf-8'
  try {
    const decoder = new TextDecoder(encoding, { fatal: true })
    // Streaming, since otherwise some versions of Node take Windows-1252 for Latin-1 and lose the euro sign.
    return decoder.decode(bytes, { stream: true }) + decoder.decode()
  } catch {
    if (encoding !== 'utf-8') throw new SetupError(`${path} is not valid ${encoding.toUpperCase()}. Save it as UTF-8.`)
  }
  const text = new TextDecoder().decode(bytes)
  if (!code(text).includes('\uFFFD')) return text
  throw new SetupError(
    `${path} is not UTF-8, from line ${lineAt(text, text.indexOf('\uFFFD'))}. ` +
      'It seems to be in a code page such as Windows-1252, and a wrong guess would garble its text. Save it as UTF-8.',
  )
}

/**
 * One of the user's files. Every file of theirs is read through here. Windows line ends become LF, unless the file has
 * bare LFs too: then a CR may be data, as in a string of a dump.
 */
export function readSource(path: string, reading: Reading = {}): string {
  const text = decode(path, readBytes(path), reading).replace(/^\uFEFF+/, '')
  if (text.includes('\0') && !/\.[cm]?[jt]sx?$/.test(path)) {
    throw new SetupError(
      `${path} has a NUL in line ${lineAt(text, text.indexOf('\0'))}. It may be UTF-32, or have UTF-16 appended, ` +
        "as by PowerShell's >>. Save it as UTF-8.",
    )
  }
  return /(?<!\r)\n/.test(text) ? text : text.replace(/\r*\n|\r/g, '\n')
}

/** The same for a file in which no line end is data. */
export function readText(path: string, reading?: Reading): string {
  return readSource(path, reading).replace(/\r\n?/g, '\n')
}

export function readJson(path: string): unknown {
  try {
    return JSON.parse(readText(path))
  } catch (error) {
    throw error instanceof SyntaxError ? new SetupError(`${path} is not JSON: ${error.message}`) : error
  }
}
