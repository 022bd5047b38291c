// What a stored value will take once it is parsed, worked out from its text before the memory is spent.

const BYTES = {
  object: 48,
  list: 56,
  item: 8,
  string: 24,
  double: 16,
  /** With its text, and the marks by which it is found. */
  exact: 320,
  /** V8 describes each order of keys once, and all objects with those keys share that. */
  newShape: 200,
  /** A key in a hash table: one that is a number, or one of very many. */
  hashedKey: 100,
  index: 200,
}

const MOST_PLAIN_KEYS = 127

/** More than a double is ever printed with. */
const EXACT_DIGITS = 18

const [QUOTE, COMMA, COLON, DOT, OPEN_LIST, OPEN_OBJECT, CLOSE_OBJECT, BACKSLASH] = [...'",:.[{}\\'].map((one) =>
  one.charCodeAt(0),
)

const isDigit = (code: number): boolean => code >= 48 && code <= 57

/** The hashes of the orders of keys that were seen last. One that has been pushed out counts as new again. */
const shapes = new Int32Array(4096)

function isNewShape(hash: number): boolean {
  const place = (hash ^ (hash >>> 12)) & (shapes.length - 1)
  if (shapes[place] === hash) return false
  shapes[place] = hash
  return true
}

export function jsonBytes(text: string): number {
  /** For each object around this one: the hash of its keys so far, and their number. */
  const outer: number[] = []
  let [bytes, shape, keys, digits] = [0, 1, 0, 0]
  for (let i = 0; i < text.length; i++) {
    const code = text.charCodeAt(i)
    digits = isDigit(code) ? digits + 1 : 0
    if (digits === EXACT_DIGITS) bytes += BYTES.exact
    else if (code === COMMA) bytes += BYTES.item
    else if (code === DOT) bytes += BYTES.double
    else if (code === OPEN_LIST) bytes += BYTES.list
    else if (code === OPEN_OBJECT) {
      bytes += BYTES.object
      outer.push(shape, keys)
      shape = 1
      keys = 0
    } else if (code === CLOSE_OBJECT) {
      keys = outer.pop() ?? 0
      shape = outer.pop() ?? 1
    } else if (code === QUOTE) {
      const start = ++i
      let [hash, width] = [Math.imul(shape, 33), 1]
      for (let next = text.charCodeAt(i); next !== QUOTE && i < text.length; next = text.charCodeAt(++i)) {
        if (next === BACKSLASH) i++
        else if (next > 255) width = 2
        hash = Math.imul(hash ^ next, 16777619)
      }
      const own = BYTES.string + width * (i - start)
      if (text.charCodeAt(i + 1) !== COLON) bytes += own
      else if (isDigit(text.charCodeAt(start))) bytes += BYTES.index
      else if (++keys > MOST_PLAIN_KEYS) bytes += own + BYTES.hashedKey
      else {
        shape = hash
        if (isNewShape(hash)) bytes += own + BYTES.newShape
      }
    }
  }
  return bytes
}

/** For an array's text, whatever its elements are. */
export function arrayBytes(text: string): number {
  let bytes = text.length
  for (let i = 0; i < text.length; i++) {
    const code = text.charCodeAt(i)
    if (code === OPEN_OBJECT || code === OPEN_LIST || code === BACKSLASH) bytes += 64
    else if (code === COMMA) bytes += BYTES.item + BYTES.string
  }
  return bytes
}
