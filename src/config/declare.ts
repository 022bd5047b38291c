import { z } from 'zod'

// A key of the config is declared once, as its check. Its type is read off that check, and the comment above it is
// what an editor shows. Where a key's type depends on the user's schema, the keys are made by a generic function.

export type Check<T> = z.ZodType<T, T>

type Keys = Record<string, z.ZodType>

/** The object that `keys` check, in which each may be left out. */
export type Options<K extends Keys> = { [Name in keyof K]?: K[Name]['_input'] }

/** Gives a check a narrower type than it can test, such as the names of one table's columns for any string. */
export function typed<T>(check: z.ZodType): Check<T> {
  return check as Check<T>
}

/** An object with any of these keys, and no others. */
export function options<K extends Keys>(keys: K): Check<Options<K>> {
  return typed(z.strictObject(keys).partial())
}

export function callback<T extends (...args: never[]) => unknown>(): Check<T> {
  return z.custom<T>((value) => typeof value === 'function', 'expected a function')
}

/** Not a union, whose error would say only that neither side fits. */
export function orFalse<T>(check: Check<T>): Check<T | false> {
  return typed(z.preprocess((value) => (value === false ? undefined : value), check.optional()))
}

export const graphqlName: Check<string> = z
  .string()
  .regex(/^(?!__)[A-Za-z_]\w*$/, 'expected a GraphQL name: letters, digits and _')
