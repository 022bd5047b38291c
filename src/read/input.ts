import { at, badInput, type Path } from '../base/errors.ts'
import type { Column } from '../model/model.ts'
import type { Value } from '../values/value.ts'

/** A GraphQL input object. */
export type Input = Readonly<Record<string, unknown>>

export function objectAt(input: unknown, path: Path): Input {
  if (typeof input !== 'object' || input === null || Array.isArray(input)) throw badInput(path, 'expected an object')
  return input as Input
}

/** The fields that were given. */
export function entriesOf(input: unknown, path: Path): [string, unknown][] {
  const fields = objectAt(input, path)
  const entries: [string, unknown][] = []
  for (const name of Object.keys(fields)) {
    const value = fields[name]
    if (value !== undefined) entries.push([name, value])
  }
  return entries
}

/** As in GraphQL, one value stands for a list of one. */
export function listOf(input: unknown): readonly unknown[] {
  return Array.isArray(input) ? input : input === undefined || input === null ? [] : [input]
}

export function encodeAt(column: Pick<Column, 'encode'>, input: unknown, path: Path): Value {
  try {
    return input === null ? null : column.encode(input)
  } catch (error) {
    throw badInput(path, error instanceof Error ? error.message : String(error))
  }
}

export function countOf(input: unknown, path: Path): number | undefined {
  if (input === undefined || input === null) return undefined
  if (typeof input !== 'number' || input < 0) throw badInput(path, `expected 0 or more, but got ${input}`)
  return input
}

/** The fields of a filter, each with its path. */
export function conditions(input: unknown, path: Path, nullMend: string): [string, unknown, Path][] {
  return entriesOf(input, path).map(([key, value]) => {
    // Read as "no condition", a null would quietly widen the filter.
    if (value === null) throw badInput(at(path, key), `a filter cannot be null. Leave it out, or ${nullMend}.`)
    return [key, value, at(path, key)]
  })
}
