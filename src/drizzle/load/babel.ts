import { createRequire } from 'node:module'
import { dirname } from 'node:path'
import { createJiti, type JitiOptions, type TransformOptions, type TransformResult } from 'jiti'
import { CacheEntry } from '../../base/cache.ts'

type Transform = NonNullable<JitiOptions['transform']>

const { version } = createRequire(import.meta.url)('jiti/package.json') as { version: string }

let transform: Transform | undefined

function run(options: TransformOptions): TransformResult {
  transform ??= createJiti(import.meta.url, { fsCache: false }).options.transform as Transform
  return transform(options)
}

/**
 * jiti's own Babel, which is not even loaded while no file has changed. jiti has a cache too, but that falls back on a
 * temporary folder which other users can write to.
 */
export function babel(options: TransformOptions): TransformResult {
  const { source, ...settings } = options
  // A plugin is run for what it sees.
  if (!options.filename || options.babel?.plugins) return run(options)
  const entry = new CacheEntry(dirname(options.filename), JSON.stringify(settings), `${version}\n${source}`)
  const code = entry.read()
  if (code !== undefined) return { code }
  const result = run(options)
  if (!result.error) entry.write(result.code)
  return result
}
