import { at, pathText, SetupError } from '../base/errors.ts'
import { type CascadeConfig, configKeys } from './config.ts'
import { options } from './declare.ts'

export function parseConfig(config: unknown): CascadeConfig {
  const { error } = options(configKeys()).safeParse(config)
  if (!error) return config as CascadeConfig
  const lines = error.issues.map(
    (issue) => `  ${pathText(at(null, ...issue.path.map(String))) || 'config'}: ${issue.message}`,
  )
  throw new SetupError(`The config is not valid:\n${lines.join('\n')}`)
}

/** Refuses a config key that names nothing: a misspelt one would otherwise be ignored in silence. */
export function checkKeys(place: string, given: object | undefined, known: readonly string[]): void {
  const unknown = (Array.isArray(given) ? (given as string[]) : Object.keys(given ?? {})).find(
    (key) => !known.includes(key),
  )
  if (unknown === undefined) return
  throw new SetupError(`The config names ${place}.${unknown}, which does not exist. Known: ${known.join(', ')}.`)
}
