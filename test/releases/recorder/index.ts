// Stands in for src/index.ts in a release's own tests, so "../" is that release. The tests are served by the release as
// ever, and each config that it accepts is also given to today's build.
import { createHash } from 'node:crypto'
import { writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { join } from 'node:path'
import { printSchema } from 'graphql'
import { expect } from 'vitest'
import * as released from '../src/index.ts'

export * from '../src/index.ts'

const { RECORDER_TODAY, RECORDER_OUT } = process.env

// Loaded by Node and not by vitest, today's build gets its own packages. graphql prints only the schemas that it made.
const requireToday = createRequire(join(RECORDER_TODAY, 'package.json'))
const today = requireToday('./dist/index.js')
const printToday = requireToday('graphql').printSchema

async function buildToday(config) {
  try {
    const cascade = await today.createCascade(config)
    await cascade.close()
    return { after: printToday(cascade.schema) }
  } catch (error) {
    return { refusal: error.message }
  }
}

export async function createCascade(config) {
  const { testPath, currentTestName = '' } = expect.getState()
  const cascade = await released.createCascade(config)
  const pair = { before: printSchema(cascade.schema), ...(await buildToday(config)) }
  // Many tests serve the same schema, and one record of it is enough.
  const name = createHash('sha256').update(JSON.stringify(pair)).digest('hex')
  const place = `${testPath.slice(testPath.lastIndexOf('/test/') + 1)} ${currentTestName}`.trim()
  writeFileSync(join(RECORDER_OUT, `${name}.${process.pid}.json`), JSON.stringify({ place, ...pair }))
  return cascade
}
