import { existsSync } from 'node:fs'

export const SOURCE_ENDINGS = ['ts', 'mts', 'cts', 'js', 'mjs', 'cjs']

export function firstFile(stem: string, endings: readonly string[]): string | undefined {
  return endings.map((ending) => `${stem}.${ending}`).find((path) => existsSync(path))
}
