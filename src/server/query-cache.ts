import type { DocumentNode } from 'graphql'
import { LRUCache } from 'lru-cache'
import type { Limits } from '../base/limits.ts'
import { planBytes } from './query-cost.ts'

/** Past this length, a query has its data written into it, and is not likely to come again. */
export const LONG_QUERY = 100_000

/** A token, with its node and that node's place in the text. */
const TOKEN_BYTES = 300

/** An error with its stack. */
const ERROR_BYTES = 4000

const MOST_BYTES = 128 * 2 ** 20

function documentBytes(document: DocumentNode, text: string): number {
  let tokens = 0
  for (let token = document.loc?.startToken ?? null; token; token = token.next) tokens++
  return 2 * text.length + (tokens || text.length) * TOKEN_BYTES + planBytes(document, true)
}

/** Yoga's own caches count their entries, however large each is. A query's plans live as long as its document. */
export function queryCaches({ memoryBytes }: Limits): {
  documentCache: LRUCache<string, DocumentNode>
  errorCache: LRUCache<string, Error>
} {
  const maxSize = Math.ceil(Math.min(memoryBytes / 12, MOST_BYTES))
  const unlessLong = (text: string, bytes: () => number): number =>
    text.length > LONG_QUERY ? maxSize + 1 : Math.ceil(bytes())
  return {
    documentCache: new LRUCache({
      maxSize,
      sizeCalculation: (document, text) => unlessLong(text, () => documentBytes(document, text)),
    }),
    // An error's stack may hold the parser, and with it every token.
    errorCache: new LRUCache({
      maxSize: Math.ceil(maxSize / 8),
      sizeCalculation: (_, text) => unlessLong(text, () => ERROR_BYTES + text.length * TOKEN_BYTES),
    }),
  }
}
