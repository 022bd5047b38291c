import { fork } from 'node:child_process'
import { once } from 'node:events'
import { request } from 'node:http'
import { join } from 'node:path'

/** No request may take longer: the server's own limits end each one well before. */
const REQUEST_MS = 200_000

/** @typedef {{ code: string, ms: number, bytes: number, text: string }} Outcome */

/** `OK`, or the error's code with its limit. A 503 must say when to come back. */
function codeOf({ statusCode, headers }, text) {
  if (statusCode === 200 && !text.includes('"errors":')) return 'OK'
  if (statusCode === 503 && headers['retry-after']) return '503'
  const field = (name) => new RegExp(`"${name}":"(\\w+)"`).exec(text)?.[1]
  return field('limit') ?? field('code') ?? `HTTP ${statusCode}`
}

/**
 * Keeps only the two ends of an answer. With `readAfter`, the client reads nothing of its body until that settles.
 * @returns {Promise<Outcome>}
 */
function send(port, body, { path = '/graphql', headers, onHeaders, readAfter } = {}) {
  const start = performance.now()
  return new Promise((resolve) => {
    let [bytes, head, tail] = [0, '', '']
    const done = (code) => resolve({ code, ms: performance.now() - start, bytes, text: head + tail })
    const fail = (error) => done(`BROKEN ${error.code ?? error.name}`)
    const options = {
      host: '127.0.0.1',
      port,
      path,
      method: body ? 'POST' : 'GET',
      headers: { 'content-type': 'application/json', ...headers },
      agent: false,
      signal: AbortSignal.timeout(REQUEST_MS),
    }
    const outgoing = request(options, async (response) => {
      response.on('error', fail)
      onHeaders?.()
      await readAfter
      response.on('data', (chunk) => {
        if (bytes < 4000) head += chunk.subarray(0, 4000)
        else tail = tail.slice(-2000) + chunk.subarray(-2000)
        bytes += chunk.length
      })
      response.on('end', () => done(codeOf(response, head + tail)))
    })
    outgoing.on('error', (error) => {
      onHeaders?.()
      fail(error)
    })
    outgoing.end(body)
  })
}

/** Starts a server with the default limits under the heap cap. */
export async function startTarget({ entry, heap, url }, config) {
  const child = fork(join(import.meta.dirname, 'server.js'), [entry, config, url], {
    execArgv: [`--max-old-space-size=${heap}`],
    stdio: ['ignore', 'ignore', 'pipe', 'ipc'],
  })
  let log = ''
  child.stderr.on('data', (chunk) => {
    log = (log + chunk).slice(0, 2000)
  })
  const exited = once(child, 'exit').then(() => undefined)
  const next = () => Promise.race([once(child, 'message').then(([message]) => message), exited])
  const { port } = (await next()) ?? {}
  if (!port) throw new Error(`The server did not start: ${log}`)
  return {
    send: (body, options) => send(port, body, options),
    log: () => log,
    /** What it has used since the last call, or undefined if it has died. */
    usage() {
      child.send('usage', () => {})
      return next()
    },
    async stop() {
      child.kill('SIGKILL')
      await exited
    },
  }
}
