import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { join } from 'node:path'
import { expect, onTestFinished } from 'vitest'
import { compile } from '../../scripts/compile.js'
import { root } from '../../scripts/install.js'

compile()

export { folderWith, writeFiles } from './folders.ts'
export { root }

function start(args, { cwd = root, env = {}, program = [join(root, 'bin/cascadeql.js')] }) {
  const { DATABASE_URL, PORT, NODE_ENV, ...inherited } = process.env
  const child = spawn(process.execPath, [...program, ...args], { cwd, env: { ...inherited, ...env } })
  const output = { stdout: '', stderr: '' }
  for (const name of ['stdout', 'stderr']) child[name].on('data', (chunk) => (output[name] += chunk))
  const ended = once(child, 'close').then(([status]) => ({ status, ...output }))
  const stop = (signal = 'SIGTERM') => {
    child.kill(signal)
    return ended
  }
  onTestFinished(() => stop())
  return { child, output, ended, stop }
}

/** Runs the command to its end. */
export const cascadeql = (args, options = {}) => start(args, options).ended

/** What a command that must fail says. It must not come with a stack trace of ours. */
export async function failure(args, options = {}) {
  const { status, stderr } = await cascadeql(args, options)
  expect(stderr).not.toMatch(/\n\s+at .*(dist|node_modules)/)
  expect(status, stderr).toBe(1)
  return stderr
}

/** Starts `cascadeql serve` on a free port, and waits until it is ready. */
export async function startServer(args = [], { port = ['--port', '0'], ...options } = {}) {
  const server = start(['serve', ...port, ...args], options)
  const url = await new Promise((resolve, reject) => {
    server.child.stdout.on('data', () => {
      const found = /ready at (http:\S+graphql)/.exec(server.output.stdout)
      if (found) resolve(found[1])
    })
    server.ended.then(({ stderr }) => reject(new Error(`The server ended:\n${stderr}`)))
  })
  const send = async (query, variables?, headers = {}) => {
    const response = await fetch(url, {
      method: 'POST',
      headers: { 'content-type': 'application/json', ...headers },
      body: JSON.stringify({ query, variables }),
    })
    return response.json()
  }
  const ok = async (query, variables?, headers?) => {
    const { data, errors } = await send(query, variables, headers)
    expect(errors).toBeUndefined()
    return data
  }
  return { ...server, url, send, ok }
}

export const notesSchema = (more = '') => `
  import { integer, pgTable, serial, text } from 'drizzle-orm/pg-core'
  export const folders = pgTable('folders', { id: serial().primaryKey(), name: text().notNull(), ${more} })
  export const notes = pgTable('notes', {
    id: serial().primaryKey(),
    folderId: integer().notNull().references(() => folders.id, { onDelete: 'cascade' }),
    bodyText: text(),
  })
`

export const CREATE_FOLDER =
  'mutation { createFolder(data: {name: "a", notes: {create: [{bodyText: "b"}]}}) { record { id } } }'
export const READ_FOLDERS = '{ folders { name notes { bodyText } } }'
export const ONE_FOLDER = { folders: [{ name: 'a', notes: [{ bodyText: 'b' }] }] }
