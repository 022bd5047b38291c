const SLICE = 2 ** 15

/**
 * Replaces single characters. V8 takes up to 100 bytes for each match until it has them all, which for 16 MB of quotes
 * is more than the heap.
 */
export function replaceEach(text: string, characters: RegExp, replacement: string): string {
  if (text.length <= SLICE) return text.replace(characters, replacement)
  const slices: string[] = []
  for (let start = 0; start < text.length; start += SLICE) {
    const slice = text.slice(start, start + SLICE).replace(characters, replacement)
    // Reading a character makes V8 join the parts.
    slice.charCodeAt(0)
    slices.push(slice)
  }
  return slices.join('')
}

const BACKSLASH = 92

/** Puts a backslash before each of some ASCII characters. For a long text, a loop is twenty times as fast as `replace`. */
export function escapeEach(text: string, characters: RegExp): string {
  if (text.length <= SLICE) return text.replace(characters, '\\$&')
  const isEscaped = Uint8Array.from({ length: 256 }, (_, code) =>
    Number(String.fromCharCode(code).search(characters) === 0),
  )
  const bytes = Buffer.from(text)
  const escaped = Buffer.allocUnsafe(2 * bytes.length)
  let length = 0
  for (let i = 0; i < bytes.length; i++) {
    const byte = bytes[i] as number
    if (isEscaped[byte]) escaped[length++] = BACKSLASH
    escaped[length++] = byte
  }
  return escaped.toString('utf8', 0, length)
}
