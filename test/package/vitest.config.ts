import { defineConfig } from 'vitest/config'
import shared from '../../vitest.config.ts'

export default defineConfig({
  ...shared,
  test: {
    ...shared.test,
    include: ['test/package/*.check.ts'],
    globalSetup: ['test/support/global-setup.ts', 'test/package/global-setup.ts'],
    testTimeout: 900_000,
    hookTimeout: 900_000,
  },
})
