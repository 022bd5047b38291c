import { inspect } from 'node:util'
import { SetupError } from '../base/errors.ts'
import { withoutPasswords } from '../db/passwords.ts'

/** An error from the user's own files may quote the database's URL, as that of `new URL` does. */
export function printError(error: unknown): void {
  console.error(withoutPasswords(error instanceof SetupError ? error.message : inspect(error)))
}
