import type { GraphQLParams, Plugin } from 'graphql-yoga'
import { type Limits, limitExceeded } from '../base/limits.ts'
import { decodeText } from '../base/read-text.ts'
import { parseExact } from '../values/exact-json.ts'
import { nodeRequestOf } from './browser-guard.ts'
import { httpError } from './http-error.ts'

const [QUOTE, BACKSLASH, OPEN_LIST, CLOSE_LIST, OPEN_OBJECT, CLOSE_OBJECT] = [...'"\\[]{}'].map((one) =>
  one.charCodeAt(0),
)

/** Measures JSON before it is parsed, since a few bytes of brackets become hundreds in memory. */
function checkShape(text: string, limits: Limits, outerLevels: number): void {
  if (text.length <= Math.min(limits.inputDepth, limits.inputSize)) return
  let depth = -outerLevels
  let size = -outerLevels
  for (let i = 0; i < text.length; i++) {
    const code = text.charCodeAt(i)
    if (code === QUOTE) {
      for (i++; i < text.length && text.charCodeAt(i) !== QUOTE; i++) if (text.charCodeAt(i) === BACKSLASH) i++
    } else if (code === CLOSE_LIST || code === CLOSE_OBJECT) depth--
    else if (code === OPEN_LIST || code === OPEN_OBJECT) {
      if (++depth > limits.inputDepth) throw limitExceeded(limits, 'inputDepth')
      if (++size > limits.inputSize) throw limitExceeded(limits, 'inputSize')
    }
  }
}

function parseJson(text: string, what: string, limits: Limits, outerLevels: number): never {
  checkShape(text, limits, outerLevels)
  try {
    return parseExact(text) as never
  } catch (error) {
    throw httpError(400, 'BAD_USER_INPUT', `${what} is not JSON: ${(error as Error).message}`)
  }
}

/** A client that cannot finish sending may never read its answer. */
async function discard(reader: ReadableStreamDefaultReader): Promise<void> {
  while (!(await reader.read()).done);
}

async function readBytes(request: Request, limits: Limits): Promise<Uint8Array | undefined> {
  const length = request.headers.get('content-length')
  if (Number(length) > limits.bodyBytes) throw limitExceeded(limits, 'bodyBytes')
  if (length !== null) {
    const bytes = new Uint8Array(await request.arrayBuffer())
    return bytes.length === 0 && Number(length) > 0 ? undefined : bytes
  }
  const reader = request.body?.getReader()
  if (!reader) return undefined
  const chunks: Uint8Array[] = []
  let size = 0
  for (let next = await reader.read(); !next.done; next = await reader.read()) {
    size += next.value.length
    if (size > limits.bodyBytes) {
      discard(reader).catch(() => {})
      throw limitExceeded(limits, 'bodyBytes')
    }
    chunks.push(next.value)
  }
  return Buffer.concat(chunks)
}

async function readBody(request: Request, contentType: string, limits: Limits): Promise<string> {
  const bytes = await readBytes(request, limits)
  // A framework has read the body already, and Yoga's adapter has its text.
  if (!bytes) return request.text()
  const charset = /charset="?([\w-]+)/i.exec(contentType)?.[1] ?? 'utf-8'
  try {
    return /^utf-?(8|16)$/i.test(charset) ? decodeText(bytes) : new TextDecoder(charset, { fatal: true }).decode(bytes)
  } catch {
    throw httpError(400, 'BAD_USER_INPUT', `The body cannot be read as ${charset}. Send it as UTF-8.`)
  }
}

function fromUrl({ url }: Request, limits: Limits): GraphQLParams {
  const search = new URLSearchParams(url.slice(url.indexOf('?') + 1))
  const text = (name: string): string | undefined => search.get(name) || undefined
  const json = (name: string): undefined => (text(name) ? parseJson(text(name) as string, name, limits, 1) : undefined)
  return {
    query: text('query'),
    operationName: text('operationName'),
    variables: json('variables'),
    extensions: json('extensions'),
  }
}

/** As the client sent it: for a form that a framework has parsed, Yoga's adapter says JSON. */
function contentTypeOf(request: Request, serverContext: object): string {
  const raw = nodeRequestOf(serverContext)?.rawHeaders ?? []
  const index = raw.findIndex((name, i) => i % 2 === 0 && name.toLowerCase() === 'content-type')
  return (index >= 0 ? raw[index + 1] : request.headers.get('content-type')) ?? ''
}

/** Reads requests within the limits. It takes no content type that a page may send to another origin without asking. */
export function useRequestBody(limits: Limits): Plugin {
  return {
    onRequestParse({ request, serverContext, setRequestParser }) {
      if (request.method === 'GET') return setRequestParser(() => fromUrl(request, limits))
      if (request.method !== 'POST') return
      const contentType = contentTypeOf(request, serverContext)
      const [, kind] = /^application\/(json|graphql\+json|graphql) *(;[^,]*)?$/i.exec(contentType) ?? []
      setRequestParser(async () => {
        if (!kind) throw httpError(415, 'BAD_USER_INPUT', 'Send the request with "Content-Type: application/json".')
        const text = await readBody(request, contentType, limits)
        return /json/i.test(kind) ? parseJson(text, 'The body', limits, 2) : { query: text }
      })
    },
  }
}
