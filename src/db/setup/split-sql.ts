/** One statement of a SQL file. */
export interface Statement {
  /** As written, from its first word and without the semicolon. */
  readonly text: string
  /** The same with a space for each comment, to match against. */
  readonly code: string
  readonly line: number
  /** The rows that follow `COPY ... FROM stdin`. */
  readonly rows?: string
}

const BREAKPOINT = '--> statement-breakpoint'

/** A quote that is never closed runs to the end of the file, and Postgres then says what is wrong with it. */
const TOKEN = new RegExp(
  [
    /\s+/,
    /--[^\n]*/,
    /\/\*/,
    /[eE]'[^'\\]*(?:(?:\\[\s\S]|'')[^'\\]*)*'?/,
    /'[^']*'?/,
    /"[^"]*"?/,
    /\$(?:[A-Za-z_\x80-\uFFFF][\w\x80-\uFFFF]*)?\$/,
    /[\w\x80-\uFFFF][\w$\x80-\uFEFE\uFF00-\uFFFF]*/,
    /\\[^\n]*/,
    /[\s\S]/,
  ]
    .map(({ source }) => source)
    .join('|'),
  'y',
)

/** Block comments nest in SQL. Returns -1 for one that is not closed. */
function endOfComment(script: string, start: number): number {
  const marks = /\/\*|\*\//g
  marks.lastIndex = start
  let depth = 0
  for (let mark = marks.exec(script); mark; mark = marks.exec(script)) {
    depth += mark[0] === '/*' ? 1 : -1
    if (depth === 0) return marks.lastIndex
  }
  return -1
}

function tokenAt(script: string, start: number): [token: string, isBlank: boolean] {
  TOKEN.lastIndex = start
  const token = TOKEN.exec(script)?.[0] as string
  if (token === '/*') {
    const end = endOfComment(script, start)
    return end < 0 ? [script.slice(start), false] : [script.slice(start, end), true]
  }
  if (/^\$.*\$$/.test(token)) {
    const close = script.indexOf(token, start + token.length)
    return [script.slice(start, close < 0 ? undefined : close + token.length), false]
  }
  if (!token.startsWith('--')) return [token, /^\s/.test(token)]
  // For Drizzle, what follows a breakpoint on its line is SQL again.
  const breakpoint = token.indexOf(BREAKPOINT)
  return [breakpoint < 0 ? token : token.slice(0, breakpoint + BREAKPOINT.length), true]
}

/** The lines after the present one, up to `\.`, and where the script goes on. */
function copiedRows(script: string, from: number): [rows: string, end: number] {
  const start = script.indexOf('\n', from) + 1 || script.length
  const terminator = /(?<=\n)\\\.[ \t]*\r?(?:\n|$)/g
  terminator.lastIndex = start
  const found = terminator.exec(script)
  return [script.slice(start, found?.index), found ? terminator.lastIndex : script.length]
}

/**
 * Splits a file as psql does, and at drizzle-kit's breakpoints. A command of psql's own, such as `\restrict`, comes out
 * as a statement that begins with its backslash.
 */
export function splitSql(script: string): Statement[] {
  const statements: Statement[] = []
  let [at, line, counted] = [0, 1, 0]
  let [start, code, word] = [0, '', '']
  /** A semicolon ends nothing inside the brackets of a rule, or in a function's BEGIN ATOMIC ... END. */
  let [brackets, blocks] = [0, 0]

  const finish = (end: number): void => {
    if (!code) return
    for (; counted < start; counted++) if (script[counted] === '\n') line++
    const statement = { text: script.slice(start, end).trimEnd(), code: code.trimEnd(), line }
    const [rows, next] = /^copy\s[^']*\sfrom\s+stdin\b/i.test(code) ? copiedRows(script, end) : [undefined, at]
    statements.push(rows === undefined ? statement : { ...statement, rows })
    ;[at, code, word, brackets, blocks] = [next, '', '', 0, 0]
  }
  while (at < script.length) {
    const from = at
    const [token, isBlank] = tokenAt(script, at)
    at += token.length
    if (isBlank ? token.endsWith(BREAKPOINT) : token === ';' && brackets <= 0 && blocks === 0) finish(from)
    else if (isBlank) code &&= `${code} `
    else {
      if (!code) start = from
      code += token
      if (start === from && token.startsWith('\\')) finish(at)
      const previous = word
      word = token.length > 6 ? '' : token.toLowerCase()
      if (word === '(' || word === ')') brackets += word === '(' ? 1 : -1
      else if (word === 'atomic' ? previous === 'begin' : word === 'case' && blocks > 0) blocks++
      else if (word === 'end' && blocks > 0) blocks--
    }
  }
  finish(script.length)
  return statements
}
