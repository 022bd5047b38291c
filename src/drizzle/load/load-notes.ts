import type { SchemaExports } from '../../config/schema-types.ts'
import type { Warning } from '../../model/warnings.ts'

/** What `loadSchema` learnt besides the exports. It is kept apart, since those go to Drizzle as they are. */
export interface LoadNotes {
  readonly warnings: readonly Warning[]
  /** By file: the exports of `defineRelations` that lie beside the schema, and that its paths omit. */
  readonly beside: ReadonlyMap<string, SchemaExports>
}

export const loadNotes = new WeakMap<SchemaExports, LoadNotes>()

/** Has every model of this schema begin with one more warning. */
export function addLoadWarning(schema: SchemaExports, warning: Warning): void {
  const { warnings = [], beside = new Map() } = loadNotes.get(schema) ?? {}
  loadNotes.set(schema, { warnings: [...warnings, warning], beside })
}
