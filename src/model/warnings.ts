/** Something that start-up settled by itself, or that the user should look at. */
export interface Warning {
  /** One or two sentences. */
  readonly message: string
  /** The config that settles it, as `configLine` writes it. */
  readonly mend?: string
}

/** One warning on stderr for them all. Call it after `buildSchema`, which adds to a model's warnings. */
export function printWarnings(warnings: readonly Warning[]): void {
  const items = new Set(warnings.map(({ message, mend }) => `- ${message}${mend ? `\n    ${mend}` : ''}`))
  if (items.size === 0) return
  const settles = warnings.some(({ mend }) => mend) ? ' An indented line is the config that settles the one above.' : ''
  console.warn([`CascadeQL has ${items.size} warning${items.size > 1 ? 's' : ''}.${settles}`, ...items].join('\n'))
}
