import { SetupError } from '../../base/errors.ts'

/** What `--schemas` names, with commas or spaces between. */
export function schemaNames(given: readonly string[]): string[] {
  const names = given.flatMap((list) => list.split(',')).map((name) => name.trim())
  if (names.some(Boolean)) return names.filter(Boolean)
  throw new SetupError('--schemas is empty. Name Postgres schemas, as in --schemas public,billing.')
}

/** `found` holds the schema of each table that `source` has. */
export function checkSchemas(chosen: readonly string[] | undefined, found: readonly string[], source: string): void {
  const unknown = chosen?.find((name) => !found.includes(name))
  if (unknown === undefined) return
  const known = found.length > 0 ? ` It has tables in: ${[...new Set(found)].sort().join(', ')}.` : ''
  throw new SetupError(`${source} has no table in "${unknown}", which --schemas names.${known}`)
}
