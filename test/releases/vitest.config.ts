import { defineConfig } from 'vitest/config'
import shared from '../../vitest.config.ts'

export default defineConfig({
  ...shared,
  test: {
    ...shared.test,
    include: ['test/releases/*.check.ts'],
    globalSetup: 'test/releases/global-setup.ts',
    testTimeout: 900_000,
  },
})
