import { execFile } from 'node:child_process'
import { cpSync, readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { buildSchema, findBreakingChanges } from 'graphql'
import { describe, expect, inject, test } from 'vitest'
import { cascadeql, folderWith, root } from '../support/command.ts'
import { SLOW } from '../support/slow.ts'

/** These repeat one schema at length, or build theirs in another process, where the recorder does not see it. */
const NOTHING_TO_RECORD = [
  ...SLOW.filter((file) => !file.includes('scale')),
  'test/safety/limits.test.ts',
  'test/writing/config-types.test.ts',
]

const breakingChanges = (before, after) =>
  findBreakingChanges(buildSchema(before), buildSchema(after)).map(({ description }) => description)

/**
 * Runs the release's own tests, and returns each schema that they built with what today's code makes of its config.
 * Today's tests would not do: whoever breaks a name changes them to match.
 */
async function recordSchemas(checkout) {
  const out = folderWith()
  cpSync(join(root, 'test/releases/recorder'), join(checkout, 'recorder'), { recursive: true })
  const args = ['node_modules/vitest/vitest.mjs', 'run', '--config=recorder/vitest.config.ts', '--reporter=dot']
  const env = {
    ...process.env,
    TEST_SET: 'all',
    RECORDER_TODAY: root,
    RECORDER_OUT: out,
    RECORDER_EXCLUDE: JSON.stringify(NOTHING_TO_RECORD),
  }
  await promisify(execFile)(process.execPath, args, { cwd: checkout, env, maxBuffer: Infinity })
  // Each worker writes <hash of the two schemas>.<its process id>.json.
  const files = new Map(readdirSync(out).map((file) => [file.split('.')[0], file]))
  return [...files.values()].map((file) => JSON.parse(readFileSync(join(out, file), 'utf8')))
}

describe.each(inject('releases'))('since $name', ({ name, checkout }) => {
  test("the example's SDL has no breaking change", async () => {
    const { status, stdout, stderr } = await cascadeql(['sdl'])
    expect(status, stderr).toBe(0)
    expect(breakingChanges(readFileSync(join(checkout, 'schema/schema.graphql'), 'utf8'), stdout)).toEqual([])
  })

  test('each schema and config of its tests is still accepted, and its SDL has no breaking change', async () => {
    const records = await recordSchemas(checkout)
    console.log(`${records.length} schemas of ${name} were compared.`)
    // Fewer than the first release had means that the recorder has lost sight of them.
    expect(records.length).toBeGreaterThanOrEqual(100)
    const problems = records.flatMap(({ place, before, after, refusal }) =>
      (after ? breakingChanges(before, after) : [`Refused: ${refusal}`]).map((problem) => `${place}: ${problem}`),
    )
    expect(problems.sort()).toEqual([])
  })
})
