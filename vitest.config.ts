import { createRequire } from 'node:module'
import { availableParallelism } from 'node:os'
import { configDefaults, defineConfig } from 'vitest/config'
import { SLOW } from './test/support/slow.ts'

// scripts/test.js sets this to quick, slow or all.
const { TEST_SET } = process.env

export default defineConfig({
  resolve: {
    // graphql 16 ships two builds, and each refuses the other's types. Node gives Yoga and Pothos the CommonJS one,
    // so our own files must get that one too.
    alias: [{ find: /^graphql$/, replacement: createRequire(import.meta.url).resolve('graphql') }],
  },
  test: {
    include: TEST_SET === 'slow' ? SLOW : ['test/**/*.test.ts'],
    exclude: [
      ...configDefaults.exclude,
      ...(TEST_SET === 'quick' ? SLOW : []),
      // These need Drizzle 1.0, which scripts/test-drizzle.js provides.
      ...(process.env.DRIZZLE_LINE === '1' ? [] : ['test/drizzle-1/**']),
    ],
    // A worker loads src/, Yoga and drizzle-kit once, and not once for each file. So a test must undo what it does
    // to the process.
    isolate: false,
    // Most of a test is waiting for Postgres. More workers than this would use up its connections.
    maxWorkers: Math.min(availableParallelism(), 6),
    globalSetup: 'test/support/global-setup.ts',
    // These only catch a test that hangs. None measures speed.
    testTimeout: 300_000,
    hookTimeout: 300_000,
    expect: { poll: { timeout: 60_000 } },
  },
})
