import { chmodSync, readdirSync, readFileSync, statSync, utimesSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { CacheEntry } from '../../src/base/cache.ts'
import { cascadeql, folderWith, notesSchema } from '../support/command.ts'

function project(files = {}) {
  const cwd = folderWith({ 'node_modules/.keep': '', ...files })
  return { cwd, cache: join(cwd, `node_modules/.cache/cascadeql-${process.geteuid()}`) }
}

test('an entry is found for the same inputs alone, and takes the place of the last', () => {
  const { cwd, cache } = project()
  const entry = (inputs) => new CacheEntry(cwd, 'name', inputs)
  entry('one').write('first\ntext')
  expect([entry('one').read(), entry('two').read()]).toEqual(['first\ntext', undefined])
  entry('two').write('second')
  const files = readdirSync(cache).map((name) => join(cache, name))
  expect([cache, ...files].map((path) => statSync(path).mode & 0o777)).toEqual([0o700, 0o600])
  writeFileSync(files[0], readFileSync(files[0]).subarray(0, -1))
  expect(entry('two').read()).toBeUndefined()
})

test.each([
  ['.', 0o750],
  ['..', 0o777],
])('a folder that others can get at is neither read nor written (%s)', (path, mode) => {
  const { cwd, cache } = project()
  new CacheEntry(cwd, 'name', '').write('text')
  chmodSync(join(cache, path), mode)
  new CacheEntry(cwd, 'other', '').write('text')
  expect(new CacheEntry(cwd, 'name', '').read()).toBeUndefined()
  expect(readdirSync(cache)).toHaveLength(1)
})

test('an edit that keeps the size and the time of a schema file is seen', async () => {
  const { cwd, cache } = project()
  for (const column of ['colour', 'weight']) {
    writeFileSync(join(cwd, 'schema.ts'), notesSchema(`${column}: text()`))
    utimesSync(join(cwd, 'schema.ts'), 1, 1)
    expect((await cascadeql(['sdl', '--schema', 'schema.ts'], { cwd })).stdout).toContain(`${column}: String`)
    expect(readdirSync(cache)).toHaveLength(1)
  }
})
