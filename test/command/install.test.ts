import { execFileSync } from 'node:child_process'
import { once } from 'node:events'
import { existsSync, readFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { expect, onTestFinished, test } from 'vitest'
import { TRIES } from '../../scripts/npm.js'
import { cascadeql, folderWith, root } from '../support/command.ts'

const SCRIPT = `
  import { npmInstall } from '${pathToFileURL(join(root, 'scripts/npm.js'))}'
  process.exitCode = npmInstall('install', process.cwd()) ? 0 : 1
`

const THING = { name: 'thing', version: '1.0.0', os: [process.platform], cpu: [process.arch] }
const NEEDS_THING = { dependencies: { thing: '1.0.0' } }

/** Installs from a registry that has only "thing", and breaks off its first answers at `path`. */
async function install(manifest, breaks, path = '/thing') {
  const cwd = folderWith({
    'package.json': JSON.stringify(manifest),
    'package/package.json': JSON.stringify(THING),
    'install.mjs': SCRIPT,
  })
  execFileSync('tar', ['czf', 'thing.tgz', 'package'], { cwd })
  let broken = 0
  const registry = createServer((request, response) => {
    const versions = { '1.0.0': { ...THING, dist: { tarball: `${url}/thing.tgz` } } }
    const body = {
      '/thing': Buffer.from(JSON.stringify({ name: 'thing', versions })),
      '/thing.tgz': readFileSync(join(cwd, 'thing.tgz')),
    }[request.url]
    if (!body) return response.writeHead(404).end('{}')
    response.writeHead(200, { 'content-length': body.length })
    if (request.url !== path || broken++ >= breaks) response.end(body)
    else response.write(body.subarray(0, 10), () => setTimeout(() => response.destroy(), 50))
  })
  await once(registry.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => void registry.close())
  const url = `http://127.0.0.1:${registry.address().port}`
  const env = {
    npm_config_registry: url,
    npm_config_noproxy: '127.0.0.1',
    npm_config_cache: join(cwd, 'cache'),
    npm_config_local_prefix: cwd,
    npm_config_update_notifier: 'false',
  }
  const { status, stderr } = await cascadeql([], { cwd, env, program: ['install.mjs'] })
  const tries = stderr.split('Trying again').length
  return { status, tries, installed: existsSync(join(cwd, 'node_modules/thing/package.json')) }
}

test('an install whose download breaks off is tried again', async () => {
  expect(await install(NEEDS_THING, 2)).toEqual({ status: 0, tries: 3, installed: true })
})

test("so is one that leaves out this platform's optional package", async () => {
  const manifest = { optionalDependencies: NEEDS_THING.dependencies }
  expect(await install(manifest, 1, '/thing.tgz')).toEqual({ status: 0, tries: 2, installed: true })
})

test('it is given up when every download breaks off', async () => {
  expect(await install(NEEDS_THING, Infinity)).toEqual({ status: 1, tries: TRIES, installed: false })
})

test('an install that fails for another reason is tried once', async () => {
  expect(await install({ dependencies: { other: '1.0.0' } }, 0)).toEqual({ status: 1, tries: 1, installed: false })
})
