import { type DocumentNode, GraphQLError, Lexer, type ParseOptions, Source, type Token, TokenKind } from 'graphql'
import type { Plugin } from 'graphql-yoga'
import { LRUCache } from 'lru-cache'
import { type Limits, limitExceeded } from '../base/limits.ts'
import { checkCost } from './query-cost.ts'

/** Past this length, a query has its data written into it, and is not likely to come again. */
const LONG_QUERY = 100_000

/** In characters of query text, each of which takes up to 100 bytes once it is parsed. */
const CACHE_SIZE = 1_000_000

/** Measures a query before it is parsed: the parser recurses, and keeps every token. */
function checkTokens(source: Source, limits: Limits): void {
  const lexer = new Lexer(source)
  let inArguments = false
  let [tokens, fieldDepth, inputDepth, inputSize] = [0, 0, 0, 0]
  for (let token = lexer.advance(); token.kind !== TokenKind.EOF; token = lexer.advance()) {
    const { kind } = token
    // Comments are tokens too, chained between the others.
    for (let seen: Token | null = token; seen && seen !== lexer.lastToken; seen = seen.prev) tokens++
    Object.assign(token, { prev: null })
    const step =
      kind === TokenKind.BRACE_L || kind === TokenKind.BRACKET_L
        ? 1
        : kind === TokenKind.BRACE_R || kind === TokenKind.BRACKET_R
          ? -1
          : 0
    if (kind === TokenKind.PAREN_L || kind === TokenKind.PAREN_R) inArguments = kind === TokenKind.PAREN_L
    if (inArguments) inputDepth += step
    else fieldDepth += step
    if (inArguments && step > 0) inputSize++
    if (tokens > limits.queryTokens) throw limitExceeded(limits, 'queryTokens')
    if (inputDepth > limits.inputDepth) throw limitExceeded(limits, 'inputDepth')
    if (inputSize > limits.inputSize) throw limitExceeded(limits, 'inputSize')
    // Inline fragments nest without adding a level of fields, so this is only a bound. checkCost has the true depth.
    if (fieldDepth > limits.queryDepth * 4) throw limitExceeded(limits, 'queryDepth')
  }
}

type Parse = (source: string | Source, options?: ParseOptions) => DocumentNode

function parseWithin(
  parse: Parse,
  text: string | Source,
  options: ParseOptions | undefined,
  limits: Limits,
): DocumentNode {
  const source = typeof text === 'string' ? new Source(text) : text
  try {
    checkTokens(source, limits)
    // Each place that an error names is found by counting lines from the start.
    return parse(text, source.body.length > LONG_QUERY ? { ...options, noLocation: true } : options)
  } catch (error) {
    if (!(error instanceof GraphQLError) || error.extensions.code) throw error
    throw Object.assign(error, { extensions: { code: 'GRAPHQL_PARSE_FAILED', http: { status: 400, spec: true } } })
  }
}

/** Goes after the user's plugins, and so around whichever parser they leave, such as graphql-armor's. */
export function useQueryLimits(limits: Limits): Plugin {
  return {
    onParse({ parseFn, setParseFn }) {
      setParseFn((source, options) => parseWithin(parseFn, source, options, limits))
      // Here too comes a document that no parser has made: one that a plugin had stored, or has rewritten.
      return ({ result, replaceParseResult }) => {
        try {
          if (result && !(result instanceof Error)) checkCost(result, limits)
        } catch (error) {
          replaceParseResult(error as Error)
        }
      }
    },
  }
}

/** Yoga's own caches count their entries, however large each is. */
export function queryCache<T extends object>(): LRUCache<string, T> {
  return new LRUCache({
    maxSize: CACHE_SIZE,
    maxEntrySize: LONG_QUERY,
    sizeCalculation: (_, text) => text.length + 500,
  })
}
