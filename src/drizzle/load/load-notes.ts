import type { SchemaExports } from '../../config/schema-types.ts'
import type { Warning } from '../../model/warnings.ts'

/** What `loadSchema` learnt besides the exports. It is kept apart, since those go to Drizzle as they are. */
export interface LoadNotes {
  readonly warnings: readonly Warning[]
  /** The exports of `defineRelations` files that lie beside the schema, and that its paths omit. */
  readonly beside: SchemaExports
}

export const loadNotes = new WeakMap<SchemaExports, LoadNotes>()

/** Has every model of this schema begin with one more warning. */
export function addLoadWarning(schema: SchemaExports, warning: Warning): void {
  const { warnings = [], beside = {} } = loadNotes.get(schema) ?? {}
  loadNotes.set(schema, { warnings: [...warnings, warning], beside })
}
