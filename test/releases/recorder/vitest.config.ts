// sdl.check.ts copies this folder into a release's checkout, so "../" is that release.
import { fileURLToPath } from 'node:url'
import { defineConfig, mergeConfig } from 'vitest/config'
import released from '../vitest.config.ts'

export default mergeConfig(
  released,
  defineConfig({
    resolve: {
      alias: [
        { find: /^(\.\.\/){2,}src\/index\.ts$/, replacement: fileURLToPath(new URL('index.ts', import.meta.url)) },
      ],
    },
    test: {
      exclude: JSON.parse(process.env.RECORDER_EXCLUDE),
      isolate: false,
      // A released test that fails now and then can no longer be mended.
      retry: 2,
    },
  }),
)
